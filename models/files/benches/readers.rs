//! What ten times the input costs each reader, and what decoding costs beside reading the bytes directly.
#![allow(clippy::unwrap_used)]

#[allow(dead_code)]
#[path = "../tests/files/packing.rs"]
mod packing;

use std::hint::black_box;
use std::io::Read;
use std::time::Duration;

use layerloop_files::{Content, LARGEST_JOB_BYTES, Table, settings};
use layerloop_toolpath::{Limits, check};
use nix::time::ClockId;

const ROUNDS: usize = 7;

fn job(bytes: usize) -> String {
    let line = |at: usize| match at % 500 {
        0 => format!(";LAYER_CHANGE\nG1 Z{:.1}\n", 0.2 * (at / 500 + 1) as f64),
        _ => format!(
            "G1 X{:.3} Y{:.3} E0.0{}\n",
            (at * 7919 % 99_991) as f64 / 1e3,
            (at % 977) as f64 / 9.0,
            at % 887 + 1
        ),
    };
    fill("M83\nG1 X0 Y0 F3000\n", bytes, line)
}

fn fill(opening: &str, bytes: usize, piece: impl Fn(usize) -> String) -> String {
    let (mut text, mut pieces) = (opening.to_owned(), (0..).map(piece));
    while text.len() < bytes {
        text.extend(pieces.next());
    }
    text
}

/// Other programs on the same cores do not count.
fn cpu_s() -> f64 {
    Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now().unwrap()).as_secs_f64()
}

/// Gives the megabytes of text a second, and the cost of ten times the input.
fn compare(name: &str, small_bytes: usize, make: impl Fn(usize) -> Vec<u8>, read: impl Fn(&[u8])) -> String {
    let [small_s, large_s] = [small_bytes, 10 * small_bytes].map(make).map(|input| {
        let round = |_| {
            let began_s = cpu_s();
            read(black_box(&input));
            cpu_s() - began_s
        };
        (0..ROUNDS).map(round).fold(f64::INFINITY, f64::min)
    });
    let speed = 10e-6 * small_bytes as f64 / large_s;
    let told = format!("{speed:.0} MB/s; tenfold input costs {:.1} times", large_s / small_s);
    println!("{name:<34}{told}");
    told
}

fn main() {
    let checked = |source: &mut dyn Read| assert!(check(source, Limits::default()).unwrap().layers > 0);
    let decoded = |bytes: &[u8]| checked(&mut Content::new(bytes, LARGEST_JOB_BYTES).unwrap());
    let plain = |bytes| job(bytes).into_bytes();
    let wide = |bytes| job(bytes).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let binary = |bytes| {
        let block = |text: &[u8]| packing::block(1, 1, 0, text.len(), &packing::zlib(text));
        packing::BINARY_HEADER.iter().copied().chain(plain(bytes).chunks(65_535).flat_map(block)).collect()
    };
    compare("G-code, with no decoder", 200_000, plain, |mut bytes| checked(&mut bytes));
    compare("G-code", 200_000, plain, decoded);
    compare("G-code in UTF-16", 200_000, wide, decoded);
    compare("G-code in gzip", 200_000, |bytes| packing::gzip(&plain(bytes)), decoded);
    compare("binary G-code", 200_000, binary, decoded);

    let long =
        |bytes| fill("time_s,a,b\n", bytes, |at| format!("{at},{}.25,{}.5\n", at % 260, at % 97)).into();
    let broad = |bytes| {
        let header = fill("time_s", bytes / 4, |at| format!(";p{at}"));
        let row = format!("\n1{}", ";259,25".repeat(header.matches(';').count()));
        (header + &row.repeat(3)).into()
    };
    let table = |bytes: &[u8]| drop(Table::parse(bytes, Some("time_s")).unwrap().take("time_s").unwrap());
    let peer = |bytes: &[u8]| {
        for row in csv::Reader::from_reader(bytes).records() {
            black_box(row.unwrap().iter().map(|cell| cell.parse::<f64>().unwrap()).sum::<f64>());
        }
    };
    let theirs = compare("table, by the csv crate alone", 200_000, long, peer);
    let ours = compare("table, more rows", 200_000, long, table);
    println!("Read a table | {ours} | The `csv` crate alone | {theirs}");
    compare("table, more columns", 100_000, broad, table);

    let machine = |bytes| fill("", bytes, |at| format!("[devices.d{at}]\npx = [1.5, {at}] # seen\n")).into();
    let parsed = |bytes: &[u8]| drop(settings::parse(&settings::decode(bytes).unwrap()).unwrap());
    compare("machine file", 50_000, machine, parsed);
}
