//! Reading speed and memory on one core, beside the `gcode` crate's parser, which neither checks nor times.
#![allow(clippy::unwrap_used, clippy::expect_used)]

use std::fmt::Write;
use std::hint::black_box;
use std::io::{BufRead, BufReader, Cursor, Read};
use std::time::Instant;

use layerloop_toolpath::{Layers, Limits, Steps, check};

const PEER: &str = "gcode 0.7, parsing only";
const ROUNDS: usize = 30;

/// A made-up job of wavy loops in short moves, as a slicer writes them, generated as it is read.
struct Job {
    one_loop: String,
    loops_left: usize,
    loops_per_layer: usize,
    made: usize,
    unread: Cursor<String>,
}

impl Job {
    fn new(megabytes: usize, loops_per_layer: usize) -> Self {
        let mut one_loop =
            String::from(";TYPE:Perimeter\nG1 E-.8 F2100\nG1 X210 Y150 F9000\nG1 E.8\nG1 F2400\n");
        for point in 1..=1000 {
            let angle = f64::from(point) * std::f64::consts::TAU / 1000.0;
            let radius = 50.0 + 10.0 * (9.0 * angle).cos();
            let [x, y] = [angle.cos(), angle.sin()].map(|part| 150.0 + radius * part);
            writeln!(one_loop, "G1 X{x:.3} Y{y:.3} E{:.5}", radius / 3000.0).unwrap();
        }
        let loops_left = (megabytes * 1_000_000).div_ceil(one_loop.len());
        Self { one_loop, loops_left, loops_per_layer, made: 0, unread: Cursor::new("G28\nM83\n".into()) }
    }
}

impl Read for Job {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.unread.read(buffer)?;
        if count > 0 || self.loops_left == 0 {
            return Ok(count);
        }
        let mut text = String::new();
        if self.made.is_multiple_of(self.loops_per_layer) {
            text = format!(";LAYER_CHANGE\nG1 Z{:.1}\n", (self.made / self.loops_per_layer + 1) as f64 * 0.2);
        }
        self.unread = Cursor::new(text + &self.one_loop);
        (self.made, self.loops_left) = (self.made + 1, self.loops_left - 1);
        self.unread.read(buffer)
    }
}

fn parse_with_peer(text: &str) {
    gcode::core::parse(black_box(text), &mut gcode::core::Noop);
}

/// Takes the best of many short rounds for each text, so that other work on the machine matters little.
fn best_speed(texts: &[String], work: impl Fn(&str)) -> String {
    let best_s = |text: &String| {
        let round_s = |_| {
            let start = Instant::now();
            work(text);
            start.elapsed().as_secs_f64()
        };
        (0..ROUNDS).map(round_s).fold(f64::INFINITY, f64::min)
    };
    let megabytes = texts.iter().map(String::len).sum::<usize>() as f64 / 1e6;
    format!("{:.0} MB/s", megabytes / texts.iter().map(best_s).sum::<f64>())
}

fn compare_check(what: &str, texts: &[String]) {
    let ours = best_speed(texts, |text| drop(black_box(check(text.as_bytes(), Limits::default()).unwrap())));
    println!("G-code checked and timed, {what} | {ours} | {PEER} | {}", best_speed(texts, parse_with_peer));
}

/// The most that this process has held so far.
fn peak_memory() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    format!("{:.0} MB", peak.trim_end_matches("kB").trim().parse::<f64>().unwrap() * 1024.0 / 1e6)
}

/// The peak only ever rises, so the cases go from the smallest to the largest.
fn compare_memory() {
    BufReader::new(Job::new(500, 5)).lines().for_each(|line| parse_with_peer(&line.unwrap()));
    let peer = peak_memory();
    for (what, loops_per_layer) in [("in ordinary layers", 5), ("in one layer", usize::MAX)] {
        let (job, limits) = (|| Job::new(500, loops_per_layer), Limits::default());
        let summary = check(job(), limits).unwrap();
        assert_eq!(Steps::new(job(), &summary, limits).flatten().count() as u64, summary.commands);
        assert_eq!(Layers::new(job(), &summary, limits).flatten().count() as u32, summary.layers);
        println!("Peak memory to read 500 MB {what} | {} | {PEER}, line by line | {peer}", peak_memory());
    }
}

fn samples() -> Option<Vec<String>> {
    let folder = std::path::PathBuf::from(std::env::var_os("LAYERLOOP_SAMPLES")?).join("gcode");
    let table = std::fs::read_to_string(folder.join("reference.tsv")).unwrap();
    let names =
        table.lines().filter_map(|row| row.split('\t').next()).filter(|name| name.ends_with(".gcode"));
    Some(
        names
            .map(|name| String::from_utf8_lossy(&std::fs::read(folder.join(name)).unwrap()).into())
            .collect(),
    )
}

fn main() {
    compare_memory();
    compare_check("2 MB of short moves", &[std::io::read_to_string(Job::new(2, 5)).unwrap()]);
    match samples() {
        Some(texts) => compare_check(&format!("{} real files", texts.len()), &texts),
        None => eprintln!("SKIPPED: the speed on real files, because LAYERLOOP_SAMPLES is not set"),
    }
}
