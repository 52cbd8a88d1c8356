//! The yardsticks: the scenario's own job and physics under a fixed layer time, and under perfect knowledge.

use super::{BEST_C, LAYER_HEIGHT_MM, Scenario, Shape, Truth, climate::STEADY_LAYERS, part::Part};
use crate::printer::{Bead, Firmware};

impl Scenario {
    /// What a careful operator would choose: the best time for layers 3 and 4, which lie on plastic and
    /// have settled, and lie below the drift.
    pub fn fixed_layer_time_s(&self) -> f64 {
        let trial = Self { layers: STEADY_LAYERS + 1, ..self.clone() }.run_oracle();
        trial.layers.iter().rev().take(2).map(|layer| layer.layer_time_s).sum::<f64>() / 2.0
    }

    /// Every layer takes this long, or as near as the machine can: a wall waits, and a vase changes speed.
    pub fn run_fixed(&self, layer_time_s: f64) -> Truth {
        self.run(|_, _| layer_time_s)
    }

    /// Each layer is timed for the least true mean squared error from `best_c` beneath it.
    pub fn run_oracle(&self) -> Truth {
        self.run(Build::best_time_s)
    }

    fn run(&self, choose_s: impl Fn(&Build, &Lap) -> f64) -> Truth {
        let mut build =
            Build { part: Part::new(self), shape: self.shape, start_s: 0.0, time_s: self.time_scale_s() };
        for lap in self.laps() {
            let time_s = choose_s(&build, &lap);
            build.lay(&lap, time_s);
        }
        build.part.truth()
    }

    /// The job as the printer lays it when nothing holds it back, cut into layers.
    fn laps(&self) -> Vec<Lap> {
        let mut firmware = Firmware::new(self.printer());
        firmware.set_logging(false);
        firmware.take_beads();
        for line in self.job().split_inclusive('\n') {
            firmware.receive(line.as_bytes(), firmware.now_s());
            while firmware.is_busy() {
                firmware.advance(firmware.next_event_s());
            }
        }
        let layer = |bead: &Bead| (bead.mm[2] / LAYER_HEIGHT_MM - 1e-6).ceil();
        let speeds = self.speeds();
        let mut previous_start_s = None;
        let lap = |beads: &[Bead]| {
            let (start_s, end_s) = (beads[0].at_s, beads[beads.len() - 1].at_s);
            // One more piece carries a spiral on to the start of its next turn.
            let duration_s = (end_s - start_s) * (1.0 + 1.0 / beads.len() as f64);
            let limits_s = match (self.shape, previous_start_s.replace(start_s)) {
                (Shape::Wall, previous_s) => {
                    [start_s - previous_s.unwrap_or(start_s), 1000.0 * self.time_scale_s()]
                }
                (Shape::Vase, _) => {
                    [1, 0].map(|end| duration_s * speeds.print_mm_s / speeds.limits_mm_s[end])
                }
            };
            let beads = beads.iter().map(|bead| Bead { at_s: bead.at_s - start_s, ..*bead }).collect();
            Lap { beads, duration_s, limits_s }
        };
        firmware.take_beads().chunk_by(|a, b| layer(a) == layer(b)).map(lap).collect()
    }
}

/// One layer's beads, timed from its start.
struct Lap {
    beads: Vec<Bead>,
    duration_s: f64,
    /// The shortest and the longest layer time that the machine can give it.
    limits_s: [f64; 2],
}

impl Lap {
    fn limit(&self, time_s: f64) -> f64 {
        time_s.max(self.limits_s[0]).min(self.limits_s[1])
    }
}

#[derive(Clone)]
struct Build {
    part: Part,
    shape: Shape,
    /// The start of the last layer, and the time that it was given.
    start_s: f64,
    time_s: f64,
}

impl Build {
    /// A wall's layer starts `time_s` after the last. A vase's follows at once, and takes `time_s` itself.
    /// Returns the error from `best_c` at each spot covered.
    fn lay(&mut self, lap: &Lap, time_s: f64) -> Vec<f64> {
        let time_s = lap.limit(time_s);
        let (gap_s, stretch) = match self.shape {
            Shape::Wall => (time_s, 1.0),
            Shape::Vase => (self.time_s, time_s / lap.duration_s),
        };
        (self.start_s, self.time_s) = (self.start_s + gap_s, time_s);
        let timed = lap.beads.iter().map(|bead| Bead { at_s: self.start_s + bead.at_s * stretch, ..*bead });
        timed.filter_map(|bead| Some(self.part.lay(&bead)?.beneath_c? - BEST_C)).collect()
    }

    /// Gauss-Newton steps on trial builds, with each spot's slope taken between the last two trials.
    fn best_time_s(&self, lap: &Lap) -> f64 {
        let errors_k = |time_s| self.clone().lay(lap, time_s);
        let mut last_s = lap.limit(self.time_s);
        let mut last_k = errors_k(last_s);
        if last_k.is_empty() {
            return last_s;
        }
        let mut time_s = if last_s < lap.limits_s[1] { lap.limit(last_s * 1.02) } else { last_s * 0.98 };
        for _ in 0..12 {
            let now_k = errors_k(time_s);
            let (pull, weight) =
                now_k.iter().zip(&last_k).fold((0.0, 1e-30), |(pull, weight), (now, last)| {
                    let slope = (now - last) / (time_s - last_s);
                    (pull + now * slope, weight + slope * slope)
                });
            (last_s, last_k) = (time_s, now_k);
            time_s = lap.limit((time_s - pull / weight).max(time_s / 2.0).min(time_s * 2.0));
            if (time_s - last_s).abs() < 1e-3 * time_s {
                break;
            }
        }
        time_s
    }
}
