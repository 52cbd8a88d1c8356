//! `plan beam`, and the daemon that hands layers to a beam machine.

mod spool;

use std::fs;
use std::path::{Path, PathBuf};

use layerloop_beam_files::obp;
use nix::sys::signal::Signal;
use png::{BitDepth, ColorType};

use crate::support::{Process, Ran, binary, eventually, layerloop, repository};

const SIDE: usize = 20;

/// A folder with the example machine file.
struct Shop(tempfile::TempDir);

/// A rectangle above and left of the centre, whose width tells the layers apart.
fn melts(width: usize) -> impl Iterator<Item = bool> {
    (0..SIDE * SIDE).map(move |at| (2..2 + width).contains(&(at % SIDE)) && (2..14).contains(&(at / SIDE)))
}

fn beam_files(folder: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = files.filter(|file| file.extension().is_some_and(|it| it == "obp")).collect();
    files.sort();
    files
}

/// The centre of a beam file's energy.
fn centre_um(obp: &[u8]) -> [f64; 2] {
    let spots = obp::read_spots(obp).unwrap();
    let total_us: f64 = spots.iter().map(|spot| f64::from(spot.2)).sum();
    [0, 1].map(|axis| spots.iter().map(|(x, y, us)| [x, y][axis] * f64::from(*us) / total_us).sum())
}

impl Shop {
    fn new() -> Self {
        let shop = Self(tempfile::tempdir().unwrap());
        fs::copy(repository().join("config/beam.toml"), shop.path("machine.toml")).unwrap();
        shop
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn edit(&self, old: &str, new: &str) {
        let text = fs::read_to_string(self.path("machine.toml")).unwrap();
        assert!(text.contains(old));
        fs::write(self.path("machine.toml"), text.replace(old, new)).unwrap();
    }

    fn png(&self, name: &str, (colour, depth): (ColorType, BitDepth), data: &[u8]) {
        let mut encoder =
            png::Encoder::new(fs::File::create(self.path(name)).unwrap(), SIDE as u32, SIDE as u32);
        encoder.set_color(colour);
        encoder.set_depth(depth);
        if colour == ColorType::Indexed {
            encoder.set_palette([255, 255, 255, 0, 0, 0].as_slice());
        }
        encoder.write_header().unwrap().write_image_data(data).unwrap();
    }

    fn mask(&self, name: &str, width: usize) {
        let levels: Vec<u8> = melts(width).map(|melts| 255 * u8::from(melts)).collect();
        self.png(name, (ColorType::Grayscale, BitDepth::Eight), &levels);
    }

    /// In the folder `part`, numbered from 9 so that natural order matters.
    fn part(&self, widths: impl IntoIterator<Item = usize>) {
        fs::create_dir_all(self.path("part")).unwrap();
        (9..).zip(widths).for_each(|(number, width)| self.mask(&format!("part/layer{number}.png"), width));
    }

    fn command(&self, args: &str) -> Ran {
        layerloop(self.0.path(), &format!("{args} --config machine.toml"))
    }

    fn spawn(&self, args: &str) -> Process {
        Process::spawn(binary(self.0.path()).args(args.split(' ')).args(["--config", "machine.toml"]))
    }

    fn files(&self, folder: &str) -> Vec<Vec<u8>> {
        beam_files(&self.path(folder)).iter().map(|file| fs::read(file).unwrap()).collect()
    }
}

#[test]
fn a_mask_becomes_one_beam_file_within_its_bounds_with_a_build_and_pictures() {
    let shop = Shop::new();
    shop.mask("mask.png", 14);
    let ran = shop.command("plan beam mask.png --out plan --json");
    let json = ran.json();
    assert_eq!((ran.exit, &json["melt_only"]), (0, &true.into()), "{}", ran.stderr);
    assert!(ran.stderr.contains("--steps-from") && shop.path("plan/build.obf").is_file());
    let figure = |name: &str| json[name].as_f64().unwrap();
    assert!(
        figure("coldest_k") >= figure("liquidus_k") && figure("hottest_elsewhere_k") <= figure("solidus_k")
    );
    let spots =
        json["baselines"].as_array().unwrap().iter().find(|it| it["name"] == "uniform spots").unwrap();
    assert!(figure("variance_k2_s") < 0.2 * spots["variance_k2_s"].as_f64().unwrap());
    let [obp] = &shop.files("plan")[..] else { panic!("not one file") };
    let [x_um, y_um] = centre_um(obp);
    assert!(x_um < -50.0 && y_um > 100.0, "{x_um} {y_um}");
    for name in ["power", "temperature", "variance"] {
        let svg = fs::read_to_string(shop.path(&format!("plan/layer-00001-{name}.svg"))).unwrap();
        assert!(svg.contains("random spots"));
    }
}

#[test]
fn every_kind_of_png_is_the_same_mask() {
    let shop = Shop::new();
    let pixels =
        |on: &[u8], off: &[u8]| melts(14).flat_map(|it| if it { on } else { off }.to_vec()).collect();
    let melting: Vec<bool> = melts(14).collect();
    let byte =
        |bits: &[bool]| bits.iter().zip((0..8).rev()).map(|(bit, place)| u8::from(*bit) << place).sum();
    let kinds: [(_, Vec<u8>); 5] = [
        ((ColorType::Grayscale, BitDepth::Eight), pixels(&[200], &[60])),
        (
            (ColorType::Grayscale, BitDepth::One),
            melting.chunks(SIDE).flat_map(|row| row.chunks(8).map(byte)).collect(),
        ),
        ((ColorType::Grayscale, BitDepth::Sixteen), pixels(&[255, 255], &[1, 255])),
        ((ColorType::Indexed, BitDepth::Eight), pixels(&[0], &[1])),
        ((ColorType::Rgba, BitDepth::Eight), pixels(&[255; 4], &[255, 255, 255, 0])),
    ];
    for (tried, (kind, data)) in kinds.into_iter().enumerate() {
        shop.png("mask.png", kind, &data);
        assert_eq!(
            shop.command("plan beam mask.png --out plan --json").json()["kept_layers"],
            tried.min(1),
            "{kind:?}"
        );
    }
}

#[test]
fn a_part_that_cannot_be_read_is_refused_by_name_and_leaves_nothing() {
    let shop = Shop::new();
    shop.mask("empty.png", 0);
    shop.mask("cut.png", 14);
    let whole = fs::read(shop.path("cut.png")).unwrap();
    fs::write(shop.path("cut.png"), &whole[..whole.len() / 2]).unwrap();
    let facet = "facet normal 0 0 0\nouter loop\nvertex 0 0 0\nvertex 3 0 0\nvertex 0 3 3\nendloop\nendfacet";
    fs::write(shop.path("sheet.stl"), format!("solid a\n{facet}\nendsolid a\n")).unwrap();
    shop.part([14, 0]);
    let cases = [
        ("empty.png", "the mask is empty"),
        ("cut.png", "cut.png"),
        ("sheet.stl", "open"),
        ("part", "layer10.png"),
        ("absent.stl", "absent.stl"),
    ];
    for (part, naming) in cases {
        shop.command(&format!("plan beam {part} --out plan")).assert_refused(2, naming);
        shop.command(&format!("run --job {part} --exit-when-done")).assert_refused(2, naming);
        assert!(!shop.path("plan").exists() && !shop.path("spool").exists());
    }
}

#[test]
fn a_plan_goes_on_where_it_stopped_and_never_mixes_with_another() {
    let shop = Shop::new();
    shop.part([12, 13, 14]);
    let plan = |more: &str| shop.command(&format!("plan beam {more} --out plan --pictures 0 --json"));
    let stopped = plan("part --time-limit-s 0");
    assert_eq!((stopped.exit, &stopped.json()["outcome"]), (1, &"out_of_time".into()));
    assert_eq!(plan("part").exit, 0);
    let whole = shop.files("plan");
    assert!(whole.len() == 3 && whole.iter().map(|obp| centre_um(obp)[0]).is_sorted());

    fs::write(shop.path("plan/layer-00002.obp"), &whole[1][..100]).unwrap();
    assert_eq!(plan("part").json()["kept_layers"], 1);
    assert!(
        shop.files("plan").iter().zip(&whole).all(|(a, b)| (centre_um(a)[0] - centre_um(b)[0]).abs() < 20.0)
    );

    assert_eq!(plan("part/layer9.png").json()["kept_layers"], 0);
    assert_eq!(shop.files("plan").len(), 1);
    fs::write(shop.path("plan/mine.obp"), "").unwrap();
    plan("part").assert_refused(2, "mine.obp");
    fs::remove_file(shop.path("plan/mine.obp")).unwrap();

    shop.edit("power_w = 3000", "power_w = 3");
    let refused = plan("part/layer9.png");
    refused.assert_refused(1, "liquidus");
    assert_eq!(refused.json()["outcome"], "infeasible");
    assert!(shop.files("plan").is_empty() && !shop.path("plan/build.obf").exists());
}

#[test]
fn a_mesh_is_sliced_and_a_signal_stops_its_plan_between_whole_files() {
    let shop = Shop::new();
    let corners = ["0 0 0", "4 0 0", "0 4 0", "0 0 1"];
    let facet = |face: [usize; 3]| {
        let vertices = face.map(|corner| format!("vertex {}\n", corners[corner])).concat();
        format!("facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet\n")
    };
    let facets = [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]].map(facet).concat();
    fs::write(shop.path("tip.stl"), format!("solid a\n{facets}endsolid a\n")).unwrap();
    shop.edit("steps = 108", "");
    let mut planning = shop.spawn("plan beam tip.stl --out plan");
    eventually("a layer is planned", || shop.path("plan/layer-00001.obp").exists());
    planning.signal(Signal::SIGTERM);
    planning.wait_for("the same command goes on");
    assert_eq!(planning.exit(), Some(1));
    let before = shop.files("plan");
    assert!(before.iter().all(|obp| obp::read_spots(obp).is_ok()) && !shop.path("plan/build.obf").exists());
    let ran = shop.command("plan beam tip.stl --out plan --pictures 0 --json");
    assert_eq!((ran.exit, &ran.json()["kept_layers"]), (0, &before.len().into()), "{}", ran.stderr);
    let after = shop.files("plan");
    assert!(after.starts_with(&before) && (18..=20).contains(&after.len()), "{}", after.len());
}

#[test]
fn the_demo_beats_uniform_spots_in_the_twin() {
    let json = layerloop(Shop::new().0.path(), "demo beam --headless --json").json();
    assert!(json["result"].as_f64().unwrap() < 0.5 * json["baseline"].as_f64().unwrap(), "{json}");
    assert_eq!(json["layers"], 4);
    assert!(json["melted_percent"] == 100.0 && json["overmelted_percent"].as_f64().unwrap() < 0.5, "{json}");
}
