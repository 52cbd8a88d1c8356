//! One loop, fed its recorded notes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use layerloop_api::{Mode, Priority};
use layerloop_drivers::{CameraSpec, CameraState, Frame};
use layerloop_vision::unpack;

use super::drives::Drives;
use super::layers::{Pacer, Toolpath};
use super::{Alarm, LoopReplay};
use crate::loops::{Decision, Loop, Observation};
use crate::machine::{Machine, NamedLoop};
use crate::record::{Note, Raised, Seen, Stored};

const MOST_ALARMS: usize = 1000;
/// The longest silence that is filled with ticks.
const MOST_TICKS: usize = 1_000_000;

pub struct Runner<'a> {
    named: &'a NamedLoop,
    /// In the loop's order.
    cameras: Vec<&'a CameraSpec>,
    /// The camera of the notes that name none.
    only_camera: usize,
    toolpath: Toolpath,
    pacer: Option<Pacer>,
    drives: Drives,
    /// None between two runs of a resumed build.
    running: Option<Box<dyn Loop>>,
    /// The time of the last note, unless something is missing since.
    last_s: Option<f64>,
    /// The outputs would be safe by now.
    tripped: bool,
    result: Option<LoopReplay>,
    alarms: Vec<Alarm>,
}

impl<'a> Runner<'a> {
    pub fn new(
        stored: &Stored,
        recorded: &Machine,
        machine: &'a Machine,
        named: &'a NamedLoop,
    ) -> Result<Self, String> {
        let spec = |name: &String| Some(machine.cameras().find(|(device, _)| device.name == *name)?.1.spec());
        let then = recorded.loops.iter().find(|then| then.name == named.name);
        let only = then.and_then(|then| then.setup.cameras.first());
        Ok(Self {
            named,
            cameras: named.setup.cameras.iter().filter_map(spec).collect(),
            only_camera: named.setup.cameras.iter().position(|name| Some(name) == only).unwrap_or(0),
            toolpath: Toolpath::open(stored, recorded)?,
            pacer: Pacer::new(stored, machine, &named.setup),
            drives: Drives::default(),
            running: None,
            last_s: None,
            tripped: false,
            result: None,
            alarms: Vec::new(),
        })
    }

    /// A hole in the record must not pass for a silent camera.
    pub fn gap(&mut self) {
        self.last_s = None;
    }

    pub fn take(&mut self, note: Note, body: &[u8]) -> Result<(), String> {
        let Note { name, now_s, elapsed_s, seen, camera, drive_v, raised, thinned, dropped } = note;
        let (starts, ends) = (matches!(seen, Seen::Started), matches!(seen, Seen::Ended));
        let result = self.result.get_or_insert_with(|| LoopReplay {
            name,
            span_s: [elapsed_s; 2],
            has_start: starts,
            ..LoopReplay::default()
        });
        result.frames += u64::from(matches!(seen, Seen::Frame { .. }));
        (result.thinned, result.dropped) = (result.thinned + thinned, result.dropped + dropped);
        (result.span_s[1], result.has_end) = (elapsed_s, ends);
        let trips = raised.iter().any(|raised| raised.priority == Priority::Critical);
        result.recorded_alarms.extend(raised.into_iter().map(|raised| Alarm { elapsed_s, raised }));
        result.recorded_alarms.truncate(MOST_ALARMS);

        if starts || self.running.is_none() {
            (self.running, self.last_s, self.tripped) = (Some((self.named.setup.make)()), None, false);
            self.pacer.iter_mut().for_each(Pacer::restart);
            self.feed(&Observation::BuildStarted, now_s, elapsed_s)?;
        }
        let last_s = self.last_s.replace(now_s).filter(|_| dropped == 0);
        if let Some((last_s, wiring)) = last_s.zip(self.named.setup.wiring.as_ref()) {
            let ticks_s = (1..MOST_TICKS).map(|tick| last_s + tick as f64 * wiring.tick_s);
            for tick_s in ticks_s.take_while(|tick_s| *tick_s < now_s) {
                self.feed(&Observation::Tick, tick_s, elapsed_s - (now_s - tick_s))?;
            }
        }
        // These settings may do without a camera that was recorded.
        let slot_of = |camera| self.named.setup.cameras.iter().position(|name| *name == camera);
        if let Some(slot) = camera.map_or(Some(self.only_camera), slot_of)
            && let Some(observation) = self.observation(seen, slot, body)?
        {
            self.feed(&observation, now_s, elapsed_s)?;
        }
        if let Some(recorded_v) = drive_v {
            self.drives.compare(elapsed_s, recorded_v);
        }
        // The fault's first frame may have been thinned out, and the trip ended the record. Its debounce gets
        // that time back.
        if let Some(wiring) =
            self.named.setup.wiring.as_ref().filter(|_| trips && self.named.setup.mode == Mode::Control)
        {
            let grace_s = 2.0 * wiring.tick_s;
            self.feed(&Observation::Tick, now_s + grace_s, elapsed_s + grace_s)?;
        }
        if ends {
            self.running = None;
        }
        Ok(())
    }

    fn observation(&mut self, seen: Seen, slot: usize, body: &[u8]) -> Result<Option<Observation>, String> {
        Ok(Some(match seen {
            Seen::Started => return Ok(None),
            Seen::Ended => Observation::BuildEnded,
            Seen::Paused(paused) => Observation::Paused(paused),
            Seen::JobPaused(paused) => Observation::JobPaused(paused),
            Seen::Coming(number) => Observation::Coming(self.toolpath.layer(number)?),
            Seen::Layer { number, schedule, next, head_mm, given_mm_s } => Observation::Layer(Arc::new(
                self.toolpath.progress((number, given_mm_s), schedule, next, head_mm)?,
            )),
            Seen::Frame { at_s, size_px: [width, height], clip_count } => {
                let camera =
                    self.cameras.get(slot).filter(|camera| [camera.width, camera.height] == [width, height]);
                let camera = camera.ok_or_else(|| {
                    format!("the recorded frames are {width} x {height}, unlike the camera of these settings")
                })?;
                let counts = unpack(body, width, height).ok_or("a recorded frame cannot be unpacked")?;
                let kelvin_per_count = camera.kelvin_per_count;
                Observation::Frame(
                    slot,
                    Arc::new(Frame { at_s, width, height, counts, kelvin_per_count, clip_count }),
                )
            }
            Seen::Signal { slot, value, at_s } => Observation::Signal { slot, value, at_s },
            Seen::CameraLive => Observation::Camera(slot, CameraState::Live),
            Seen::CameraShutter => Observation::Camera(slot, CameraState::Shutter),
            Seen::CameraStale(why) => Observation::Camera(slot, CameraState::Stale(why)),
            Seen::Tick => Observation::Tick,
        }))
    }

    fn feed(&mut self, observation: &Observation, now_s: f64, elapsed_s: f64) -> Result<(), String> {
        let Some(running) = &mut self.running else { return Ok(()) };
        self.pacer.iter_mut().for_each(|pacer| pacer.follow(observation, now_s));
        let decisions = catch_unwind(AssertUnwindSafe(|| running.observe(observation, now_s)))
            .map_err(|_| format!("the loop {} failed {elapsed_s:.1} s into the build", self.named.name))?;
        for decision in decisions {
            if let Some(raised) =
                Raised::of(&decision).filter(|_| !self.tripped && self.alarms.len() < MOST_ALARMS)
            {
                self.tripped =
                    raised.priority == Priority::Critical && self.named.setup.mode == Mode::Control;
                self.alarms.push(Alarm { elapsed_s, raised });
            }
            match (decision, &mut self.pacer) {
                _ if self.tripped => self.drives.replayed_v = None,
                (Decision::NextLayer(plan), Some(pacer)) => pacer.plan(plan),
                (Decision::Drive(volts), _) => self.drives.replayed_v = Some(volts),
                _ => {}
            }
        }
        Ok(())
    }

    /// None if the record has nothing of this loop.
    pub fn finish(self) -> Option<LoopReplay> {
        Some(LoopReplay {
            layers: self.pacer.map(|pacer| pacer.rows).unwrap_or_default(),
            drives: self.drives.rows,
            largest_drive_difference_v: self.drives.largest_difference_v,
            replayed_alarms: self.alarms,
            ..self.result?
        })
    }
}
