//! The head's motion along a path. Its unknowns are the squares of the speeds, in which every limit is linear.

use nalgebra::{Matrix2, Vector2};

use crate::Curve;

/// A range of speeds narrower than this share leaves nothing to choose.
const NARROWEST: f64 = 1e-6;

/// A place where the next bead lands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot {
    pub distance_mm: f64,
    /// On the plan's clock.
    pub curve: Curve,
    /// How far inside the window it is to stay. None if it need not.
    pub margin_k: Option<f64>,
}

/// A place where a speed is chosen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Knot {
    pub distance_mm: f64,
    pub fastest_mm_s: f64,
    /// What `speed_weight` draws the speed to.
    pub usual_mm_s: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Course {
    /// In order of distance, and no two at one place.
    pub knots: Vec<Knot>,
    pub slowest_mm_s: f64,
    /// With a limit, the acceleration is constant between two knots. Without one, the speed is.
    pub acceleration_mm_s2: Option<f64>,
    /// The mean squared error, in K², that is worth as much as twice the usual speed all along.
    pub speed_weight: f64,
}

/// So far along the stretch that begins at this knot.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub stretch: usize,
    pub share: f64,
}

/// The time from a stretch's start to a place, as `2 length / (entry speed + speed there)`.
pub(super) struct Lapse {
    length_mm: f64,
    speeds_mm_s: [f64; 2],
    /// How the square of each of those is mixed from the squares at the two knots.
    mixes: [Vector2<f64>; 2],
}

impl Lapse {
    pub fn time_s(&self) -> f64 {
        2.0 * self.length_mm / (self.speeds_mm_s[0] + self.speeds_mm_s[1])
    }

    /// By the squares at the two knots.
    pub fn gradient(&self) -> Vector2<f64> {
        -self.time_s() * self.log_gradient()
    }

    pub fn hessian(&self) -> Matrix2<f64> {
        let (sum_mm_s, slope) = (self.speeds_mm_s[0] + self.speeds_mm_s[1], self.log_gradient());
        let bend = |end: usize| {
            self.mixes[end] * self.mixes[end].transpose() / (4.0 * self.speeds_mm_s[end].powi(3) * sum_mm_s)
        };
        self.time_s() * (2.0 * slope * slope.transpose() + bend(0) + bend(1))
    }

    /// Of the logarithm of the sum of the speeds.
    fn log_gradient(&self) -> Vector2<f64> {
        let [entry, there] = self.speeds_mm_s;
        (self.mixes[0] / entry + self.mixes[1] / there) / (2.0 * (entry + there))
    }
}

impl Course {
    /// From the first knot to each of these distances, with a speed for each knot.
    pub(crate) fn arrivals_s(
        &self,
        distances_mm: impl Iterator<Item = f64>,
        speeds_mm_s: &[f64],
    ) -> Vec<f64> {
        let places: Vec<_> = distances_mm.map(|distance_mm| self.place(distance_mm)).collect();
        self.times_s(&places, &speeds_mm_s.iter().map(|speed| speed * speed).collect::<Vec<_>>())
    }

    pub(super) fn stretches(&self) -> usize {
        self.knots.len().saturating_sub(1)
    }

    pub(super) fn length_mm(&self, stretch: usize) -> f64 {
        self.knots.get(stretch + 1).map_or(0.0, |end| end.distance_mm - self.knots[stretch].distance_mm)
    }

    pub(super) fn has_choice(&self) -> bool {
        self.length_mm(0) > 0.0
            && self.knots.iter().any(|knot| knot.fastest_mm_s > (1.0 + NARROWEST) * self.slowest_mm_s)
    }

    /// The least and the most at a knot, which are never the same.
    pub(super) fn square_limits(&self, knot: usize) -> [f64; 2] {
        let fastest_mm_s = self.knots[knot].fastest_mm_s.max((1.0 + NARROWEST) * self.slowest_mm_s);
        [self.slowest_mm_s.powi(2), fastest_mm_s.powi(2)]
    }

    /// How much the square may change over a stretch: v² = v₀² + 2 a s.
    pub(super) fn most_change(&self, stretch: usize) -> Option<f64> {
        self.acceleration_mm_s2.map(|acceleration| 2.0 * acceleration * self.length_mm(stretch))
    }

    /// Squares that are well inside every limit.
    pub(super) fn inner_squares(&self) -> Vec<f64> {
        let least = self.slowest_mm_s.powi(2);
        if !self.has_choice() {
            return vec![least; self.knots.len()];
        }
        let mut most: Vec<_> = (0..self.knots.len()).map(|knot| self.square_limits(knot)[1]).collect();
        let forwards = (0..self.stretches()).map(|stretch| (stretch, stretch, stretch + 1));
        let backwards = (0..self.stretches()).rev().map(|stretch| (stretch, stretch + 1, stretch));
        for (stretch, from, to) in forwards.chain(backwards) {
            most[to] = most[to].min(most[from] + self.most_change(stretch).unwrap_or(f64::INFINITY));
        }
        most.iter().map(|most| least + (most - least) / 3.0).collect()
    }

    pub(super) fn place(&self, distance_mm: f64) -> Place {
        let before = self.knots.partition_point(|knot| knot.distance_mm < distance_mm);
        let stretch = before.min(self.stretches()).saturating_sub(1);
        let share = (distance_mm - self.knots[stretch].distance_mm) / self.length_mm(stretch);
        Place { stretch, share: if share > 0.0 { share.min(1.0) } else { 0.0 } }
    }

    pub(super) fn lapse(&self, Place { stretch, share }: Place, squares: &[f64]) -> Lapse {
        let ends = Vector2::new(squares[stretch], squares[(stretch + 1).min(self.stretches())]);
        let shares = if self.acceleration_mm_s2.is_some() { [0.0, share] } else { [1.0; 2] };
        let mixes = shares.map(|share| Vector2::new(1.0 - share, share));
        let speeds_mm_s = mixes.map(|mix| mix.dot(&ends).sqrt());
        Lapse { length_mm: share * self.length_mm(stretch), speeds_mm_s, mixes }
    }

    pub(super) fn speed_mm_s(&self, place: Place, squares: &[f64]) -> f64 {
        self.lapse(place, squares).speeds_mm_s[1]
    }

    /// From the first knot to each place.
    pub(super) fn times_s(&self, places: &[Place], squares: &[f64]) -> Vec<f64> {
        let mut knots_s = vec![0.0; self.knots.len()];
        for stretch in 0..self.stretches() {
            knots_s[stretch + 1] =
                knots_s[stretch] + self.lapse(Place { stretch, share: 1.0 }, squares).time_s();
        }
        places.iter().map(|place| knots_s[place.stretch] + self.lapse(*place, squares).time_s()).collect()
    }
}
