//! Bounds on how a loop may rewrite a layer's moves.

use layerloop_toolpath::{Along, Layer, Reshape};

use crate::machine::Motion;

/// When a loop hears of a layer, and whether the machine waits for its answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Timing {
    /// A layer early. The latest answer counts, and nothing waits.
    Latest,
    /// A layer early, and the layer waits for an answer.
    Ahead,
    /// Once the head has stopped after the layer below, and the layer waits for an answer.
    AfterLayer,
}

/// What a loop may do to a layer. Its speeds are bounded by `[motion]`.
#[derive(Clone, Copy, Debug)]
pub struct Rewriting {
    /// The least and the most.
    pub flow: [f64; 2],
    pub extra_mm_s: [f64; 2],
    /// Each way, in X and in Y.
    pub shift_mm: f64,
    /// Each way: from one layer to the next, and in all.
    pub raise_step_mm: f64,
    pub raise_mm: f64,
    pub timing: Timing,
    pub wait_s: f64,
}

impl Default for Rewriting {
    fn default() -> Self {
        Self {
            flow: [1.0; 2],
            extra_mm_s: [0.0; 2],
            shift_mm: 0.0,
            raise_step_mm: 0.0,
            raise_mm: 0.0,
            timing: Timing::Latest,
            wait_s: 10.0,
        }
    }
}

fn clamped(curve: &Along, [least, most]: [f64; 2]) -> Along {
    Along(curve.0.iter().map(|[distance_mm, value]| [*distance_mm, value.max(least).min(most)]).collect())
}

impl Rewriting {
    /// What is allowed of `asked`, for a layer above one that was raised by `raised_mm`. An error says why none is.
    pub fn allow(
        &self,
        asked: &Reshape,
        layer: &Layer,
        raised_mm: f64,
        motion: &Motion,
    ) -> Result<Reshape, String> {
        let is_sound = |curve: &&Along| {
            curve.0.iter().flatten().all(|value| value.is_finite())
                && curve.0.is_sorted_by_key(|knot| knot[0])
        };
        if !asked.raise_mm.is_finite() || !asked.curves().iter().all(is_sound) {
            return Err("its plan holds something that is not a number, or is out of order".into());
        }
        let mut extra_mm = asked.extra_mm.clone();
        let mut cut_mm = 0.0;
        for (knot, pair) in extra_mm.0.iter_mut().skip(1).zip(asked.extra_mm.0.windows(2)) {
            let (takes_s, added_mm) =
                (layer.time_at(pair[1][0]) - layer.time_at(pair[0][0]), pair[1][1] - pair[0][1]);
            cut_mm += added_mm - added_mm.max(self.extra_mm_s[0] * takes_s).min(self.extra_mm_s[1] * takes_s);
            knot[1] -= cut_mm;
        }
        let raise_mm = asked.raise_mm.max(-self.raise_mm).min(self.raise_mm);
        let raise_mm = raise_mm.max(raised_mm - self.raise_step_mm).min(raised_mm + self.raise_step_mm);
        let allowed = Reshape {
            speed_mm_s: motion
                .speed_mm_s
                .map(|limits| clamped(&asked.speed_mm_s, limits))
                .unwrap_or_default(),
            flow: clamped(&asked.flow, self.flow),
            extra_mm,
            shift_mm: asked.shift_mm.each_ref().map(|shift| clamped(shift, [-self.shift_mm, self.shift_mm])),
            raise_mm,
        };
        let moves_aside = allowed.raise_mm != 0.0 || allowed.shift_mm.iter().any(|shift| !shift.is_empty());
        for stroke in layer.strokes().filter(|_| moves_aside) {
            let [x, y] = allowed.shift_mm.each_ref().map(|shift| shift.at(stroke.laid_mm[1]));
            // The rewriter keeps a travel's Z inside by itself.
            let z = if stroke.bead { allowed.raise_mm } else { 0.0 };
            for (axis, by_mm) in [x, y, z].into_iter().enumerate() {
                let (travel, mm) = (&motion.travel_mm, stroke.to_mm[axis]);
                if travel.allows(axis, mm) && !travel.allows(axis, mm + by_mm) {
                    return Err(format!(
                        "its plan would take the head to {:.2} mm, outside motion.travel_mm",
                        mm + by_mm
                    ));
                }
            }
        }
        Ok(allowed)
    }
}

#[cfg(test)]
mod tests {
    use layerloop_toolpath::{Layers, Limits, check};

    use super::*;
    use crate::machine::Travel;

    #[test]
    fn every_part_of_a_plan_is_cut_to_its_limit_and_one_that_leaves_the_travel_is_refused() {
        let job = &b"G90\nM83\nG1 X0 Y0 Z1 F600\nG1 X100 E10\n"[..];
        let summary = check(job, Limits::default()).unwrap();
        let layer = Layers::new(job, &summary, Limits::default()).next().unwrap().unwrap();
        let wild = Along(vec![[10.0, 0.0], [20.0, 500.0]]);
        let shift_mm = [wild.clone(), Along::default()];
        let asked =
            Reshape { speed_mm_s: wild.clone(), flow: wild.clone(), extra_mm: wild, shift_mm, raise_mm: 9.0 };
        let limits = Rewriting {
            flow: [0.5, 1.5],
            extra_mm_s: [-4.0, 2.0],
            shift_mm: 1.0,
            raise_step_mm: 0.25,
            raise_mm: 3.0,
            ..Rewriting::default()
        };
        let mut motion = Motion { speed_mm_s: Some([5.0, 20.0]), ..Motion::default() };
        let allowed = limits.allow(&asked, &layer, 1.0, &motion).unwrap();
        let ends = allowed.curves().map(|curve| [10.0, 20.0].map(|mm| (curve.at(mm) * 1e3).round() / 1e3));
        assert_eq!(
            (ends, allowed.raise_mm),
            ([[5.0, 20.0], [0.5, 1.5], [0.0, 2.0], [0.0, 1.0], [0.0; 2]], 1.25)
        );
        assert!(
            limits.allow(&Reshape { raise_mm: f64::NAN, ..asked.clone() }, &layer, 0.0, &motion).is_err()
        );
        motion.travel_mm = Travel { x: Some([0.0, 100.5]), ..Travel::default() };
        assert!(limits.allow(&asked, &layer, 0.0, &motion).unwrap_err().contains("travel_mm"));
    }
}
