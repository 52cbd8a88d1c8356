//! Newton's step along a path, in one pass back and one forward: dynamic programming on a quadratic model.

use nalgebra::{Matrix2, Matrix2x3, Matrix3, Vector2, Vector3};

/// A stretch's unknowns: the time at its start, and the square of the speed at its start and at its end.
pub(super) type Unknowns = Vector3<f64>;

/// One stretch's cost, to second order in the changes of its unknowns.
#[derive(Clone)]
pub(super) struct Stage {
    pub gradient: Unknowns,
    pub hessian: Matrix3<f64>,
    /// The gradient of the time at its end.
    pub passage: Unknowns,
}

impl Stage {
    /// Adds a cost with this slope and bend in a quantity whose gradient is `along`.
    pub fn add(&mut self, along: &Unknowns, slope: f64, bend: f64) {
        self.gradient += slope * along;
        self.hessian += (bend * along) * along.transpose();
    }

    /// From its unknowns to the first two of the next stretch.
    fn onward(&self) -> Matrix2x3<f64> {
        Matrix2x3::new(self.passage.x, self.passage.y, self.passage.z, 0.0, 0.0, 1.0)
    }
}

/// The change in each stretch's unknowns, and the slope of the cost along it. None unless that goes downhill.
pub(super) fn step(stages: &[Stage]) -> Option<(Vec<Unknowns>, f64)> {
    // The least cost from a knot onwards, by the changes in the time and the square there.
    let (mut gradient, mut hessian) = (Vector2::zeros(), Matrix2::zeros());
    let mut rules = Vec::with_capacity(stages.len());
    for stage in stages.iter().rev() {
        let onward = stage.onward();
        let slopes = stage.gradient + onward.transpose() * gradient;
        let bends = stage.hessian + onward.transpose() * hessian * onward;
        let coupling = Vector2::new(bends.m13, bends.m23);
        let (gain, offset) = (-coupling / bends.m33, -slopes.z / bends.m33);
        gradient = slopes.xy() + coupling * offset;
        hessian = Matrix2::new(bends.m11, bends.m12, bends.m12, bends.m22) + coupling * gain.transpose();
        rules.push((gain, offset));
    }
    let (mut change, mut slope) = (-hessian.cholesky()?.solve(&gradient), 0.0);
    let follow = |(stage, (gain, offset)): (&Stage, &(Vector2<f64>, f64))| {
        let changes = change.push(gain.dot(&change) + offset);
        change = stage.onward() * changes;
        slope += stage.gradient.dot(&changes);
        changes
    };
    let changes = stages.iter().zip(rules.iter().rev()).map(follow).collect();
    (slope < 0.0).then_some((changes, slope))
}
