//! The `melt-pool` loop: it scores every frame of a coaxial camera, and acts when k of n are anomalies.

mod episodes;
mod health;
mod laser;
mod positions;
mod respond;
mod settings;
mod show;

use std::sync::Arc;

use layerloop_anomaly::{Detector, Limits, Picture, Score};
use layerloop_drivers::{CameraState, Frame};

use self::episodes::{Change, Clips, Episodes};
use self::health::Health;
use self::laser::Laser;
use self::positions::{LayerMap, Place, Positions};
use self::respond::{Finding, Responder};
use self::settings::Settings;
pub use self::settings::configure;
use self::show::{Counts, Display};
use super::{Decision, Kept, Loop, Observation};

struct MeltPool {
    settings: Arc<Settings>,
    /// A replay may lack the model's file.
    detector: Result<(Detector, Limits), String>,
    positions: Option<Arc<Positions>>,
    laser: Option<Laser>,
    counts: Counts,
    /// Between builds, frames are only scored and shown.
    run: Option<Run>,
    display: Display,
    health: Health,
}

struct Run {
    episodes: Episodes,
    clips: Clips,
    responder: Responder,
    map: Option<LayerMap>,
    /// As the printer tells it.
    layer: Option<u32>,
}

impl MeltPool {
    fn new(settings: Arc<Settings>) -> Self {
        let detector = settings
            .files()
            .map_err(Clone::clone)
            .and_then(|files| settings.detector().map(|detector| (detector, files.model.limits())));
        Self {
            detector: detector.map_err(|error| error.to_string()),
            positions: settings.files().ok().and_then(|files| files.positions.clone()),
            laser: settings.laser.clone().map(Laser::new),
            counts: Counts::default(),
            run: None,
            display: Display::new(),
            health: Health::default(),
            settings,
        }
    }

    fn begin(&mut self) {
        self.counts = Counts::default();
        self.run = Some(Run {
            episodes: Episodes::new(self.settings.debounce),
            clips: Clips::new(self.settings.keep),
            responder: Responder::new(self.settings.clone()),
            map: None,
            layer: None,
        });
    }

    fn end(&mut self, out: &mut Vec<Decision>) {
        let Some(mut run) = self.run.take() else { return };
        out.extend(std::iter::from_fn(|| run.clips.take(true)));
        out.extend(run.responder.end());
        out.extend(self.positions.as_ref().and_then(|positions| run.take_map(positions)));
    }

    fn score(&mut self, frame: &Frame) -> Result<(Score, Limits), String> {
        let (detector, limits) = self.detector.as_mut().map_err(|why| why.clone())?;
        let picture = Picture { width: frame.width, counts: &frame.counts, full_scale: frame.clip_count };
        Ok((detector.score(&picture)?, *limits))
    }

    fn frame(&mut self, frame: &Arc<Frame>, now_s: f64, out: &mut Vec<Decision>) {
        let number = self.counts.scored + self.counts.dropped;
        let scored = self.score(frame);
        self.health.unscored = scored.as_ref().err().cloned();
        let Ok((score, limits)) = scored else { return self.missed(1) };
        let unseen = self.laser.as_mut().map(|laser| laser.is_unseen(score.laser_off, frame.at_s));
        let flagged = unseen.filter(|_| score.laser_off).unwrap_or(score.anomaly);
        self.counts.scored += 1;
        self.counts.dark += u64::from(score.laser_off);
        self.counts.anomalies += u64::from(flagged);
        self.display.add(&score);

        let Some(run) = &mut self.run else { return };
        let place = self.positions.as_ref().and_then(|positions| positions.at(number));
        if let (Some(place), Some(positions)) =
            (place.filter(|_| flagged || !score.laser_off), &self.positions)
        {
            out.extend(run.place(place, flagged, positions));
        }
        run.clips.add(number, frame);
        let finding = Finding {
            frame: number,
            layer: place.map(|place| place.layer).or(run.layer),
            at_mm: place.map(|place| place.at_mm),
            cause: match () {
                () if score.laser_off => "dark",
                () if score.t2 / limits.t2 >= score.s2 / limits.s2 => "t2",
                () => "s2",
            },
            t2: score.t2,
            s2: score.s2,
        };
        match run.episodes.judge(flagged, frame.at_s) {
            Some(Change::Began(since_s)) => {
                self.counts.events += 1;
                if run.responder.begin(&finding, since_s, now_s, out) {
                    run.clips.begin(format!("Anomaly at frame {number}"));
                }
            }
            Some(Change::Lasts) => run.responder.last(&finding, now_s, out),
            Some(Change::Ended) => out.extend(run.responder.end()),
            None => {}
        }
        out.extend(run.clips.take(false));
    }

    fn report(&mut self, now_s: f64, out: &mut Vec<Decision>) {
        let camera = &self.settings.camera;
        out.push(self.display.metrics(self.counts, now_s));
        if let Ok((detector, limits)) = &self.detector {
            out.extend(self.display.board(self.counts, (detector, *limits), camera, now_s));
        }
        self.health.check(camera, self.counts.dropped, self.run.is_some(), out);
    }
}

impl Run {
    /// Gives the map of the layer before, when a new one begins.
    fn place(&mut self, place: Place, flagged: bool, positions: &Positions) -> Option<Decision> {
        let is_new = self.map.as_ref().is_some_and(|map| map.layer != place.layer);
        let done = if is_new { self.take_map(positions) } else { None };
        let map = self.map.get_or_insert_with(|| LayerMap::new(place.layer, positions));
        map.add(place.at_mm, flagged, positions);
        done
    }

    fn take_map(&mut self, positions: &Positions) -> Option<Decision> {
        Some(Decision::Keep(Arc::new(Kept::Board(self.map.take()?.board(positions)))))
    }
}

impl Loop for MeltPool {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision> {
        let mut out = Vec::new();
        // A sample may wait behind frames, so its age is judged by their time.
        let mut reached_s = now_s;
        match observation {
            Observation::BuildStarted => self.begin(),
            Observation::BuildEnded => self.end(&mut out),
            Observation::Frame(_, frame) => {
                reached_s = frame.at_s;
                self.frame(frame, now_s, &mut out)
            }
            Observation::Camera(_, CameraState::Stale(why)) => self.health.stale = Some(why.clone()),
            Observation::Camera(..) => self.health.stale = None,
            &Observation::Signal { value, at_s, .. } => {
                reached_s = at_s;
                self.laser.iter_mut().for_each(|laser| laser.hear(value, at_s))
            }
            Observation::Layer(progress) => {
                self.run.iter_mut().for_each(|run| run.layer = Some(progress.layer.number))
            }
            _ => {}
        }
        let turns = matches!(observation, Observation::BuildStarted | Observation::BuildEnded);
        if turns || self.display.is_due(now_s) {
            self.report(now_s, &mut out);
            out.extend(self.laser.as_mut().and_then(|laser| laser.check(reached_s)));
        }
        out
    }

    fn missed(&mut self, frames: u64) {
        self.counts.dropped += frames;
    }
}
