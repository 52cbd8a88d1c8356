//! The `iio-dac` driver on folders laid out like the kernel's.

#![allow(clippy::unwrap_used, clippy::expect_used)]

use std::fs;
use std::path::Path;

use layerloop_drivers::{Dac, Device, Section, configure};
use serde_json::{Value, json};

fn folder(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{text}\n")).unwrap();
    }
    folder
}

fn dac(folder: &Path, changes: Value) -> Box<dyn Dac> {
    let mut values = json!({ "path": ".", "limit_v": [0, 4.5], "safe_v": 0 });
    values.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    match configure("iio-dac", &Section::new("devices.heaters", values, folder)).unwrap() {
        Device::Dac(dac) => dac,
        _ => panic!("not a DAC"),
    }
}

fn read(folder: &tempfile::TempDir, name: &str) -> String {
    fs::read_to_string(folder.path().join(name)).unwrap()
}

#[test]
fn a_channels_own_scale_and_offset_come_before_the_shared_ones() {
    let folder = folder(&[
        ("out_voltage_scale", "1.220703125"),
        ("out_voltage0_raw", "4095"),
        ("out_voltage1_raw", "0"),
        ("out_voltage1_scale", "0.5"),
        ("out_voltage1_offset", "-2000"),
    ]);
    let mut link = dac(folder.path(), json!({})).link();
    for (channel, volts, code) in
        [(0, 2.5, "2048\n"), (0, 0.0, "0\n"), (1, 1.0, "4000\n"), (1, 0.0, "2000\n")]
    {
        link.write(channel, volts).unwrap();
        assert_eq!(read(&folder, &format!("out_voltage{channel}_raw")), code);
    }
}

#[test]
fn rounding_never_passes_the_limit() {
    let folder = folder(&[("out_voltage_scale", "800"), ("out_voltage0_raw", "0")]);
    dac(folder.path(), json!({})).link().write(0, 4.5).unwrap();
    assert_eq!(read(&folder, "out_voltage0_raw"), "5\n");
}

#[test]
fn a_powered_down_channel_is_woken_and_a_probe_writes_nothing() {
    let folder =
        folder(&[("out_voltage_scale", "1"), ("out_voltage0_raw", "77"), ("out_voltage0_powerdown", "1")]);
    let dac = dac(folder.path(), json!({}));
    assert!(dac.probe(&[0]).unwrap().contains("codes up to 4500"));
    assert_eq!([read(&folder, "out_voltage0_raw"), read(&folder, "out_voltage0_powerdown")], ["77\n", "1\n"]);
    dac.link().write(0, 0.0).unwrap();
    assert_eq!([read(&folder, "out_voltage0_raw"), read(&folder, "out_voltage0_powerdown")], ["0\n", "0\n"]);
}

#[test]
fn a_device_is_found_by_its_name_unless_two_share_it() {
    let folder = folder(&[
        ("iio:device0/name", "ads1015"),
        ("iio:device1/name", "mcp4725"),
        ("iio:device1/out_voltage_scale", "1"),
        ("iio:device1/out_voltage0_raw", "0"),
    ]);
    let dac = dac(folder.path(), json!({ "name": "mcp4725" }));
    dac.link().write(0, 1.5).unwrap();
    assert_eq!(read(&folder, "iio:device1/out_voltage0_raw"), "1500\n");
    fs::write(folder.path().join("iio:device0/name"), "mcp4725\n").unwrap();
    assert!(dac.link().write(0, 1.5).unwrap_err().contains("2 devices"));
}

#[test]
fn what_is_missing_or_unwritable_is_named_and_no_file_is_made() {
    let folder =
        folder(&[("out_voltage0_raw", "0"), ("out_voltage1_raw", "0"), ("out_voltage1_scale", "fast")]);
    std::os::unix::fs::symlink("/dev/full", folder.path().join("out_voltage3_raw")).unwrap();
    fs::write(folder.path().join("out_voltage3_scale"), "1").unwrap();
    let mut link = dac(folder.path(), json!({})).link();
    for (channel, naming) in
        [(0, "no scale"), (1, "not hold a number"), (2, "out_voltage2_raw"), (3, "No space")]
    {
        let error = link.write(channel, 1.0).unwrap_err();
        assert!(error.contains(naming), "{error}");
    }
    assert!(!folder.path().join("out_voltage2_raw").exists());
}
