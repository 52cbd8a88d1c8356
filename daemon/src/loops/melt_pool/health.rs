//! Alarms for the times when the pool is not being watched in full.

use layerloop_api::Priority;

use crate::loops::{Condition, Decision};

const UNWATCHED: &str = "pool_unwatched";
const FRAMES_DROPPED: &str = "frames_dropped";

#[derive(Default)]
pub struct Health {
    /// Why the camera gives no frames, and why the last one could not be scored.
    pub stale: Option<String>,
    pub unscored: Option<String>,
    dropped: u64,
    raised: Vec<&'static str>,
}

impl Health {
    /// `dropped` counts from the build's start. Outside a build nothing is wrong.
    pub fn check(&mut self, camera: &str, dropped: u64, building: bool, out: &mut Vec<Decision>) {
        let unwatched = self.unscored.as_ref().or(self.stale.as_ref()).map(|why| Condition {
            message: format!("The melt pool is not being watched: {why}"),
            action: "Nothing. The build goes on, and a fault would be missed".into(),
            check: "Check the camera, and that the model was made from its frames".into(),
            ..Condition::default()
        });
        let dropping = (dropped > std::mem::replace(&mut self.dropped, dropped)).then(|| Condition {
            priority: Priority::Low,
            message: "Frames of the melt pool are lost before they are scored".into(),
            action: "Counts them, and scores the rest".into(),
            check: "Lower the camera's rate, or stop other work on this computer".into(),
            ..Condition::default()
        });
        for (code, condition) in [(UNWATCHED, unwatched), (FRAMES_DROPPED, dropping)] {
            match (condition.filter(|_| building), self.raised.contains(&code)) {
                (Some(condition), false) => {
                    self.raised.push(code);
                    out.push(Decision::Raise(Condition { code, device: Some(camera.into()), ..condition }));
                }
                (None, true) => {
                    self.raised.retain(|raised| *raised != code);
                    out.push(Decision::Clear(code));
                }
                _ => {}
            }
        }
    }
}
