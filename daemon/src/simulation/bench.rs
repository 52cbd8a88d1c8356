//! One loop against a twin on virtual time, with no device between them.

use std::path::Path;
use std::sync::Arc;

use layerloop_api::{EventKind, Priority};
use layerloop_drivers::Frame;
use layerloop_twins::rig::Process;

use crate::loops::{Condition, Decision, Loop, Observation, Setup};
use crate::machine::Machine;

/// The longest time between two observations.
const STEP_S: f64 = 0.1;

pub struct Bench<P> {
    pub process: P,
    pub machine: Machine,
    pub now_s: f64,
    pub volts: Vec<f64>,
    /// The first, with its time. The outputs are off from then on.
    pub trip: Option<(f64, Condition)>,
    pub events: Vec<(f64, EventKind)>,
    pub finished: bool,
    running: Option<Box<dyn Loop>>,
}

impl<P: Process> Bench<P> {
    /// `loops` is one loop's section. It finds the devices under the names that a `Rig` gives them.
    pub fn new(mut process: P, loops: &str) -> Result<Self, String> {
        let mut text = format!(
            "[machine]\nname = \"bench\"\nstate_dir = \"state\"\n{}\n{loops}\n\
             [devices.dac]\ndriver = \"iio-dac\"\npath = \"iio\"\nlimit_v = [0, 4.5]\nsafe_v = 0\n",
            process.devices()
        );
        let signals: String =
            process.signals().iter().map(|(name, _)| format!("{name}.input = 0\n")).collect();
        if !signals.is_empty() {
            text += &format!(
                "[devices.io]\ndriver = \"modbus-io\"\nhost = \"none\"\n[devices.io.signals]\n{signals}"
            );
        }
        Ok(Self {
            machine: Machine::parse_unready(&text, Path::new(""))?,
            volts: vec![0.0; process.channels()],
            process,
            now_s: 0.0,
            trip: None,
            events: Vec::new(),
            finished: false,
            running: None,
        })
    }

    pub fn setup(&mut self) -> &mut Setup {
        &mut self.machine.loops[0].setup
    }

    pub fn run(&mut self, seconds: f64) {
        if self.running.is_none() {
            self.running = Some((self.setup().make)());
            self.tell(&Observation::BuildStarted);
        }
        let step_s = self.process.frame_period_s().unwrap_or(STEP_S);
        for _ in 0..(seconds / step_s).round() as u64 {
            self.now_s += step_s;
            self.process.advance(self.now_s, &self.volts);
            self.observations().iter().for_each(|observation| self.tell(observation));
            if self.finished {
                break;
            }
        }
    }

    fn observations(&mut self) -> Vec<Observation> {
        let (setup, at_s, values) = (&self.machine.loops[0].setup, self.now_s, self.process.signals());
        let signals = setup.signals.iter().enumerate().filter_map(|(slot, signal)| {
            let (_, value) =
                *values.iter().find(|(name, value)| *name == signal.name && value.is_finite())?;
            Some(Observation::Signal { slot, value, at_s })
        });
        let camera = self.machine.cameras().next().filter(|_| !setup.cameras.is_empty());
        let frame = camera.and_then(|(_, camera)| {
            let spec = camera.spec();
            let (width, height, kelvin_per_count) = (spec.width, spec.height, spec.kelvin_per_count);
            let counts = self.process.frame()?;
            Some(Arc::new(Frame { at_s, width, height, counts, kelvin_per_count, clip_count: u16::MAX }))
        });
        signals.chain([frame.map_or(Observation::Tick, |frame| Observation::Frame(0, frame))]).collect()
    }

    pub fn tell(&mut self, observation: &Observation) {
        let Some(running) = &mut self.running else { return };
        let channels = self.machine.loops[0].setup.wiring.iter().flat_map(|wiring| &wiring.channels);
        for decision in running.observe(observation, self.now_s) {
            match decision {
                Decision::Drive(volts) if self.trip.is_none() => channels
                    .clone()
                    .zip(volts)
                    .for_each(|(channel, volts)| self.volts[*channel as usize] = volts),
                Decision::Raise(fault) if fault.priority == Priority::Critical => {
                    self.trip.get_or_insert((self.now_s, fault));
                    self.volts.fill(0.0);
                }
                Decision::Event(kind) => self.events.push((self.now_s, kind)),
                Decision::Finish => self.finished = true,
                _ => {}
            }
        }
    }
}
