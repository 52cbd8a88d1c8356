//! Real cameras' files, from the folder that LAYERLOOP_SAMPLES names.

use std::fs::File;
use std::io::{Write, read_to_string};
use std::path::{Path, PathBuf};

use layerloop_thermal::{Footage, RawLayout, Scene, Shot};

use crate::celsius;

fn sample(name: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("LAYERLOOP_SAMPLES");
    if folder.is_none() {
        writeln!(std::io::stderr(), "SKIPPED: a test on {name} needs LAYERLOOP_SAMPLES").ok();
    }
    Some(PathBuf::from(folder?).join(name))
}

fn shots(path: &Path) -> Vec<Shot> {
    Footage::open(path, Some(&RawLayout { width: 160, height: 120, bits: 16 }))
        .unwrap()
        .map(Result::unwrap)
        .collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn every_sample_is_read() {
    for (name, frames) in [
        ("thermal/flir-jpeg", 13),
        ("thermal/flirpy", 2),
        ("thermal/laser-heated-pdms", 13),
        ("thermal/thermimage", 11),
        ("thermal/lepton-y16", 45),
        ("calibration/lepton35-chessboard", 69),
        ("calibration/opencv-left", 13),
    ] {
        let Some(folder) = sample(name) else { return };
        let shots = shots(&folder);
        assert_eq!(shots.len(), frames, "{name}");
        for shot in shots.iter().filter(|shot| shot.format.starts_with("FLIR")) {
            let mean_c = mean(&celsius(shot, shot.scene.unwrap()));
            assert!((-40.0..80.0).contains(&mean_c), "{}: {mean_c}", shot.source);
        }
    }
}

#[test]
fn radiometric_jpegs_agree_with_flirs_own_exports() {
    let Some(folder) = sample("thermal/flir-jpeg") else { return };
    let table = std::fs::read_to_string(folder.join("reference.tsv")).unwrap();
    // The exports of 05 and 06 are clipped at −40 °C.
    for row in table.lines().skip(1).filter(|row| !row.starts_with("05") && !row.starts_with("06")) {
        let cells: Vec<&str> = row.split('\t').collect();
        let shot = &shots(&folder.join(cells[0]))[0];
        let error_k = mean(&celsius(shot, shot.scene.unwrap())) - cells[7].parse::<f64>().unwrap();
        println!("{}: {error_k:+.4} K", cells[0]);
        assert!(error_k.abs() < 0.05, "{}: {error_k}", cells[0]);
    }
}

#[test]
fn emissivity_reflection_and_a_window_change_every_pixel_as_in_flirs_software() {
    let Some(folder) = sample("thermal/thermimage-calibration") else { return };
    let shot = &shots(&folder.join("IguanaImage.jpg"))[0];
    let scene = Scene { emissivity: 0.96, ..shot.scene.unwrap() };
    for (export, scene) in [
        // Despite its name, this export has the emissivity that the file stores, 0.95.
        ("IguanaActualTemperatureE0.96Temps20R&D", shot.scene.unwrap()),
        ("IguanaActualTemperatureE0.96Temps20Thermcam", scene),
        ("Iguana_E0.9", Scene { emissivity: 0.9, ..scene }),
        // Its source does not give these two settings; they are those that match it to its rounding.
        ("Iguana_RT40", Scene { reflected_c: 40.0, air_c: 40.0, ..scene }),
        ("Iguana_T0.7", Scene { window_transmission: 0.7, ..scene }),
    ] {
        let file = File::open(folder.join(format!("{export}.csv.gz"))).unwrap();
        let text = read_to_string(flate2::read::GzDecoder::new(file)).unwrap();
        let flirs = text.split([',', ';', '\r', '\n']).filter_map(|cell| cell.parse::<f64>().ok());
        let errors: Vec<f64> =
            celsius(shot, scene).iter().zip(flirs).map(|(ours, flirs)| ours - flirs).collect();
        let worst_k = errors.iter().fold(0.0, |worst, error| error.abs().max(worst));
        println!("{export}: {:+.4} K in the mean, {worst_k:.4} K at worst", mean(&errors));
        // All but the first export are rounded to 0.1 K.
        assert!(errors.len() == 640 * 480 && mean(&errors).abs() < 0.02 && worst_k < 0.1, "{export}");
    }
}

#[test]
fn a_csq_gives_the_counts_that_charls_decodes_and_its_frames_times() {
    let Some(file) = sample("thermal/thermimage/SampleCSQ.csq") else { return };
    let shots = shots(&file);
    let sum = |at: usize| shots[at].counts.iter().map(|&count| u64::from(count)).sum::<u64>();
    assert_eq!((sum(0), sum(7)), (11_406_887_469, 11_410_364_291));
    assert!((shots[7].time_s.unwrap() - shots[0].time_s.unwrap() - 7.0 / 30.0).abs() < 2e-3);
}
