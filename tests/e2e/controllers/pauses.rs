//! `insert-pauses`.

use std::io::Read;

use flate2::{Compression, read::GzEncoder};
use layerloop_twins::large_format::{Scenario, Shape};

use super::Shop;

fn insert(shop: &Shop, job: &str) -> (u64, String) {
    std::fs::write(shop.plant.path("in.gcode"), job).unwrap();
    let ran = shop.plant.command("insert-pauses in.gcode --out out.gcode --json");
    assert_eq!(ran.exit, 0, "{}", ran.stderr);
    (ran.json()["added"].as_u64().unwrap(), shop.read("out.gcode"))
}

#[test]
fn only_the_pauses_are_added_in_the_files_own_line_ending_and_only_once() {
    for shop in Shop::both(3) {
        let plain = shop.read("plain.gcode");
        let long_comment = format!(";{}\n{plain}", "x".repeat(300_000));
        for job in [plain.replace('\n', "\r\n"), plain.replace(";LAYER_CHANGE\n", ""), long_comment] {
            let (added, paused) = insert(&shop, &job);
            let ours = |line: &&str| {
                ["M400", "SET_PRINT", "PAUSE", "M170"].iter().any(|code| line.starts_with(code))
            };
            let (pauses, rest): (Vec<&str>, Vec<&str>) = paused.split_inclusive('\n').partition(ours);
            assert_eq!((added, rest.concat()), (3, job.clone()));
            assert!(pauses.iter().all(|line| line.ends_with("\r\n") == job.contains('\r')));
            assert_eq!(insert(&shop, &paused), (0, paused.clone()));
        }
    }
}

#[test]
fn a_pause_in_the_wrong_place_does_not_count() {
    let shop = Shop::plc(3);
    let job = shop.read("part.gcode").replace("M170 P2\n", "").replace("M170 P1\n", "M170 P1\nM170 P2\n");
    assert_eq!(insert(&shop, &job).0, 1);
}

#[test]
fn a_spiral_or_a_template_that_spoils_the_job_is_refused_and_nothing_is_written() {
    let shop = Shop::plc(3);
    let vase = Scenario { layers: 4, shape: Shape::Vase, ..Scenario::new(2, 100.0) };
    std::fs::write(shop.plant.path("vase.gcode"), vase.job()).unwrap();
    shop.plant.command("insert-pauses vase.gcode --out out.gcode").assert_refused(2, "spiral");
    shop.plant.command("run --job vase.gcode").assert_refused(2, "spiral");
    shop.plant.command("insert-pauses plain.gcode --out none/out.gcode").assert_refused(2, "cannot write");
    shop.plant.edit(|text| text.replace("M170 P{layer}", "G1 X{layer}"));
    shop.plant.command("insert-pauses plain.gcode --out out.gcode").assert_refused(2, "pause lines");
    assert!(!shop.plant.path("out.gcode").exists());
}

#[test]
fn a_packed_job_is_not_replaced_by_plain_text() {
    let shop = Shop::plc(3);
    let mut packed = Vec::new();
    GzEncoder::new(shop.read("plain.gcode").as_bytes(), Compression::default())
        .read_to_end(&mut packed)
        .unwrap();
    std::fs::write(shop.plant.path("job.gcode.gz"), &packed).unwrap();
    shop.plant.command("insert-pauses job.gcode.gz --out job.gcode.gz").assert_refused(2, "is gzip");
    assert_eq!(std::fs::read(shop.plant.path("job.gcode.gz")).unwrap(), packed);
    assert_eq!(shop.plant.command("insert-pauses job.gcode.gz --out out.gcode").exit, 0);
}

/// <https://github.com/ORNLSlicer/ORNLSlicer/issues/64>
#[test]
fn layers_marked_as_the_ornl_slicer_does_are_paused_and_timed() {
    let shop = Shop::plc(3);
    let job = (1..=3).fold(shop.read("plain.gcode"), |job, layer| {
        job.replacen(";LAYER_CHANGE", &format!(";BEGINNING LAYER: {layer}"), 1)
    });
    let (_, paused) = insert(&shop, &job);
    assert!(paused.contains(";BEGINNING LAYER: 2\n;Z:10\n;HEIGHT:5\nM170 P2\nG1 Z10"), "{paused}");
    std::fs::write(shop.plant.path("part.gcode"), paused).unwrap();
    shop.assert_completed(shop.start("--exit-when-done"), 3);
    let timed = shop.events("layer_started").iter().filter(|event| event["layer_time_s"].is_f64()).count();
    assert_eq!(timed, 2);
}
