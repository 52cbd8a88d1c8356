//! The two caps against the heat of the last fused layer: on the zones above it, and on all the others once one of
//! those has reached the setpoint. They hold from each recoat until the bed is ready.

use std::path::PathBuf;

use layerloop_api::Priority;
use layerloop_drivers::{Section, SettingError};
use layerloop_stats::quantile;
use serde::Deserialize;

use super::masks::Masks;
use super::ready::Ready;
use crate::gate::{Guard, Step};
use crate::loops::{Condition, Context, Decision};

const MASK_UNREADABLE: &str = "mask_unreadable";
/// In periods: how long after a recoat the camera looks for hot zones, and how long a capped zone has to gain
/// `LEAST_GAIN_K` before its cap is lifted.
const LOOK: f64 = 15.0;
const STALL: f64 = 25.0;
const LEAST_GAIN_K: f64 = 1.25;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CapKeys {
    limit_v: f64,
    hot_k: Option<f64>,
    masks: Option<PathBuf>,
    layer: Option<String>,
}

#[derive(Clone, Copy, Default)]
struct Zone {
    fused: bool,
    lifted: bool,
    /// While it is capped and cold: since when, and from what.
    climbing: Option<(f64, f64)>,
}

#[derive(Clone)]
pub struct Caps {
    limit_v: f64,
    hot_k: f64,
    setpoint_c: f64,
    period_s: f64,
    masks: Option<Masks>,
    layer_slot: Option<usize>,
    /// The layer being heated, and when it was spread.
    layer: u32,
    began_s: Option<f64>,
    by_camera: bool,
    reached: bool,
    zones: Vec<Zone>,
}

impl CapKeys {
    pub fn validate(
        &self,
        section: &Section,
        context: &Context,
        guard: &mut Guard,
        spots_px: &[[usize; 2]],
        bed_px: [usize; 4],
    ) -> Result<Caps, SettingError> {
        let [lowest_v, highest_v] = guard.limit_v;
        let inside = lowest_v < self.limit_v && self.limit_v <= highest_v;
        section.require(inside, "caps.limit_v", "must be within the DAC's limit_v")?;
        let hot_k = self.hot_k.unwrap_or(5.0);
        section.positive("caps.hot_k", hot_k)?;
        let layer =
            self.layer.as_ref().map(|name| context.signal(section, "caps.layer", name)).transpose()?;
        Ok(Caps {
            limit_v: self.limit_v,
            hot_k,
            setpoint_c: guard.zones.setpoint_c,
            period_s: guard.zones.period_s,
            masks: self.masks.as_ref().map(|path| Masks::new(section.resolve(path), spots_px, bed_px)),
            layer_slot: layer.map(|signal| guard.listen(signal)),
            layer: 0,
            began_s: None,
            by_camera: true,
            reached: false,
            zones: vec![Zone::default(); spots_px.len()],
        })
    }
}

impl Caps {
    /// `recoated` is what the camera says, which counts where no signal gives the layer.
    pub fn follow(&mut self, step: &Step, recoated: bool, decisions: &mut Vec<Decision>) {
        let counted = self.layer + u32::from(recoated || self.began_s.is_none());
        let told = |slot: usize| step.signals[slot].map_or(self.layer, |layer| layer as u32);
        let layer = self.layer_slot.map_or(counted, told);
        if std::mem::replace(&mut self.layer, layer) == layer && self.began_s.is_some() {
            return;
        }
        (self.began_s, self.reached, self.by_camera) = (Some(step.now_s), false, true);
        self.zones.fill(Zone::default());
        match self.masks.as_ref().map(|masks| masks.fused_below(layer)) {
            None => {}
            Some(Ok(fused)) => {
                self.zones.iter_mut().zip(fused).for_each(|(zone, fused)| zone.fused = fused);
                self.by_camera = false;
                decisions.push(Decision::Clear(MASK_UNREADABLE));
            }
            Some(Err(why)) => decisions.push(Decision::Raise(Condition {
                code: MASK_UNREADABLE,
                priority: Priority::Low,
                message: format!("The mask of the last fused layer cannot be used: {why}"),
                action: "Looks for the hot zones with the camera".into(),
                check: "Check caps.masks".into(),
                ..Condition::default()
            })),
        }
    }

    /// Each zone's cap, if it has one now. Nothing is judged until the blade has `crossed` them all.
    pub fn caps_v(
        &mut self,
        believed_c: &[f64],
        ready: &Ready,
        crossed: bool,
        now_s: f64,
    ) -> Vec<Option<f64>> {
        let Ready { band_k, is_ready, .. } = *ready;
        if !crossed && self.began_s.is_some_and(|began_s| now_s <= began_s + LOOK * self.period_s) {
            self.began_s = Some(now_s);
        }
        let looking = self.began_s.is_some_and(|began_s| now_s <= began_s + LOOK * self.period_s);
        if looking && crossed && self.by_camera {
            // The part may lie under most of the bed, and so under the median.
            let loose_c = quantile(&mut believed_c.to_vec(), 0.25).unwrap_or(f64::INFINITY);
            for (zone, celsius) in self.zones.iter_mut().zip(believed_c) {
                zone.fused |= *celsius >= loose_c + self.hot_k;
            }
        }
        self.reached |=
            crossed && self.zones.iter().zip(believed_c).any(|(zone, c)| zone.fused && *c >= self.setpoint_c);
        let cap = |(zone, &celsius): (&mut Zone, &f64)| {
            let capped = (zone.fused || self.reached) && !zone.lifted;
            let slow = zone.climbing.filter(|(_, from_c)| celsius < from_c + LEAST_GAIN_K);
            let cold = celsius < self.setpoint_c - 0.5 * band_k;
            zone.climbing = (capped && cold).then(|| slow.unwrap_or((now_s, celsius)));
            let stalled = zone.climbing.is_some_and(|(since_s, _)| now_s > since_s + STALL * self.period_s);
            zone.lifted |= stalled || is_ready && !looking;
            capped.then_some(self.limit_v)
        };
        self.zones.iter_mut().zip(believed_c).map(cap).collect()
    }
}
