//! Sends a job line by line, and stops or slows it where the gate says so.

use std::sync::Arc;

use layerloop_toolpath::{Layer, State, Step, StepKind, Summary};

use super::halt::{Halt, Progress, TripTimes};
use super::layers::Layers;
use super::shaper::Shaper;
use super::stream::Stream;
use crate::engine::Outputs;
use crate::gate::{Hold, LayerGate, Moves, Start};
use crate::job::{Print, Readers};
use crate::machine::Motion;

/// A quarter of the shortest stock idle timeout, Marlin's 120 s.
const KEEP_AWAKE_S: f64 = 30.0;

/// Why the feed cannot go on by itself.
pub enum Interruption {
    /// The whole job has been laid.
    Finished,
    Unreadable(String),
    Misplaced {
        left_mm: [f64; 3],
        found_mm: [f64; 3],
    },
}

/// What holds the job back, apart from the gate.
#[derive(Clone, Copy, PartialEq)]
pub enum Pause {
    None,
    /// We move the head away and bring it back.
    Ours,
    /// The firmware does that itself.
    Firmware,
}

pub struct Feed {
    pub stream: Stream,
    pub layers: Layers,
    pub summary: Summary,
    pub shaper: Option<Shaper>,
    /// When the shaper next needs a look.
    shaper_due_s: f64,
    readers: Readers,
    hold: Hold,
    keep_awake_s: f64,
    skip_waits: bool,
    motion: Motion,
    /// Read, and not yet sent.
    step: Option<Step>,
    /// That step is a further piece of one that has been rewritten.
    is_piece: bool,
    /// The layer after the one being sent.
    coming: Option<Arc<Layer>>,
    sending: Option<Arc<Layer>>,
    /// The planned time of what has been read of the layer being sent.
    read_s: f64,
    speed_factor: f64,
    halt: Option<Halt>,
    trips: TripTimes,
    /// What takes the head back into an interrupted job, until it has been sent.
    rejoin_lines: Vec<String>,
    /// The last line has been sent, and the `M400` after it.
    ending: bool,
}

impl Feed {
    pub fn new(
        print: Print,
        gate: Option<&LayerGate>,
        motion: Motion,
        mut stream: Stream,
        shaper: Option<Shaper>,
    ) -> Self {
        let Print { summary, readers, rejoin, .. } = print;
        let pacing = gate.map(|gate| &gate.pacing);
        let hold = pacing.map(|pacing| pacing.hold.clone()).unwrap_or_default();
        let scaled_s = pacing.map_or(KEEP_AWAKE_S, |pacing| pacing.fallback_layer_time_s / 4.0);
        let skip_waits = gate.is_some_and(|gate| gate.controls() && gate.pacing.skip_job_waits);
        if let Some(rejoin) = &rejoin {
            stream.sent_state = rejoin.state;
        }
        Self {
            stream,
            layers: Layers::new(skip_waits, rejoin.as_ref()),
            rejoin_lines: rejoin.map(|rejoin| rejoin.script(&hold, &motion, &summary)).unwrap_or_default(),
            summary,
            readers,
            keep_awake_s: hold.keep_awake_s.unwrap_or(scaled_s.min(KEEP_AWAKE_S)),
            hold,
            skip_waits,
            motion,
            step: None,
            is_piece: false,
            shaper,
            shaper_due_s: f64::INFINITY,
            coming: None,
            sending: None,
            read_s: 0.0,
            speed_factor: 1.0,
            halt: None,
            trips: TripTimes::default(),
            ending: false,
        }
    }

    /// The head stands between two layers.
    pub fn is_holding(&self) -> bool {
        self.halt.as_ref().is_some_and(Halt::has_settled) && self.at_boundary() && self.sending.is_some()
    }

    /// The head has left the part, and has drawn the material back.
    pub fn is_away(&self) -> bool {
        self.halt.as_ref().is_some_and(Halt::is_away)
    }

    pub fn deadline_s(&self) -> f64 {
        let halt_s = self.halt.as_ref().map_or(f64::INFINITY, Halt::deadline_s);
        self.layers.deadline_s(&self.stream).min(halt_s).min(self.shaper_due_s)
    }

    /// The soonest that the head can be back in the job, as far as a halt decides it.
    pub fn free_s(&self, now_s: f64) -> f64 {
        let halt = self.halt.as_ref().filter(|halt| halt.has_settled());
        halt.map_or(f64::NEG_INFINITY, |halt| now_s + halt.return_s(&self.trips, now_s))
    }

    pub fn position_reported(&mut self, mm: [f64; 3]) {
        let Some(halt) = &mut self.halt else { return };
        halt.position_reported(mm);
        // Before the first layer the machine may not be homed, and what it reports means nothing.
        if let Some(top_mm) = self.layers.top_mm {
            let moves_for = |state| Moves::new(&self.hold, &self.motion, &self.summary, state, Some(top_mm));
            halt.fill_position(self.stream.sent_state, moves_for);
        }
    }

    /// The lines that leave the machine safe if the build ends here.
    pub fn last_lines(&self, position_known: bool) -> Vec<String> {
        let mut lines = match self.halt.as_ref().filter(|halt| halt.has_settled()) {
            Some(halt) => halt.moves().shut_down(&self.summary, position_known),
            None => self.moves(self.stream.stopping_state()).shut_down(&self.summary, position_known),
        };
        if self.speed_factor != 1.0 {
            lines.push(self.override_line(1.0));
        }
        lines
    }

    /// The same for a daemon that knows neither where the head is, nor whether a pump or laser is on.
    pub fn heat_off_lines(&self) -> Vec<String> {
        let Summary { has_extruder, has_laser, .. } = self.summary;
        let switches = [("M103", !has_extruder), ("M5", has_laser || !has_extruder)];
        let switches = switches.into_iter().filter(|(_, is_used)| *is_used).map(|(line, _)| line.to_owned());
        switches.chain(self.moves(State::default()).shut_down(&self.summary, false)).collect()
    }

    pub fn advance(
        &mut self,
        gate: Option<&LayerGate>,
        pause: Pause,
        now_s: f64,
        out: &mut Outputs,
    ) -> Option<Interruption> {
        let interruption = self.send(gate, pause, now_s, out).err();
        if self.halt.as_ref().is_some_and(Halt::has_settled) || pause == Pause::Firmware {
            self.stream.timeline.idle_until(now_s);
        }
        self.layers.follow(gate, &mut self.stream, now_s, out);
        let head_mm = self.halt.as_ref().and_then(Halt::head_mm);
        if let Some((shaper, layer)) = self.shaper.as_mut().zip(self.layers.current()) {
            // A loop that only advises, and that waits for the layer below, hears of this one as it begins.
            shaper.ask(layer, out);
        }
        self.layers.tell(&self.stream, head_mm, self.free_s(now_s), now_s, out);
        self.ask_shaper(now_s, out);
        interruption
    }

    /// A loop that waits for the layer below is asked once it has had the last word on that layer's timing.
    fn ask_shaper(&mut self, now_s: f64, out: &mut Outputs) {
        let has_stopped = self.at_boundary() && self.halt.as_ref().is_some_and(Halt::has_settled);
        let Some(shaper) = &mut self.shaper else { return };
        if let Some(coming) = &self.coming {
            if shaper.asks_early() || has_stopped && shaper.stops_before(coming) {
                shaper.ask(coming, out);
            }
            if has_stopped {
                shaper.holds_until_s(coming, now_s);
            }
        }
        self.shaper_due_s = shaper.deadline_s(now_s);
    }

    fn send(
        &mut self,
        gate: Option<&LayerGate>,
        pause: Pause,
        now_s: f64,
        out: &mut Outputs,
    ) -> Result<(), Interruption> {
        let control = gate.filter(|gate| gate.controls());
        if pause == Pause::Firmware {
            return Ok(());
        }
        self.stream.send_waits(std::mem::take(&mut self.rejoin_lines), now_s, out);
        loop {
            if self.ending {
                return if self.stream.is_answered() { Err(Interruption::Finished) } else { Ok(()) };
            }
            if self.halt.is_none() && !self.stream.has_room() {
                break;
            }
            if !self.read(now_s, out)? {
                continue;
            }
            let boundary = self.at_boundary();
            if boundary {
                self.layers.close(&self.stream);
            }
            // Layer 1 has a stop too, which ties the clock to the machine before anything is laid.
            let coming = self.coming.as_ref().filter(|_| boundary);
            let mut stops = control.is_some() && coming.is_some_and(|layer| !layer.continuous);
            let (mut held_s, mut stays_s) = (None, f64::NEG_INFINITY);
            if let Some((shaper, layer)) = self.shaper.as_mut().zip(coming) {
                if shaper.asks_early() {
                    shaper.ask(layer, out);
                }
                stops |= shaper.stops_before(layer);
                held_s = shaper.holds_until_s(layer, now_s);
                stays_s =
                    held_s.filter(|_| pause == Pause::None).map_or(stays_s, |_| shaper.stays_until_s(now_s));
            }
            let planning = control.filter(|_| boundary);
            if stops || pause == Pause::Ours || self.halt.is_some() {
                let start =
                    planning.and_then(|gate| self.layers.coming_start(gate, &self.stream, f64::NEG_INFINITY));
                let release_s = match (pause, start) {
                    (Pause::Ours, _) => f64::INFINITY,
                    (_, Some(start)) if stops => start.at_s,
                    _ => f64::NEG_INFINITY,
                };
                let release_s = release_s.max(held_s.unwrap_or(release_s));
                if !self.wait([release_s, stays_s], now_s, out)? {
                    break;
                }
            }
            if held_s.is_some() {
                break;
            }
            if boundary {
                let free_s = if stops { now_s } else { f64::NEG_INFINITY };
                let start = planning.and_then(|gate| self.layers.coming_start(gate, &self.stream, free_s));
                self.open_layer(planning, start, now_s, out)?;
            }
            self.send_step(now_s, out);
        }
        Ok(())
    }

    /// Makes sure that there is a step in hand. False once the job has run out.
    fn read(&mut self, now_s: f64, out: &mut Outputs) -> Result<bool, Interruption> {
        if self.step.is_none() {
            self.step = self.shaper.as_mut().and_then(Shaper::next_piece);
            self.is_piece = self.step.is_some();
        }
        if self.step.is_none() {
            self.step = self.readers.steps.next().transpose().map_err(unreadable)?;
        }
        if self.coming.is_none() && self.sending.is_none() {
            self.coming = self.readers.layers.next().transpose().map_err(unreadable)?.map(Arc::new);
        }
        if self.step.is_none() {
            self.set_speed(1.0, now_s, out);
            self.stream.send_own(["M400"], 0.0, now_s, out);
            self.ending = true;
        }
        Ok(self.step.is_some())
    }

    fn at_boundary(&self) -> bool {
        self.step.as_ref().zip(self.coming.as_ref()).is_some_and(|(step, coming)| step.layer >= coming.number)
    }

    /// Begins or continues a halt. True when it is over. The head does not leave the part before `stays_s`.
    fn wait(
        &mut self,
        [release_s, stays_s]: [f64; 2],
        now_s: f64,
        out: &mut Outputs,
    ) -> Result<bool, Interruption> {
        let mut halt = match self.halt.take() {
            Some(halt) => halt,
            None => Halt::begin(self.moves(self.stream.sent_state), &mut self.stream, now_s, out),
        };
        halt.stays_s = stays_s;
        let progress =
            halt.advance(release_s, self.keep_awake_s, &mut self.trips, &mut self.stream, now_s, out);
        if matches!(progress, Progress::Done) {
            return Ok(true);
        }
        self.halt = Some(halt);
        match progress {
            Progress::Misplaced { left_mm, found_mm } => Err(Interruption::Misplaced { left_mm, found_mm }),
            _ => Ok(false),
        }
    }

    fn open_layer(
        &mut self,
        control: Option<&LayerGate>,
        start: Option<Start>,
        now_s: f64,
        out: &mut Outputs,
    ) -> Result<(), Interruption> {
        let next = self.readers.layers.next().transpose().map_err(unreadable)?.map(Arc::new);
        let Some(layer) = std::mem::replace(&mut self.coming, next) else { return Ok(()) };
        let layer = match &mut self.shaper {
            Some(shaper) => shaper.begin(layer, &self.motion, self.summary.has_extruder, out),
            None => layer,
        };
        // A layer that a spiral runs on from has no hold after it either, so it is slowed too.
        let runs_on = self.coming.as_ref().is_some_and(|next| next.continuous);
        let speed_factor = match (control, &start) {
            // A pump or a laser does not slow with the head, so the bead would grow.
            _ if !self.summary.has_extruder => 1.0,
            (Some(_), Some(start)) if layer.continuous => start.speed_factor,
            (Some(gate), _) if runs_on => {
                let takes_s = layer.duration_s * self.stream.timeline.schedule().stretch();
                gate.in_spiral(&layer, takes_s, now_s).speed_factor
            }
            _ => 1.0,
        };
        self.set_speed(speed_factor, now_s, out);
        let passed_s =
            self.layers.open(layer.clone(), self.coming.clone(), start, speed_factor, &self.stream);
        (self.sending, self.read_s) = (Some(layer), passed_s);
        Ok(())
    }

    fn send_step(&mut self, now_s: f64, out: &mut Outputs) {
        let step = match self.shaper.as_mut().filter(|_| !self.is_piece) {
            Some(shaper) => self.step.take().and_then(|step| shaper.rewrite(step)),
            None => self.step.take(),
        };
        let Some(step) = step else { return };
        let middle_s = self.read_s + 0.5 * step.duration_s;
        self.read_s += step.duration_s;
        let between_layers = self.sending.as_ref().is_some_and(|layer| {
            middle_s < layer.beads_s[0] && layer.number > 1
                || middle_s > layer.beads_s[1] && self.coming.is_some()
        });
        if self.skip_waits && step.kind == StepKind::Dwell && between_layers {
            return;
        }
        let sets_speed = step.text.get(..4).is_some_and(|code| code.eq_ignore_ascii_case("M220"));
        self.stream.send_job(step, self.speed_factor, now_s, out);
        if sets_speed && self.speed_factor != 1.0 {
            self.stream.send_own([self.override_line(self.speed_factor)], 0.0, now_s, out);
        }
    }

    fn set_speed(&mut self, factor: f64, now_s: f64, out: &mut Outputs) {
        if std::mem::replace(&mut self.speed_factor, factor) != factor {
            self.stream.send_own([self.override_line(factor)], 0.0, now_s, out);
        }
    }

    /// Always from the job's own value, so that nothing compounds.
    fn override_line(&self, factor: f64) -> String {
        format!("M220 S{}", (self.stream.sent_state.speed_percent * factor - 1e-6).ceil().max(1.0))
    }

    fn moves(&self, state: State) -> Moves {
        Moves::new(&self.hold, &self.motion, &self.summary, state, self.layers.top_mm)
    }
}

fn unreadable(error: layerloop_toolpath::Error) -> Interruption {
    Interruption::Unreadable(error.to_string())
}
