//! The bead gauge against the corner twin's ground truth.
#![allow(clippy::unwrap_used)]

use std::f64::consts::PI;

use layerloop_twins::corners::{Fault, FilmedWall, Nozzle, Wall};
use layerloop_twins::printer_rig::{Head, Station, Workpiece};
use layerloop_vision::{BeadGauge, Cut, Image, Landmark, Lens, Look, Projection, Trail};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const PAPER: Nozzle = Nozzle {
    lag_s: 0.0873,
    acceleration_mm_s2: 500.0,
    junction_deviation_mm: 0.05,
    filament_diameter_mm: 1.75,
};
/// Along the rows, at the nozzle.
const PIXEL_MM: f64 = 0.1;

/// Keeps the head's way and the camera's frames.
struct Recording {
    filmed: FilmedWall,
    heads: Vec<Head>,
    frames: Vec<(f64, Vec<u16>)>,
}

impl Workpiece for Recording {
    fn follow(&mut self, from: &Head, to: &Head) {
        self.filmed.follow(from, to);
        if to.fed_mm > from.fed_mm {
            self.heads.push(*to);
            if self.frames.last().is_none_or(|(last_s, _)| to.at_s >= last_s + 0.125) {
                self.frames.push((to.at_s, self.filmed.frame().unwrap()));
            }
        }
    }

    fn step_s(&self) -> f64 {
        0.001
    }
}

/// The view that the twin's section of a machine file gives.
fn view(section: &str) -> Projection {
    let numbers =
        |line: &str| -> Vec<f64> { line.split([' ', ',', '[', ']']).flat_map(str::parse).collect() };
    let lens = numbers(section.lines().find(|line| line.starts_with("lens")).unwrap());
    let lens = Lens {
        focal_px: [lens[0], lens[1]],
        centre_px: [lens[2], lens[3]],
        distortion: lens[4..].try_into().unwrap(),
    };
    let marks = section.lines().filter(|line| line.contains("{ mm")).map(numbers);
    let marks: Vec<_> = marks.map(|it| Landmark { mm: [it[0], it[1], it[2]], px: [it[3], it[4]] }).collect();
    Projection::through(Some(lens), &marks).unwrap()
}

/// An uncompensated zigzag, measured by a clock that is 0.4 s early and wavers by 10 ms.
fn measured(speed_mm_s: f64, fault: Option<Fault>) -> (Trail, Wall, Vec<Look>) {
    let corners = [[20.0, 20.0], [45.0, 20.0], [45.0, 45.0], [25.0, 33.0], [5.0, 40.0], [5.0, 20.0_f64]];
    let mut job = format!("M83\nG1 X20 Y20 Z0.2 F{}\nG4 P0\n", 60.0 * speed_mm_s);
    for [[from_x, from_y], [x, y]] in corners.windows(2).map(|pair| [pair[0], pair[1]]) {
        job +=
            &format!("G1 X{x} Y{y} E{}\n", (x - from_x).hypot(y - from_y) * 0.2 / (PI * 1.75 * 1.75 / 4.0));
    }
    let mut filmed = FilmedWall::new(&PAPER, 1);
    filmed.fault = fault;
    let mut station =
        Station::new(PAPER.printer(), Recording { filmed, heads: Vec::new(), frames: Vec::new() });
    station.run(&job);
    let Recording { filmed, heads, frames } = station.workpiece;
    let (mut cuts, mut laid_mm) = (Vec::<Cut>::new(), 0.0);
    for pair in heads.windows(2) {
        let [x, y] = [0, 1].map(|axis| pair[1].mm[axis] - pair[0].mm[axis]);
        laid_mm += x.hypot(y);
        if laid_mm >= 0.1 * cuts.len() as f64 {
            let (centre_mm, left) = ([pair[1].mm[0], pair[1].mm[1]], [-y / x.hypot(y), x / x.hypot(y)]);
            cuts.push(Cut { laid_mm, at_s: pair[1].at_s, centre_mm, left });
        }
    }
    let head_mm = |at_s: f64| {
        let head = heads[heads.partition_point(|head| head.at_s < at_s).min(heads.len() - 1)];
        [head.mm[0], head.mm[1]]
    };
    let (mut gauge, mut trail) = (BeadGauge::new(view(&filmed.camera_section()), 0.5), Trail::new(cuts, 1.0));
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let look = |(at_s, counts): &(f64, Vec<u16>)| {
        let clock_s = at_s - 0.4 + random.random_range(-0.01..0.01);
        gauge.look(Image { width: 160, counts }, &mut trail, clock_s, &head_mm)
    };
    let looks = frames.iter().map(look).collect();
    (trail, filmed.wall, looks)
}

#[test]
fn both_half_widths_are_measured_to_a_fraction_of_a_pixel() {
    for speed_mm_s in [10.0, 20.0, 50.0] {
        let (trail, wall, _) = measured(speed_mm_s, None);
        let mut errors_px = Vec::new();
        for (index, cut) in trail.cuts().iter().enumerate() {
            for (half_mm, sign) in trail.halves_mm(index).into_iter().zip([1.0, -1.0]) {
                let truth_mm = wall.reach_mm(1, cut.centre_mm, cut.left.map(|part| sign * part));
                errors_px.extend(half_mm.map(|half_mm| (half_mm - truth_mm).abs() / PIXEL_MM));
            }
        }
        errors_px.sort_by(f64::total_cmp);
        let [median, most] = [0.5, 0.95].map(|share| errors_px[(share * errors_px.len() as f64) as usize]);
        let seen = errors_px.len() as f64 / (2 * trail.cuts().len()) as f64;
        println!(
            "{speed_mm_s} mm/s: {seen:.2} of the edges seen, median {median:.3} px, 95 % under {most:.3} px"
        );
        assert!(seen > 0.35 && median < 0.15 && most < 1.0);
    }
}

#[test]
fn frames_that_do_not_show_the_bead_are_told_from_a_bead_behind_the_nozzle() {
    let missing = |fault| {
        let looks = measured(20.0, fault).2;
        looks.iter().filter(|look| **look == Look::Missing).count() as f64 / looks.len() as f64
    };
    assert!(missing(None) < 0.1, "{}", missing(None));
    for fault in [Fault::Frozen, Fault::Garbled, Fault::Covered, Fault::Turned] {
        assert!(missing(Some(fault)) > 0.5, "{fault:?}: {}", missing(Some(fault)));
    }
}
