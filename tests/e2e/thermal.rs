//! `inspect` on thermal files, `devices`, and what a loop asks of its camera.

use std::fs;
use std::os::unix::fs::symlink;

use flate2::write::GzEncoder;
use serde_json::json;

use crate::support::{example_machine, layerloop};

#[test]
fn raw_frames_are_measured_drawn_and_refused_with_a_cause() {
    let folder = tempfile::tempdir().unwrap();
    let inspect = |args: &str| layerloop(folder.path(), &format!("inspect {args} --json"));
    fs::create_dir(folder.path().join("room")).unwrap();
    for (name, count) in [("room/f10.bin", 31_315), ("room/f2.bin", 29_315)] {
        fs::write(
            folder.path().join(name),
            [count, count + 1000].map(u16::to_le_bytes).concat().repeat(9600),
        )
        .unwrap();
    }
    let room = inspect("room").json();
    let measured =
        ["frames", "width", "height", "min_c", "mean_c", "max_c"].map(|key| room[key].as_f64().unwrap());
    assert_eq!(measured, [2.0, 160.0, 120.0, 20.0, 25.0, 30.0]);
    assert!(room["notes"][0].as_str().unwrap().contains("Lepton"));
    assert_eq!(inspect("room --frame 1 --picture out.png").json()["mean_c"], 45.0);
    assert!(inspect("room --emissivity 0.5 --reflected-c -5").json()["mean_c"].as_f64().unwrap() > 45.0);

    let picture = inspect("out.png").json();
    assert_eq!((&picture["width"], &picture["mean_c"]), (&json!(160), &json!(null)));
    assert!(picture["reason"].as_str().unwrap().contains("--kelvin-per-count"));

    let mut packed =
        GzEncoder::new(fs::File::create(folder.path().join("f2.bin.gz")).unwrap(), Default::default());
    std::io::copy(&mut fs::File::open(folder.path().join("room/f2.bin")).unwrap(), &mut packed).unwrap();
    packed.finish().unwrap();
    assert_eq!(inspect("f2.bin.gz").json()["mean_c"], 25.0);

    fs::write(folder.path().join("film.avi"), b"RIFF\0\0\0\0AVI ").unwrap();
    fs::write(folder.path().join("notes.txt"), "hello world\nthese are my notes\n").unwrap();
    fs::write(folder.path().join("odd.raw"), [0x80; 1000]).unwrap();
    for (args, cause) in [
        ("film.avi", "`video` driver"),
        ("notes.txt", "no G-code"),
        ("odd.raw", "--width"),
        ("odd.raw --width 30 --height 30", "no whole number"),
        ("room --frame 2", "has no frame 2"),
        ("room --emissivity 95", "--emissivity must be"),
        ("out.png --picture out.png", "would be replaced"),
    ] {
        inspect(args).assert_refused(2, cause);
    }
}

/// Field report: https://github.com/FLIR/BosonUSB/issues/14
#[test]
fn temperature_control_refuses_a_boson_until_its_calibration_is_declared() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("job.gcode"), "G1 X0 Y0 Z1 F600\nG1 X10 E1\n").unwrap();
    let boson = example_machine().replace("driver = \"raw-stream\"", "driver = \"v4l2\"\npreset = \"boson\"");
    let load = |machine: &str| {
        fs::write(folder.path().join("m.toml"), machine).unwrap();
        layerloop(folder.path(), "inspect job.gcode --config m.toml")
    };
    assert_eq!(load(&boson).exit, 0);
    load(&boson.replace("\nkelvin_per_count", "\n# kelvin_per_count")).assert_refused(2, "calibrated camera");
}

#[test]
fn devices_are_listed_from_the_kernels_folders_without_opening_a_port() {
    let root = tempfile::tempdir().unwrap();
    let place = |name: &str| {
        let path = root.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    };
    for (name, text) in [
        ("sys/devices/1-1/idVendor", "2c99\n"),
        ("sys/devices/1-1/idProduct", "0002\n"),
        ("sys/devices/1-1/1.0/uevent", ""),
        ("sys/devices/1-2/idVendor", "1e4e\n"),
        ("sys/devices/1-2/idProduct", "0100\n"),
        ("sys/class/tty/tty1/dev", ""),
        ("sys/class/tty/ttyS0/type", "0\n"),
        ("sys/class/tty/ttyS0/device/uevent", ""),
        ("sys/bus/iio/devices/iio:device0/in_voltage0_raw", ""),
        ("sys/bus/iio/devices/iio:device1/name", "mcp4725\n"),
        ("sys/bus/iio/devices/iio:device1/out_voltage0_raw", ""),
    ] {
        fs::write(place(name), text).unwrap();
    }
    // Opening a pipe to read would wait for ever.
    nix::unistd::mkfifo(&place("dev/ttyACM0"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    symlink("../../ttyACM0", place("dev/serial/by-id/usb-Prusa")).unwrap();
    symlink(place("sys/devices/1-1/1.0"), place("sys/class/tty/ttyACM0/device")).unwrap();
    symlink(place("sys/devices/1-2"), place("sys/class/video4linux/video0/device")).unwrap();

    let found = layerloop(root.path(), "devices --root . --json").json();
    let only = |kind: &str, keys: [&str; 2]| {
        assert_eq!(found[kind].as_array().unwrap().len(), 1, "{found}");
        json!(keys.map(|key| &found[kind][0][key]))
    };
    assert_eq!(
        only("serial_ports", ["usb_id", "by_id"]),
        json!(["2c99:0002", "./dev/serial/by-id/usb-Prusa"])
    );
    assert_eq!(only("cameras", ["preset", "problem"]), json!(["lepton", "./dev/video0 is missing"]));
    assert_eq!(only("dacs", ["name", "channels"]), json!(["mcp4725", [0]]));
}
