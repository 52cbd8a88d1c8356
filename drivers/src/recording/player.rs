//! Paces a recording's frames, and turns their own calibration into temperatures.

use std::time::Duration;

use layerloop_clock::Clock;
use layerloop_thermal::{Calibration, Footage, Scene, Shot, ZERO_CELSIUS_K};

use super::Recording;
use crate::camera::Feed;
use crate::tasks::Stop;

/// For frames that state neither their time nor a rate.
const USUAL_FPS: f64 = 10.0;
/// Pictures further apart than this are no series, and their times are ignored.
const LONGEST_GAP_S: f64 = 3600.0;
/// A replay that falls further behind than this slows down, and does not hurry afterwards.
const CATCH_UP_S: f64 = 0.01;
const LOOK_AGAIN: Duration = Duration::from_millis(100);

struct Player<'a> {
    recording: &'a Recording,
    feed: Feed,
    clock: Clock,
    stop: Stop,
    /// When the last frame was due, and the time that its file gave it.
    last: Option<(f64, Option<f64>)>,
    /// The kelvin for each count, kept while the constants stay the same.
    table: Option<((Calibration, Scene), Vec<f64>)>,
    /// Why frames have stopped, if a fault is the reason.
    fault: Option<String>,
}

pub fn play(recording: &Recording, feed: Feed, clock: Clock, stop: Stop) {
    let mut player = Player { recording, feed, clock, stop, last: None, table: None, fault: None };
    while !player.stop.is_asked() {
        let played =
            recording.open().map_err(|fault| player.note(fault)).is_ok_and(|frames| player.play(frames));
        if !played {
            player.wait_until(clock.now_s() + clock.rate(), "the recording holds no frame");
        } else if !recording.repeat {
            player.wait_until(f64::INFINITY, &format!("{} has ended", recording.path.display()));
        }
    }
}

impl Player<'_> {
    /// Says whether any frame was sound.
    fn play(&mut self, footage: Footage) -> bool {
        let mut played = false;
        for shot in footage {
            match shot.map_err(|error| error.to_string()).and_then(|shot| self.recording.admit(shot)) {
                Ok(shot) => {
                    (played, self.fault) = (true, None);
                    self.show(shot);
                }
                Err(fault) => {
                    self.feed.dropped(1);
                    self.note(fault);
                }
            }
            if self.stop.is_asked() {
                break;
            }
        }
        played
    }

    fn show(&mut self, mut shot: Shot) {
        self.correct(&mut shot);
        let due_s = self.last.map_or(0.0, |(due_s, time_s)| due_s + self.period_s(time_s, &shot));
        let due_s = due_s.max(self.clock.now_s() - CATCH_UP_S * self.clock.rate());
        self.wait_until(due_s, "the recording's frames are further apart than `stale_after_s`");
        self.last = Some((due_s, shot.time_s));
        if !self.stop.is_asked() {
            self.feed.deliver_clipped(shot.counts, shot.clip_count, due_s);
        }
    }

    fn period_s(&self, last_time_s: Option<f64>, shot: &Shot) -> f64 {
        let own_s = shot.time_s.zip(last_time_s).map(|(time_s, last_s)| time_s - last_s);
        let own_s = own_s.filter(|&gap_s| gap_s > 0.0 && gap_s <= LONGEST_GAP_S);
        self.recording.fps.map(f64::recip).or(own_s).unwrap_or(shot.fps.unwrap_or(USUAL_FPS).recip())
    }

    fn correct(&mut self, shot: &mut Shot) {
        let (Some(changes), Some(calibration)) = (self.recording.radiometric, shot.calibration()) else {
            return;
        };
        let own = shot.scene.unwrap_or_default();
        let key = (calibration, changes.scene.over(own).unwrap_or(own));
        self.table.take_if(|(known, _)| *known != key);
        let (_, kelvins) = self.table.get_or_insert_with(|| (key, calibration.kelvins(&key.1)));
        if let Some(clip_c) = changes.clip_c {
            shot.clip_count = shot.clip_count.min(calibration.count(clip_c + ZERO_CELSIUS_K));
        }
        for count in shot.counts.iter_mut().chain([&mut shot.clip_count]) {
            *count = (kelvins[usize::from(*count)] / changes.kelvin_per_count).round() as u16;
        }
    }

    /// Only the first of a series of faults is kept and logged.
    fn note(&mut self, fault: String) {
        let fault = self.fault.get_or_insert_with(|| {
            tracing::warn!("{fault}");
            fault
        });
        self.feed.check_age(fault);
    }

    fn wait_until(&mut self, due_s: f64, cause: &str) {
        while self.clock.now_s() < due_s && !self.stop.is_asked() {
            self.feed.check_age(self.fault.as_deref().unwrap_or(cause));
            std::thread::sleep(self.feed.patience(self.clock.until(due_s).min(LOOK_AGAIN)));
        }
    }
}
