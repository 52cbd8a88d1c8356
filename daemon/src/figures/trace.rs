//! A series of any length in bounded memory. Each run of points gives its lowest and highest, so no peak is lost.

const MOST_RUNS: usize = 600;
const MOST_PATH_POINTS: usize = 4000;
/// Beyond this a value is no measurement, and an axis cannot be ruled.
pub const LARGEST: f64 = 1e15;

#[derive(Clone, Debug, Default)]
pub struct Trace {
    /// The lowest and highest point of each run.
    runs: Vec<[[f64; 2]; 2]>,
    /// A run has two to this power points.
    doublings: u32,
    count: u64,
}

fn merge([low, high]: [[f64; 2]; 2], [other_low, other_high]: [[f64; 2]; 2]) -> [[f64; 2]; 2] {
    [
        if other_low[1] < low[1] { other_low } else { low },
        if other_high[1] >= high[1] { other_high } else { high },
    ]
}

impl Trace {
    /// A path that may turn back on itself. It keeps its order, and a long one is thinned evenly.
    pub fn path(points: &[[f64; 2]]) -> Self {
        let thinned =
            points.iter().step_by(points.len().div_ceil(MOST_PATH_POINTS).max(1)).chain(points.last());
        let known = thinned.filter(|point| point.iter().all(|value| value.abs() < LARGEST));
        let runs: Vec<_> = known.map(|point| [*point; 2]).collect();
        Self { count: runs.len() as u64, runs, doublings: 0 }
    }

    pub fn push(&mut self, point: [f64; 2]) {
        if !point.iter().all(|value| value.abs() < LARGEST) {
            return;
        }
        if self.count == (MOST_RUNS as u64) << self.doublings {
            self.runs =
                self.runs.as_chunks().0.iter().map(|[first, second]| merge(*first, *second)).collect();
            self.doublings += 1;
        }
        match self.runs.get_mut((self.count >> self.doublings) as usize) {
            Some(run) => *run = merge(*run, [point; 2]),
            None => self.runs.push([point; 2]),
        }
        self.count += 1;
    }

    pub fn points(&self) -> Vec<[f64; 2]> {
        let in_order =
            |&[low, high]: &[[f64; 2]; 2]| if low[0] <= high[0] { [low, high] } else { [high, low] };
        let mut points: Vec<_> = self.runs.iter().flat_map(in_order).collect();
        points.dedup();
        points
    }
}

impl FromIterator<[f64; 2]> for Trace {
    fn from_iter<I: IntoIterator<Item = [f64; 2]>>(points: I) -> Self {
        let mut trace = Self::default();
        points.into_iter().for_each(|point| trace.push(point));
        trace
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_days_of_seconds_shrink_and_keep_a_lone_peak_and_a_lone_dip() {
        let value = |second| match second {
            77_777 => 900.0,
            77_778 => f64::NAN,
            200_001 => -5.0,
            _ => 150.0,
        };
        let points =
            (0..259_200).map(|second| [f64::from(second), value(second)]).collect::<Trace>().points();
        assert!(points.len() <= 2 * MOST_RUNS && points.is_sorted_by_key(|point| point[0]));
        assert!(points.contains(&[77_777.0, 900.0]) && points.contains(&[200_001.0, -5.0]));
        assert_eq!([points[0][0], points[points.len() - 1][0]], [0.0, 259_199.0]);
    }
}
