//! A primal-dual interior-point search for the start and the speeds. Every iterate keeps the motion's limits.

use nalgebra::Matrix3;

use super::course::{Place, Spot};
use super::limits::{Edge, Limit};
use super::newton::{self, Stage, Unknowns};
use super::problem::{Point, Problem};

/// The search ends this near to the least squared error: as a share of it, and in K² for each spot.
const TOLERANCE: f64 = 1e-4;
const TOLERANCE_K2: f64 = 1e-7;
/// Nor does it polish the error further than this share of what the misses cost.
const MISS_TOLERANCE: f64 = 1e-6;
const MOST_STEPS: usize = 400;
const BARRIER_FALL: f64 = 0.2;
/// The barrier falls once a step promises less than this share of the gap that it leaves.
const CENTRED: f64 = 0.05;
/// A step goes no more than this share of the way to a limit, and must gain this share of what its slope promises.
const TO_LIMIT: f64 = 0.99;
const GAIN: f64 = 1e-3;
const HALVINGS: i32 = 24;
/// A multiplier stays within this factor of the barrier's own pull.
const PULL_RANGE: f64 = 100.0;

/// A limit or an edge of the window, as Newton's step sees it.
struct Wall {
    stretch: usize,
    normal: Unknowns,
    slack: f64,
    /// Zero for a hard limit.
    give: f64,
}

impl Wall {
    fn bend(&self, pull: f64) -> f64 {
        1.0 / (self.slack / pull + self.give)
    }
}

pub(super) struct Search<'a> {
    problem: &'a Problem<'a>,
    limits: &'a [Limit],
    weight: f64,
    barrier: f64,
}

impl Search<'_> {
    /// From a start and squares inside `limits`, with this weight on the square of a miss.
    pub fn run(problem: &Problem, limits: &[Limit], weight: f64, (start_s, squares): (f64, &[f64])) -> Point {
        let mut search = Search { problem, limits, weight, barrier: 0.0 };
        search.descend(search.point(start_s, squares.into()))
    }

    fn descend(&mut self, mut point: Point) -> Point {
        let problem = self.problem;
        let count = (self.limits.len() + problem.beyond_k(&point).count()) as f64;
        self.barrier = (problem.errors_k2(&point) + self.weight * problem.misses_k2(&point) + 1.0) / count;
        let mut pulls: Vec<f64> = Vec::new();
        for _ in 0..MOST_STEPS {
            let (stages, walls) = self.model(&point, &mut pulls);
            let mut gained = 0.0;
            if let Some((changes, slope)) = newton::step(&stages) {
                for (wall, pull) in walls.iter().zip(&mut pulls) {
                    let nearer = wall.normal.dot(&changes[wall.stretch]);
                    *pull = (self.barrier / wall.slack + wall.bend(*pull) * nearer).max(0.1 * *pull);
                }
                if let Some(next) = self.along(&point, &changes, slope) {
                    (point, gained) = (next, -slope);
                }
            }
            let gap_k2 = count * self.barrier;
            if gained <= CENTRED * gap_k2 {
                let near_k2 =
                    TOLERANCE * problem.errors_k2(&point) + TOLERANCE_K2 * problem.spots.len() as f64;
                if gap_k2 <= near_k2 + MISS_TOLERANCE * self.weight * problem.misses_k2(&point) {
                    break;
                }
                self.barrier *= BARRIER_FALL;
            }
        }
        point
    }

    fn point(&self, start_s: f64, squares: Vec<f64>) -> Point {
        let Problem { course, spots, places, .. } = self.problem;
        let land = |(spot, after_s): (&Spot, f64)| spot.curve.celsius(start_s + after_s);
        // Only the first stretch has a limit on its time.
        let slack = |Limit { stretch, normal, bound }: &Limit| {
            bound - normal.dot(&Unknowns::new(start_s, squares[*stretch], squares[stretch + 1]))
        };
        let landing_c = spots.iter().zip(course.times_s(places, &squares)).map(land).collect();
        Point { start_s, landing_c, slacks: self.limits.iter().map(slack).collect(), squares }
    }

    fn cost(&self, point: &Point) -> f64 {
        let Self { problem, weight, barrier, .. } = *self;
        let (speed_weight, time_weight) = problem.weights();
        let knots = problem.course.knots.iter().zip(&point.squares);
        let changes: f64 = knots.map(|(knot, square)| (square.sqrt() / knot.usual_mm_s - 1.0).powi(2)).sum();
        let edges = problem.beyond_k(point).map(|it| Edge::new(it.2, weight, barrier).cost(weight, barrier));
        problem.errors_k2(point) + time_weight * point.start_s + speed_weight * changes + edges.sum::<f64>()
            - barrier * point.slacks.iter().map(|slack| slack.ln()).sum::<f64>()
    }

    /// The longest step that keeps the limits and lowers the cost.
    fn along(&self, from: &Point, changes: &[Unknowns], slope: f64) -> Option<Point> {
        let used = |(limit, slack): (&Limit, &f64)| limit.normal.dot(&changes[limit.stretch]) / slack;
        let longest = TO_LIMIT / self.limits.iter().zip(&from.slacks).map(used).fold(TO_LIMIT, f64::max);
        let before = self.cost(from);
        (0..HALVINGS).map(|halvings| longest * 0.5f64.powi(halvings)).find_map(|length| {
            let by = std::iter::once(changes[0].y).chain(changes.iter().map(|change| change.z));
            let squares = from.squares.iter().zip(by).map(|(square, by)| square + length * by).collect();
            let point = self.point(from.start_s + length * changes[0].x, squares);
            (self.cost(&point) < before + GAIN * length * slope).then_some(point)
        })
    }

    /// The cost to second order, less any bend that is not convex. `pulls` are the walls' multipliers.
    fn model(&self, point: &Point, pulls: &mut Vec<f64>) -> (Vec<Stage>, Vec<Wall>) {
        let (Problem { course, spots, places, target }, squares) = (self.problem, &point.squares);
        let timing = |place: Place| course.lapse(place, squares).gradient().insert_row(0, 1.0);
        let stage = |stretch| {
            let passage = timing(Place { stretch, share: 1.0 });
            Stage { gradient: Unknowns::zeros(), hessian: Matrix3::zeros(), passage }
        };
        let mut stages: Vec<_> = (0..course.stretches()).map(stage).collect();
        let mut warmings = Vec::with_capacity(spots.len());
        for ((Spot { curve, .. }, place), celsius) in spots.iter().zip(*places).zip(&point.landing_c) {
            let (error_k, excess_k) = (celsius - target.best_c, celsius - curve.asymptote_c);
            let warming = -curve.rate_per_s * excess_k * timing(*place);
            let bend = 2.0 * (1.0 + error_k / excess_k).clamp(0.2, 100.0);
            stages[place.stretch].add(&warming, 2.0 * error_k, if bend.is_nan() { 2.0 } else { bend });
            warmings.push(warming);
        }
        let hard = self.limits.iter().zip(&point.slacks);
        let hard =
            hard.map(|(&Limit { stretch, normal, .. }, &slack)| Wall { stretch, normal, slack, give: 0.0 });
        let edges = self.problem.beyond_k(point).map(|(spot, way, beyond_k)| Wall {
            stretch: places[spot].stretch,
            normal: way * warmings[spot],
            slack: Edge::new(beyond_k, self.weight, self.barrier).slack_k,
            give: 0.5 / self.weight,
        });
        let walls: Vec<_> = hard.chain(edges).collect();
        if pulls.is_empty() {
            pulls.extend(walls.iter().map(|wall| self.barrier / wall.slack));
        }
        for (wall, pull) in walls.iter().zip(pulls) {
            let own = self.barrier / wall.slack;
            *pull = pull.max(own / PULL_RANGE).min(own * PULL_RANGE);
            stages[wall.stretch].add(&wall.normal, own, wall.bend(*pull));
        }
        self.add_motion(&mut stages, squares);
        (stages, walls)
    }

    /// The weights on the start and the speeds, and the bend of each stretch's time in its squares.
    fn add_motion(&self, stages: &mut [Stage], squares: &[f64]) {
        let (course, (speed_weight, time_weight)) = (self.problem.course, self.problem.weights());
        let mut delay_cost = 0.0;
        for (stretch, stage) in stages.iter_mut().enumerate().rev() {
            delay_cost += stage.gradient.x;
            let bend = delay_cost.max(0.0) * course.lapse(Place { stretch, share: 1.0 }, squares).hessian();
            stage.hessian += bend.insert_row(0, 0.0).insert_column(0, 0.0);
        }
        stages[0].gradient.x += time_weight;
        for (index, (knot, square)) in course.knots.iter().zip(squares).enumerate() {
            let (along, pace) = (if index == 0 { Unknowns::y() } else { Unknowns::z() }, 1.0 / square.sqrt());
            let weight = speed_weight / knot.usual_mm_s;
            let (slope, bend) = (weight * (1.0 / knot.usual_mm_s - pace), 0.5 * weight * pace.powi(3));
            stages[index.saturating_sub(1)].add(&along, slope, bend);
        }
    }
}
