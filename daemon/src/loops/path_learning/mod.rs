//! The `path-learning` loop: each layer that repeats a path is shifted against the contour error of the last.

mod lesson;
mod route;
mod settings;
mod show;

use std::collections::VecDeque;
use std::sync::Arc;

use layerloop_api::{Mode, Priority};
use layerloop_control::learning::{Waypoint, misses_mm, rms};
use layerloop_toolpath::{Layer, Reshape};

use self::lesson::Lessons;
use self::route::Route;
use self::settings::Settings;
pub use self::settings::configure;
use self::show::{Measured, Page};
use super::{Condition, Decision, LayerProgress, Loop, Observation};
use crate::record::Learned;

const PATH_UNSEEN: &str = "path_unseen";
const PATH_WORSE: &str = "path_worse";
const SHIFT_AT_LIMIT: &str = "shift_at_limit";
/// A layer teaches nothing unless this share of it was measured.
const LEAST_SEEN: f64 = 0.7;
/// An error of over so many times the greatest shift is taken for a fault of the sensor.
const BELIEVABLE: f64 = 3.0;
/// The head has arrived so many lags after its command.
const SETTLING: f64 = 3.0;
const MOST_SAMPLES: usize = 1 << 21;

/// A layer on the machine.
struct Repeat {
    progress: Arc<LayerProgress>,
    /// Why nothing may be learned from it.
    spoilt: Option<&'static str>,
}

struct PathLearning {
    settings: Settings,
    lessons: Lessons,
    /// The time and value of an X that waits for its Y.
    x_mm: Option<[f64; 2]>,
    trace: VecDeque<Waypoint>,
    /// Oldest first, until each is judged.
    repeats: VecDeque<Repeat>,
    /// The last layer that has begun.
    begun: u32,
    /// The layer that waits for its shift, and since when.
    asked: Option<(Arc<Layer>, f64)>,
    /// The last layer that was given what has been learned of it.
    shifted: u32,
    is_building: bool,
    page: Page,
}

impl Loop for PathLearning {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision> {
        let mut decisions = Vec::new();
        match observation {
            Observation::BuildStarted => {
                let lessons = std::mem::take(&mut self.lessons);
                *self = Self { lessons, is_building: true, ..Self::new(self.settings.clone()) };
                decisions.extend([PATH_UNSEEN, PATH_WORSE, SHIFT_AT_LIMIT].map(Decision::Clear));
                decisions.push(self.page.show(&self.settings));
            }
            Observation::BuildEnded => {
                while let Some(mut repeat) = self.repeats.pop_front() {
                    // The end of a whole layer may be a little earlier than its schedule had it.
                    if now_s + self.settings.slack_s < end_s(&repeat.progress) {
                        repeat.spoilt = Some("the build ended within it");
                    }
                    self.judge(&repeat, &mut decisions);
                }
                (self.is_building, self.asked, self.trace) = (false, None, VecDeque::new());
            }
            // At its end too: the head may have stopped in a layer that began after the pause was asked for.
            Observation::JobPaused(_) => {
                self.repeats.iter_mut().for_each(|repeat| repeat.spoilt = Some("the build was paused"))
            }
            Observation::Layer(progress) => self.follow(progress),
            Observation::Coming(layer) => self.asked = Some((layer.clone(), now_s)),
            &Observation::Signal { slot: 0, value, at_s } => self.x_mm = Some([at_s, value]),
            &Observation::Signal { value: y_mm, at_s, .. } if self.is_building => {
                let is_new = self.trace.back().is_none_or(|last| last.at_s < at_s);
                if let Some([_, x_mm]) = self.x_mm.take().filter(|x| x[0] == at_s && is_new) {
                    self.trace.drain(..usize::from(self.trace.len() == MOST_SAMPLES));
                    self.trace.push_back(Waypoint { at_s, mm: [x_mm, y_mm] });
                }
            }
            _ => {}
        }
        self.advance(now_s, &mut decisions);
        decisions
    }

    fn recall(&mut self, learned: &Learned) -> Result<(), String> {
        learned.read(Lessons::VERSION).map(|lessons| self.lessons = lessons)
    }
}

fn end_s(progress: &LayerProgress) -> f64 {
    // Where the machine stood still at the last bead's end, that very moment maps to when it went on.
    progress.schedule.real_s(progress.layer.beads_s[1] - 1e-3)
}

impl PathLearning {
    fn new(settings: Settings) -> Self {
        let (lessons, trace, repeats, page) = Default::default();
        Self {
            settings,
            lessons,
            x_mm: None,
            trace,
            repeats,
            begun: 0,
            asked: None,
            shifted: 0,
            is_building: false,
            page,
        }
    }

    fn follow(&mut self, progress: &Arc<LayerProgress>) {
        let number = progress.layer.number;
        if number > self.begun {
            let is_ours = self.shifted == number || self.settings.mode == Mode::Advise;
            let spoilt = (!is_ours).then_some("it was laid without its shift");
            self.repeats.push_back(Repeat { progress: progress.clone(), spoilt });
            self.begun = number;
        } else if let Some(repeat) = self.repeats.iter_mut().find(|it| it.progress.layer.number == number) {
            repeat.progress = progress.clone();
        }
    }

    /// Judges each layer that is over once the head has caught up, and only then answers for the next.
    fn advance(&mut self, now_s: f64, decisions: &mut Vec<Decision>) {
        let Settings { lag_s, slack_s, limits, .. } = self.settings;
        let next = self.asked.as_ref().map_or(self.begun, |asked| asked.0.number.max(self.begun));
        while let Some(repeat) = self.repeats.front().filter(|repeat| repeat.progress.layer.number < next) {
            let due_s = self.asked.as_ref().map_or(f64::INFINITY, |asked| asked.1 + SETTLING * lag_s);
            if now_s < due_s.min(end_s(&repeat.progress) + SETTLING * lag_s) {
                return;
            }
            if let Some(repeat) = self.repeats.pop_front() {
                self.judge(&repeat, decisions);
                let old = self.trace.partition_point(|it| it.at_s < end_s(&repeat.progress) - 2.0 * slack_s);
                self.trace.drain(..old);
            }
        }
        let Some((layer, since_s)) = self.asked.take() else { return };
        let route = Route::of(&layer, lag_s).ok();
        let learned = route.and_then(|route| Some(route.reshape(&self.lessons.find(&route)?.shift_mm)));
        let reshape: Reshape = learned.unwrap_or_default();
        // The gate tells a loop nothing, and a layer that went unshifted must not be taken for a shifted one.
        if now_s < since_s + 0.5 * limits.wait_s
            && limits.allow(&reshape, &layer, 0.0, &self.settings.motion).is_ok()
        {
            self.shifted = layer.number;
        }
        decisions.push(Decision::Reshape { layer: layer.number, reshape: Arc::new(reshape) });
    }

    fn judge(&mut self, repeat: &Repeat, decisions: &mut Vec<Decision>) {
        let number = repeat.progress.layer.number;
        let route = Route::of(&repeat.progress.layer, self.settings.lag_s);
        match route.and_then(|route| repeat.spoilt.map_or(Ok(route), Err)) {
            Err(why) => self.page.pass_over(number, why),
            Ok(route) => match self.measure(&route, &repeat.progress) {
                Ok(misses_mm) => self.learn(number, route, misses_mm, decisions),
                Err(why) => {
                    self.page.pass_over(number, &why);
                    decisions.push(Decision::Raise(Condition {
                        code: PATH_UNSEEN,
                        message: format!("Nothing is learned from layer {number}: {why}"),
                        action: "Keeps the shift that it had".into(),
                        check: "Check that x and y are in machine coordinates, and are read several times within gap_s"
                            .into(),
                        ..Condition::default()
                    }));
                }
            },
        }
        decisions.extend([self.page.show(&self.settings), self.page.keep(&self.settings)]);
    }

    fn measure(&mut self, route: &Route, progress: &LayerProgress) -> Result<Vec<Option<[f64; 2]>>, String> {
        let Settings { lag_s, slack_s, gap_s, limits, .. } = self.settings;
        let timed =
            |knot: &Waypoint| Waypoint { at_s: progress.schedule.real_s(knot.at_s - 1e-3) + lag_s, ..*knot };
        let path: Vec<_> = route.knots.iter().map(timed).collect();
        let mut misses_mm = misses_mm(&path, self.trace.make_contiguous(), slack_s, gap_s);
        let seen = |misses_mm: &[Option<_>]| misses_mm.iter().flatten().count() as f64 / path.len() as f64;
        if seen(&misses_mm) < LEAST_SEEN {
            return Err(format!("the position was read along only {:.0} % of it", 100.0 * seen(&misses_mm)));
        }
        let most_mm = BELIEVABLE * limits.shift_mm;
        misses_mm.iter_mut().for_each(|miss| *miss = miss.filter(|[x, y]| x.hypot(*y) <= most_mm));
        if seen(&misses_mm) < LEAST_SEEN {
            return Err(format!("much of the measured path is over {most_mm} mm from the job's"));
        }
        Ok(misses_mm)
    }

    fn learn(
        &mut self,
        layer: u32,
        route: Route,
        misses_mm: Vec<Option<[f64; 2]>>,
        decisions: &mut Vec<Decision>,
    ) {
        let rms_mm = rms(&misses_mm.iter().flatten().map(|[x, y]| x.hypot(*y)).collect::<Vec<_>>());
        let controls = self.settings.mode == Mode::Control;
        // A loop that only advises sees the job as it is each time, so it begins from nothing each time.
        let mut lesson = if controls { self.lessons.take(&route) } else { Lessons::default().take(&route) };
        let is_better = lesson.learn(&route, &misses_mm, rms_mm, &self.settings);
        let most_mm = self.settings.limits.shift_mm;
        let is_limited = lesson.shift_mm.iter().flatten().any(|mm| mm.abs() >= most_mm);
        let note = |is_raised: bool, code, message: String, action: &str, check: &str| {
            let (action, check, priority) = (action.into(), check.into(), Priority::Low);
            let condition = Condition { code, priority, message, action, check, ..Condition::default() };
            if is_raised { Decision::Raise(condition) } else { Decision::Clear(code) }
        };
        decisions.extend([
            Decision::Clear(PATH_UNSEEN),
            note(
                !is_better,
                PATH_WORSE,
                format!("Layer {layer} was further from its path than an earlier one: {rms_mm:.3} mm RMS"),
                "Goes back to the best shift, and learns more slowly",
                "Check the belts and the encoders; if it comes again and again, raise lag_s",
            ),
            note(
                is_limited,
                SHIFT_AT_LIMIT,
                format!("The path of layer {layer} needs a shift of more than {most_mm} mm"),
                "Shifts it no further",
                "Check that x and y read the machine's coordinates at rest; then slow the job, or raise shift_mm",
            ),
        ]);
        let (repeats, shift_mm) = (lesson.repeats, lesson.shift_mm.clone());
        decisions.push(self.page.add(Measured { layer, route, misses_mm, rms_mm, repeats, shift_mm }));
        if controls {
            self.lessons.put(lesson);
            decisions.push(Decision::Remember(Arc::new(Learned::new(Lessons::VERSION, &self.lessons))));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::job::Job;
    use crate::machine::Machine;
    use crate::schedule::Schedule;

    /// No position is ever read, so a layer that is measured raises the alarm.
    #[test]
    fn a_layer_in_which_the_job_stood_paused_is_not_measured() {
        let folder = tempfile::tempdir().unwrap();
        let machine =
            Machine::parse(include_str!("../../../../config/path-learning.toml"), folder.path()).unwrap();
        let path = folder.path().join("job.gcode");
        std::fs::write(&path, "G28\nM83\nG1 X10 Y10 Z1 F3000\nG1 X90 E5\nG1 Y90 E5\n").unwrap();
        let mut job = Job::prepare(Some(&path), &machine).unwrap();
        let layer = Arc::new(job.print.as_mut().unwrap().readers.layers.next().unwrap().unwrap());
        let progress = LayerProgress { layer, schedule: Schedule::new(0.0, 1.0), next: None, head_mm: None };
        let layer = Observation::Layer(Arc::new(progress));
        let [pause, resume] = [true, false].map(Observation::JobPaused);
        for (told, is_measured) in [
            ([&pause, &resume, &layer], true),
            ([&layer, &pause, &resume], false),
            ([&pause, &layer, &resume], false),
        ] {
            let mut running = (machine.loops[0].setup.make)();
            running.observe(&Observation::BuildStarted, 0.0);
            for observation in told {
                running.observe(observation, 0.0);
            }
            let decisions = running.observe(&Observation::BuildEnded, 100.0);
            let unseen = |it: &Decision| matches!(it, Decision::Raise(fault) if fault.code == PATH_UNSEEN);
            assert_eq!(decisions.iter().any(unseen), is_measured);
        }
    }
}
