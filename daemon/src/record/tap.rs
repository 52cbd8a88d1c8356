//! Copies what a loop observes toward the record. It runs on the loop's thread, after the loop's decisions have
//! left, and never waits.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::Ordering;
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, PoisonError};

use layerloop_drivers::{CameraState, Frame};

use super::kept::{Backlog, Parcel};
use super::learned::Learned;
use super::notes::{Note, Raised, Seen};
use crate::loops::{Decision, Kept, LayerProgress, Observation};
use crate::machine::Machine;
use crate::throttle::Throttle;

/// A build without layers gets its first pictures this far apart, and later ones further, up to the longest.
const PICTURE_EVERY_S: [f64; 2] = [5.0, 600.0];
const PICTURE_SHARE: f64 = 0.25;
/// Between the frames of a loop that only watches.
const WATCHING_SPACING_S: f64 = 0.1;
/// A loop's frames and ticks are noted no faster than this, whatever it asks for.
const MOST_NOTES_PER_S: usize = 50;
/// So many may come at once, as those of several cameras do.
const BURST: f64 = 8.0;

pub enum Item {
    Note(Box<Note>, Option<Arc<Frame>>),
    Picture { camera: String, layer: u32, elapsed_s: f64, frame: Arc<Frame> },
    Kept { by: usize, zero_s: f64, parcel: Parcel },
    Learned { by: usize, learned: Arc<Learned> },
}

/// The way into one build's record.
#[derive(Clone)]
pub struct Inlet {
    pub build: Arc<str>,
    /// The daemon's clock when the build's elapsed time was zero.
    pub zero_s: f64,
    pub sender: SyncSender<(Arc<str>, Item)>,
    pub backlog: Arc<Backlog>,
}

/// What a loop asked for, as far as the record keeps it.
#[derive(Default)]
pub struct Asked {
    drive_v: Option<Vec<f64>>,
    raised: Vec<Raised>,
    kept: Vec<Arc<Kept>>,
    learned: Option<Arc<Learned>>,
}

impl Asked {
    pub fn of(decisions: &[Decision]) -> Self {
        let drive_v = decisions.iter().rev().find_map(|decision| match decision {
            Decision::Drive(volts) if volts.iter().all(|volts| volts.is_finite()) => Some(volts.clone()),
            _ => None,
        });
        let kept = decisions.iter().filter_map(|decision| match decision {
            Decision::Keep(kept) => Some(kept.clone()),
            _ => None,
        });
        let learned = decisions.iter().rev().find_map(|decision| match decision {
            Decision::Remember(learned) => Some(learned.clone()),
            _ => None,
        });
        let raised = decisions.iter().filter_map(Raised::of).collect();
        Self { drive_v, raised, kept: kept.collect(), learned }
    }

    fn is_anything(&self) -> bool {
        self.drive_v.is_some() || !self.raised.is_empty()
    }
}

pub struct Tap {
    machine: Arc<Machine>,
    by: usize,
    offered: Arc<Mutex<Option<Inlet>>>,
    /// Of each of the loop's cameras.
    cameras: Vec<CameraState>,
    run: Option<Run>,
}

struct Run {
    inlet: Inlet,
    /// The layer, when it began, and how long the one below took.
    layer: (u32, f64, f64),
    /// Only the last revision of a layer's timing before the next note matters.
    revised: Option<(Arc<LayerProgress>, f64)>,
    /// For each camera.
    feeds: Vec<Feed>,
    picture_due_s: f64,
    /// The last value noted of each signal, and its time.
    signals: BTreeMap<usize, [f64; 2]>,
    /// When the last frames and ticks were noted.
    noted_s: VecDeque<f64>,
    pace: Throttle,
    /// Raised on frames or ticks that were left out, for the next note.
    raised: Vec<Raised>,
    thinned: u64,
    dropped: u64,
}

impl Run {
    /// Whether one more frame or tick may be noted. If not, its alarms wait for the next note.
    fn admits(&mut self, now_s: f64, asked: &mut Asked) -> bool {
        let is_full = self.noted_s.len() == MOST_NOTES_PER_S;
        if is_full && now_s < self.noted_s[0] + 1.0 || self.pace.admit(now_s).is_none() {
            asked.raised.retain(|raised| self.raised.iter().all(|waiting| waiting.code != raised.code));
            self.raised.append(&mut asked.raised);
            return false;
        }
        self.noted_s.drain(..usize::from(is_full));
        self.noted_s.push_back(now_s);
        true
    }
}

#[derive(Clone)]
struct Feed {
    /// The last frame, until it has become a picture.
    frame: Option<Arc<Frame>>,
    due_s: f64,
}

impl Tap {
    pub(super) fn new(machine: Arc<Machine>, by: usize, offered: Arc<Mutex<Option<Inlet>>>) -> Self {
        let cameras = vec![CameraState::Live; machine.loops[by].setup.cameras.len()];
        Self { machine, by, offered, cameras, run: None }
    }

    pub fn note(&mut self, observation: &Observation, now_s: f64, mut asked: Asked) {
        if !matches!(observation, Observation::BuildStarted) {
            self.keep(&mut asked);
        }
        match observation {
            Observation::BuildStarted => {
                let inlet = self.offered.lock().unwrap_or_else(PoisonError::into_inner).clone();
                self.run = inlet.map(|inlet| Run {
                    inlet,
                    layer: (0, now_s, f64::INFINITY),
                    revised: None,
                    feeds: vec![Feed { frame: None, due_s: f64::NEG_INFINITY }; self.cameras.len()],
                    picture_due_s: now_s,
                    signals: BTreeMap::new(),
                    noted_s: VecDeque::new(),
                    pace: Throttle::new(BURST, 1.0 / MOST_NOTES_PER_S as f64),
                    raised: Vec::new(),
                    thinned: 0,
                    dropped: 0,
                });
                self.keep(&mut asked);
                self.send(Seen::Started, now_s, asked, None);
                for (slot, state) in self.cameras.clone().iter().enumerate() {
                    if *state != CameraState::Live {
                        self.send(camera_seen(state), now_s, Asked::default(), Some((slot, None)));
                    }
                }
            }
            Observation::BuildEnded => {
                self.picture();
                self.send(Seen::Ended, now_s, asked, None);
                self.run = None;
            }
            Observation::Paused(paused) => self.send(Seen::Paused(*paused), now_s, asked, None),
            Observation::JobPaused(paused) => self.send(Seen::JobPaused(*paused), now_s, asked, None),
            Observation::Coming(layer) => self.send(Seen::Coming(layer.number), now_s, asked, None),
            Observation::Layer(progress) => self.layer(progress, now_s, asked),
            Observation::Frame(slot, frame) => self.frame(*slot, frame, now_s, asked),
            Observation::Camera(slot, state) => {
                self.cameras[*slot] = state.clone();
                self.send(camera_seen(state), now_s, asked, Some((*slot, None)));
            }
            &Observation::Signal { slot, value, at_s } => {
                // A steady signal is noted only often enough not to seem stale.
                let every_s = 0.25 * self.machine.loops[self.by].setup.signals[slot].stale_after_s;
                let Some(run) = &mut self.run else { return };
                let steady =
                    run.signals.get(&slot).is_some_and(|last| last[0] == value && at_s < last[1] + every_s);
                if !steady || asked.is_anything() {
                    run.signals.insert(slot, [value, at_s]);
                    self.send(Seen::Signal { slot, value, at_s }, now_s, asked, None);
                }
            }
            // A plan is made on another thread and in its own time, so it cannot be replayed.
            Observation::Part(_) | Observation::Spool(_) => {}
            Observation::Tick => {
                if asked.is_anything() && self.run.as_mut().is_some_and(|run| run.admits(now_s, &mut asked)) {
                    self.send(Seen::Tick, now_s, asked, None);
                }
            }
        }
    }

    fn keep(&self, asked: &mut Asked) {
        let Some(Run { inlet, .. }) = &self.run else { return };
        if let Some(learned) = asked.learned.take()
            && inlet.sender.try_send((inlet.build.clone(), Item::Learned { by: self.by, learned })).is_err()
        {
            inlet.backlog.dropped[self.by].fetch_add(1, Ordering::Relaxed);
        }
        let keeps_frames = self.machine.records.frames_mb > 0.0;
        for kept in asked.kept.drain(..).filter(|kept| keeps_frames || matches!(**kept, Kept::Board(_))) {
            let item = Parcel::new(kept, &inlet.backlog).map(|parcel| Item::Kept {
                by: self.by,
                zero_s: inlet.zero_s,
                parcel,
            });
            if item.is_none_or(|item| inlet.sender.try_send((inlet.build.clone(), item)).is_err()) {
                inlet.backlog.dropped[self.by].fetch_add(1, Ordering::Relaxed);
            }
        }
    }

    fn layer(&mut self, progress: &Arc<LayerProgress>, now_s: f64, asked: Asked) {
        let Some(run) = &mut self.run else { return };
        let (below, began_s, _) = run.layer;
        if below == progress.layer.number && !asked.is_anything() {
            run.revised = Some((progress.clone(), now_s));
            return;
        }
        if below != progress.layer.number && below > 0 {
            self.picture();
        }
        self.send(layer_seen(progress), now_s, asked, None);
        if let Some(run) = self.run.as_mut().filter(|_| below != progress.layer.number) {
            run.layer =
                (progress.layer.number, now_s, if below > 0 { now_s - began_s } else { f64::INFINITY });
            run.feeds.iter_mut().for_each(|feed| feed.frame = None);
        }
    }

    fn frame(&mut self, slot: usize, frame: &Arc<Frame>, now_s: f64, mut asked: Asked) {
        let Some(run) = &mut self.run else { return };
        let setup = &self.machine.loops[self.by].setup;
        // A loop with outputs must not seem to have lost its camera; a layer's time is the part's time scale.
        let spacing_s = match (&setup.wiring, &setup.pacing) {
            (Some(wiring), _) => 2.0 * wiring.tick_s,
            (_, Some(pacing)) => {
                pacing.fallback_layer_time_s.min(run.layer.2) / self.machine.records.frames_per_layer
            }
            _ => WATCHING_SPACING_S,
        };
        let feed = &mut run.feeds[slot];
        feed.frame = Some(frame.clone());
        let picture_due = setup.pacing.is_none() && run.layer.0 == 0 && now_s >= run.picture_due_s;
        if picture_due {
            let [least_s, most_s] = PICTURE_EVERY_S;
            run.picture_due_s = now_s + (PICTURE_SHARE * (now_s - run.layer.1)).clamp(least_s, most_s);
        }
        if (frame.at_s >= feed.due_s || asked.is_anything()) && run.admits(now_s, &mut asked) {
            let feed = &mut run.feeds[slot];
            // Counting from the due time keeps the mean rate, whatever the camera's own period.
            let on_time = (feed.due_s..feed.due_s + spacing_s).contains(&frame.at_s);
            feed.due_s = if on_time { feed.due_s } else { frame.at_s } + spacing_s;
            let seen = Seen::Frame {
                at_s: frame.at_s,
                size_px: [frame.width, frame.height],
                clip_count: frame.clip_count,
            };
            self.send(seen, now_s, asked, Some((slot, Some(frame.clone()))));
        } else {
            run.thinned += 1;
        }
        if picture_due {
            self.picture();
        }
    }

    /// Of the loops that share a camera, the first takes its pictures.
    fn picture(&mut self) {
        let loops = &self.machine.loops;
        let Some(run) = &mut self.run else { return };
        for (camera, feed) in loops[self.by].setup.cameras.iter().zip(&mut run.feeds) {
            let first = loops.iter().position(|named| named.setup.cameras.contains(camera));
            if let Some(frame) = feed.frame.take().filter(|_| first == Some(self.by)) {
                let (camera, elapsed_s) = (camera.clone(), (frame.at_s - run.inlet.zero_s).max(0.0));
                let item = Item::Picture { camera, layer: run.layer.0, elapsed_s, frame };
                run.dropped += u64::from(run.inlet.sender.try_send((run.inlet.build.clone(), item)).is_err());
            }
        }
    }

    /// `from` is the camera that it is about, with any frame.
    fn send(&mut self, seen: Seen, now_s: f64, asked: Asked, from: Option<(usize, Option<Arc<Frame>>)>) {
        if let Some((progress, told_s)) = self.run.as_mut().and_then(|run| run.revised.take()) {
            self.send(layer_seen(&progress), told_s, Asked::default(), None);
        }
        let Some(run) = self.run.as_mut().filter(|_| self.machine.records.frames_mb > 0.0) else { return };
        let cameras = &self.machine.loops[self.by].setup.cameras;
        let (camera, frame) = from.map_or((None, None), |(slot, frame)| (cameras.get(slot), frame));
        let note = Note {
            name: self.machine.loops[self.by].name.clone(),
            now_s,
            elapsed_s: now_s - run.inlet.zero_s,
            seen,
            camera: camera.filter(|_| cameras.len() > 1).cloned(),
            drive_v: asked.drive_v,
            raised: run.raised.drain(..).chain(asked.raised).collect(),
            thinned: run.thinned,
            dropped: run.dropped,
        };
        match run.inlet.sender.try_send((run.inlet.build.clone(), Item::Note(Box::new(note), frame))) {
            Ok(()) => (run.thinned, run.dropped) = (0, 0),
            Err(_) => run.dropped += 1,
        }
    }
}

fn layer_seen(progress: &LayerProgress) -> Seen {
    Seen::Layer {
        number: progress.layer.number,
        schedule: progress.schedule.clone(),
        next: progress.next.as_ref().map(|next| (next.schedule.clone(), next.earliest_start_s)),
        head_mm: progress.head_mm,
        given_mm_s: progress.layer.given_mm_s.0.clone(),
    }
}

fn camera_seen(state: &CameraState) -> Seen {
    match state {
        CameraState::Live => Seen::CameraLive,
        CameraState::Shutter => Seen::CameraShutter,
        CameraState::Stale(why) => Seen::CameraStale(why.clone()),
    }
}
