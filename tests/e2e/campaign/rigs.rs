//! The two machines of the campaign, each judged by its own hardware and not by the daemon's word.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use layerloop_api::{BrokenLayer, DeviceState, Recovery, Status};
use layerloop_twins::large_format::{CameraFault, Cell};
use layerloop_twins::printer::Fault;
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::bed::{Bed, Sight};
use crate::support::{Plant, eventually};

pub trait Rig {
    fn folder(&self) -> &Path;

    /// Ends its faults and comes to rest, before a daemon starts. `build` is the latest that has begun.
    fn prepare(&mut self, build: &str);

    /// Waits until a new daemon has made it safe, and checks what that says of the last one's build.
    fn await_safe(&mut self, status: &dyn Fn() -> Status);

    /// Nothing has moved or heated since `prepare`.
    fn assert_unasked_nothing(&self);

    /// What an operator who has looked at it answers, to resume a build.
    fn answers(&mut self, status: &Status, random: &mut StdRng) -> Recovery;

    /// Gives the name of the fault.
    fn break_something(&self, random: &mut StdRng) -> &'static str;

    fn witness(&mut self, kill: &dyn Fn());
}

/// No loop would write it, so it shows that the DAC has not been touched.
const LEFT_ON: u32 = 1234;

impl Rig for Bed {
    fn folder(&self) -> &Path {
        self.folder.path()
    }

    fn prepare(&mut self, _: &str) {
        self.show(Sight::Cold);
        (0..2).for_each(|channel| fs::write(self.raw(channel), format!("{LEFT_ON}\n")).unwrap());
    }

    fn await_safe(&mut self, status: &dyn Fn() -> Status) {
        self.await_code(0);
        eventually("frames arrive", || {
            status().devices.iter().all(|device| device.state == DeviceState::Ready)
        });
    }

    fn assert_unasked_nothing(&self) {
        assert!((0..3).all(|channel| matches!(self.code(channel), None | Some(0 | LEFT_ON))));
    }

    fn answers(&mut self, _: &Status, _: &mut StdRng) -> Recovery {
        Recovery::default()
    }

    fn break_something(&self, random: &mut StdRng) -> &'static str {
        self.show(*[Sight::Nothing, Sight::Frozen, Sight::Right(500.0)].choose(random).unwrap());
        "camera faults"
    }

    fn witness(&mut self, kill: &dyn Fn()) {
        kill();
    }
}

const BEADS_PER_LAYER: usize = 4;

pub struct Printer {
    pub plant: Plant,
    /// The job's beads in order: each one's line number and text, which its E makes unique.
    beads: Vec<(u64, String)>,
    /// How many commands the firmware had run, and how many beads it had finished, at `prepare`.
    mark: (usize, usize),
    /// The lines of the beads that were finished when the last daemon died.
    laid_at_kill: Vec<u64>,
    /// For each build, the beads that a daemon may call laid: those finished, and those of skipped layers.
    laid: BTreeMap<String, BTreeSet<u64>>,
}

impl Printer {
    /// Layers are cut to half a second, so that builds also reach their end.
    pub fn new() -> Self {
        let plant = Plant::new(4);
        let shortened = |line: &str| match line.split_once(" = ") {
            Some((key @ ("fallback_layer_time_s" | "max_layer_time_s"), _)) => format!("{key} = 50\n"),
            _ => format!("{line}\n"),
        };
        plant.edit(|text| text.lines().map(shortened).collect());
        let job = fs::read_to_string(plant.path("part.gcode")).unwrap();
        let beads = (1..).zip(job.lines()).filter(|(_, text)| text.starts_with("G1 X") && text.contains('E'));
        let beads = beads.map(|(line, text)| (line, text.into())).collect();
        Self { plant, beads, mark: (0, 0), laid_at_kill: Vec::new(), laid: BTreeMap::new() }
    }

    /// Beads are finished in the order in which they were taken.
    fn laid_since_mark(&self, cell: &Cell) -> Vec<u64> {
        let taken = cell.firmware().executed()[self.mark.0..].iter();
        let taken = taken.filter_map(|command| self.beads.iter().find(|bead| bead.1 == command.text));
        taken.map(|bead| bead.0).take(cell.firmware().beads_finished() - self.mark.1).collect()
    }
}

impl Rig for Printer {
    fn folder(&self) -> &Path {
        self.plant.folder.path()
    }

    fn prepare(&mut self, build: &str) {
        self.laid.entry(build.into()).or_default().extend(self.laid_at_kill.drain(..));
        self.plant.cell(|cell| {
            cell.set_camera(CameraFault::None);
            let fault = if cell.firmware().halted() { Fault::Reboot } else { Fault::Recover };
            cell.firmware_mut().inject(fault);
        });
        // The dead daemon's last lines may still be in the port, and then in the planner.
        let (mut still, mut heard) = (0, 0);
        eventually("the printer comes to rest", || {
            self.plant.cell(|cell| {
                let firmware = cell.firmware();
                self.mark = (firmware.executed().len(), firmware.beads_finished());
                let resting = !firmware.is_busy() && !firmware.is_moving() && heard == self.mark.0;
                (still, heard) = (if resting { still + 1 } else { 0 }, self.mark.0);
            });
            still > 5
        });
    }

    fn await_safe(&mut self, status: &dyn Fn() -> Status) {
        let ready = |device: &layerloop_api::DeviceStatus| device.state == DeviceState::Ready;
        eventually("the devices answer", || status().devices.iter().all(ready));
        let Status { build: Some(build), .. } = status() else {
            // A build that ended on a deaf printer has told the operator to switch it off.
            if !self.plant.heaters_are_off() {
                assert!(
                    status().alarms.iter().any(|alarm| alarm.code == "stop_unconfirmed"),
                    "hot, with no alarm"
                );
                self.plant.cell(|cell| cell.firmware_mut().inject(Fault::Reboot));
            }
            return;
        };
        eventually("the head's position is shown", || status().interruption.unwrap().reported_mm.is_some());
        assert!(self.plant.heaters_are_off());
        if let Some((line, _)) = self.beads.iter().rfind(|bead| bead.0 <= build.line) {
            let laid = &self.laid[&build.id];
            assert!(laid.contains(line), "line {} is called laid, but only {laid:?} are", build.line);
        }
    }

    fn assert_unasked_nothing(&self) {
        let heard = self.plant.cell(|cell| cell.firmware().executed()[self.mark.0..].to_vec());
        for command in heard {
            let harmless = match command.text.split(' ').next().unwrap() {
                "M104" | "M140" | "M141" => command.text.ends_with(" S0"),
                code => ["M105", "M108", "M110", "M114", "M115", "M155", "M400", "M5"].contains(&code),
            };
            assert!(harmless, "the printer was sent `{}` unasked", command.text);
        }
    }

    fn answers(&mut self, status: &Status, random: &mut StdRng) -> Recovery {
        let (build, interruption) = (status.build.as_ref().unwrap(), status.interruption.as_ref().unwrap());
        let skips = interruption.layer_complete || random.random_bool(0.3);
        if skips {
            let given_up = self.beads.iter().take(BEADS_PER_LAYER * build.layer as usize);
            self.laid.entry(build.id.clone()).or_default().extend(given_up.map(|bead| bead.0));
        }
        let head_mm = self.plant.cell(|cell| cell.firmware().position_mm());
        let lost =
            interruption.reported_mm.unwrap().iter().zip(head_mm).any(|(said, is)| (said - is).abs() > 0.1);
        Recovery {
            broken_layer: Some(if skips { BrokenLayer::Skip } else { BrokenLayer::Repeat }),
            position_confirmed: true,
            z_mm: lost.then_some(head_mm[2]),
            home_xy: lost,
        }
    }

    fn break_something(&self, random: &mut StdRng) -> &'static str {
        self.plant.cell(|cell| {
            if random.random_bool(0.4) {
                cell.set_camera(*[CameraFault::Unplugged, CameraFault::Frozen].choose(random).unwrap());
                return "camera faults";
            }
            let faults = [Fault::Hang, Fault::Silence, Fault::Reboot, Fault::Halt];
            cell.firmware_mut().inject(faults.choose(random).unwrap().clone());
            "printer faults"
        })
    }

    /// The twin stands still meanwhile, so no bead that it finishes later is credited.
    fn witness(&mut self, kill: &dyn Fn()) {
        self.laid_at_kill = self.plant.cell(|cell| {
            kill();
            self.laid_since_mark(cell)
        });
    }
}
