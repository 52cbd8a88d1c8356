//! Minimises a sum of hinges over a chain of unknowns, by Mehrotra's interior-point method.
//!
//! A hinge costs nothing up to a point, and rises in a straight line beyond it. Nearly all of them join only two
//! neighbours in the chain, so a step is one tridiagonal solve, and the time grows in proportion to the length.

use layerloop_control::Banded;

const MOST_ITERATIONS: usize = 100;
/// What each hinge may be from its optimum as a share of its size, at the start and in the end.
const GAPS: [f64; 2] = [0.3, 2e-4];

/// `slopes[0] * x[at - 1] + slopes[1] * x[at] + offset`. Before the first unknown there is zero.
#[derive(Clone, Copy)]
pub(crate) struct Line {
    pub at: usize,
    pub slopes: [f64; 2],
    pub offset: f64,
    /// What counts as a large value.
    pub size: f64,
}

impl Line {
    pub fn scaled(self, by: f64, offset: f64) -> Self {
        Self { slopes: self.slopes.map(|slope| by * slope), offset: by * self.offset + offset, ..self }
    }

    /// Vectors begin with the zero that comes before the first unknown.
    fn change(&self, x: &[f64]) -> f64 {
        self.slopes[0] * x[self.at] + self.slopes[1] * x[self.at + 1]
    }

    fn add_to(&self, sum: &mut [f64], weight: f64) {
        sum[self.at] += weight * self.slopes[0];
        sum[self.at + 1] += weight * self.slopes[1];
    }
}

/// The argument is `over - under`, and `pull` is the slope of the cost there, between zero and `weight`.
#[derive(Clone, Copy, Default)]
struct Hinge {
    weight: f64,
    /// What counts as a large argument.
    size: f64,
    over: f64,
    under: f64,
    pull: f64,
    /// One over `pull`, and over what is left of `weight`.
    inverses: [f64; 2],
    /// A step changes `pull` by `stiffness * (the argument's change + bias)`.
    stiffness: f64,
    bias: f64,
    /// What the step is to make of `under`, with `pull` held, and the same for `over`.
    aims: [f64; 2],
    /// In `under`, `over` and `pull`.
    step: [f64; 3],
}

impl Hinge {
    /// On the central path, where `under * pull` and `over * (weight - pull)` are both the first gap.
    fn new(argument: f64, weight: f64, size: f64) -> Self {
        let near = 2.0 * GAPS[0] * size / weight;
        let smaller = 0.5 * (near + near * near / (argument.hypot(near) + argument.abs()));
        let (over, under) = (smaller + argument.max(0.0), smaller + (-argument).max(0.0));
        Self { weight, size, over, under, pull: weight * over / (over + under), ..Self::default() }
    }

    fn gap_after(&self, [primal, dual]: [f64; 2]) -> f64 {
        let pull = self.pull + dual * self.step[2];
        let (under, over) = (self.under + primal * self.step[0], self.over + primal * self.step[1]);
        (under * pull + over * (self.weight - pull)) / self.size
    }

    fn linearise(&mut self) {
        self.inverses = [self.pull.recip(), (self.weight - self.pull).recip()];
        self.stiffness = (self.under * self.inverses[0] + self.over * self.inverses[1]).recip();
        self.step = [0.0; 3];
    }

    /// Corrects for the curvature that the last step has shown. Gives the pull that holding still would lead to.
    fn aim(&mut self, gap: f64) -> f64 {
        let ([under, over, pull], gap) = (self.step, gap * self.size);
        self.aims = [(gap - under * pull) * self.inverses[0], (gap + over * pull) * self.inverses[1]];
        self.bias = (self.aims[0] - self.under) - (self.aims[1] - self.over);
        self.pull + self.stiffness * self.bias
    }

    /// Raises `crowding` to one over the longest primal and dual steps that keep everything positive.
    fn follow(&mut self, change: f64, crowding: &mut [f64; 2]) {
        let pull = self.stiffness * (change + self.bias);
        let shares = [pull * self.inverses[0], -pull * self.inverses[1]];
        let under = self.aims[0] - self.under * (1.0 + shares[0]);
        let over = self.aims[1] - self.over * (1.0 + shares[1]);
        self.step = [under, over, pull];
        for (step, value) in [(under, self.under), (over, self.over)] {
            if -step > crowding[0] * value {
                crowding[0] = -step / value;
            }
        }
        for share in shares {
            if -share > crowding[1] {
                crowding[1] = -share;
            }
        }
    }
}

pub(crate) struct Hinges {
    /// The slope of the cost's straight part.
    slopes: Vec<f64>,
    /// The slopes of one sum over the whole chain.
    total: Vec<f64>,
    lines: Vec<Line>,
    /// One for each line, and in the end two for the sum.
    hinges: Vec<Hinge>,
}

impl Hinges {
    pub fn new(unknowns: usize) -> Self {
        let (slopes, total) = (vec![0.0; unknowns + 1], vec![0.0; unknowns + 1]);
        Self {
            slopes,
            total,
            lines: Vec::with_capacity(8 * unknowns),
            hinges: Vec::with_capacity(8 * unknowns + 2),
        }
    }

    /// Charges `weight` for each unit by which the line is above zero.
    pub fn above(&mut self, line: Line, weight: f64) {
        self.lines.push(line);
        self.hinges.push(Hinge { weight, size: line.size, ..Hinge::default() });
    }

    /// The same, with a weight for below and one for above.
    pub fn either_way(&mut self, line: Line, [below, above]: [f64; 2]) {
        self.above(line, below + above);
        line.add_to(&mut self.slopes, -below);
    }

    pub fn add_to_total(&mut self, line: Line) {
        line.add_to(&mut self.total, 1.0);
    }

    /// Charges `weight` for each unit by which the total is outside `range` too. The search starts from `x`, which
    /// begins with the zero. However the search ends, the result costs no more than all zeros do.
    pub fn minimise(mut self, mut x: Vec<f64>, range: [f64; 2], weight: f64) -> Vec<f64> {
        for (line, hinge) in self.lines.iter().zip(&mut self.hinges) {
            *hinge = Hinge::new(line.change(&x) + line.offset, hinge.weight, hinge.size);
        }
        let total: f64 = x.iter().zip(&self.total).map(|(x, slope)| x * slope).sum();
        let ends = [total - range[1], range[0] - total];
        self.hinges.extend(ends.map(|argument| Hinge::new(argument, weight, range[1] - range[0])));
        let mut gap = GAPS[0];
        for _ in 0..MOST_ITERATIONS {
            let Some((step, [primal, dual])) = self.step(gap) else { break };
            x.iter_mut().zip(step).for_each(|(x, step)| *x += primal * step);
            gap = self.gap_after([primal, dual]);
            for hinge in &mut self.hinges {
                hinge.under += primal * hinge.step[0];
                hinge.over += primal * hinge.step[1];
                hinge.pull += dual * hinge.step[2];
            }
            if gap < GAPS[1] {
                break;
            }
        }
        let zeros = vec![0.0; x.len()];
        let is_better = self.cost(&x, range, weight) < self.cost(&zeros, range, weight);
        if is_better { x } else { zeros }.split_off(1)
    }

    fn cost(&self, x: &[f64], [least, most]: [f64; 2], weight: f64) -> f64 {
        let along = |slopes: &[f64]| x.iter().zip(slopes).map(|(x, slope)| x * slope).sum::<f64>();
        let hinges = self.lines.iter().zip(&self.hinges);
        let hinged: f64 =
            hinges.map(|(line, hinge)| hinge.weight * (line.change(x) + line.offset).max(0.0)).sum();
        let total = along(&self.total);
        along(&self.slopes) + hinged + weight * (total - most).max(least - total).max(0.0)
    }

    fn gap_after(&self, lengths: [f64; 2]) -> f64 {
        self.hinges.iter().map(|hinge| hinge.gap_after(lengths)).sum::<f64>() / (2 * self.hinges.len()) as f64
    }

    /// A direction, and how far to go along it in the primal and in the dual.
    fn step(&mut self, gap: f64) -> Option<(Vec<f64>, [f64; 2])> {
        let (size, lines) = (self.slopes.len(), self.lines.len());
        self.hinges.iter_mut().for_each(Hinge::linearise);
        let mut rows = vec![[0.0; 2]; size];
        for (&Line { at, slopes: [before, own], .. }, hinge) in self.lines.iter().zip(&self.hinges) {
            rows[at][0] += hinge.stiffness * before * before;
            rows[at + 1][0] += hinge.stiffness * own * own;
            rows[at + 1][1] += hinge.stiffness * before * own;
        }
        // Nothing moves the zero at the start.
        (rows[0][0], rows[1][1], self.total[0]) = (1.0, 0.0, 0.0);
        let factor = Banded::from_fn(size, 1, |row, column| rows[row][row - column]).cholesky()?;
        // The total joins every unknown to every other, which Sherman and Morrison's formula takes care of.
        let along_total = |x: &[f64]| x.iter().zip(&self.total).map(|(x, slope)| x * slope).sum::<f64>();
        let spread = factor.solve(self.total.clone());
        let give =
            (self.hinges[lines].stiffness + self.hinges[lines + 1].stiffness).recip() + along_total(&spread);

        let mut aimed_gap = 0.0;
        let mut found = None;
        for is_predictor in [true, false] {
            let (own, ends) = self.hinges.split_at_mut(lines);
            let total_pull = ends[0].aim(aimed_gap) - ends[1].aim(aimed_gap);
            let mut downhill: Vec<f64> = self
                .slopes
                .iter()
                .zip(&self.total)
                .map(|(slope, total)| -slope - total_pull * total)
                .collect();
            for (line, hinge) in self.lines.iter().zip(own.iter_mut()) {
                line.add_to(&mut downhill, -hinge.aim(aimed_gap));
            }
            downhill[0] = 0.0;
            let mut step = factor.solve(downhill);
            let held = along_total(&step) / give;
            step.iter_mut().zip(&spread).for_each(|(step, spread)| *step -= held * spread);
            let total = Some(along_total(&step)).filter(|total| total.is_finite())?;
            let mut crowding = [0.0; 2];
            self.lines
                .iter()
                .zip(own)
                .for_each(|(line, hinge)| hinge.follow(line.change(&step), &mut crowding));
            ends[0].follow(total, &mut crowding);
            ends[1].follow(-total, &mut crowding);
            let lengths = crowding.map(|crowding| (0.99 / crowding).min(1.0));
            if is_predictor {
                aimed_gap = gap * (self.gap_after(lengths) / gap).powi(3).min(1.0);
                // The curvature of a step that cannot be taken would throw the corrector far off.
                let [primal, dual] = lengths;
                for Hinge { step, .. } in &mut self.hinges {
                    *step = [primal * step[0], primal * step[1], dual * step[2]];
                }
            }
            found = Some((step, lengths));
        }
        found
    }
}
