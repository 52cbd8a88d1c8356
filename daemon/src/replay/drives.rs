//! A loop's recorded outputs beside its replayed ones.

use serde::Serialize;

const MOST_ROWS: usize = 24;

#[derive(Serialize)]
pub struct DriveRow {
    pub elapsed_s: f64,
    pub recorded_v: Vec<f64>,
    /// None while the replayed loop gives none, as after a trip.
    pub replayed_v: Option<Vec<f64>>,
}

#[derive(Default)]
pub struct Drives {
    /// What the replayed loop last asked for.
    pub replayed_v: Option<Vec<f64>>,
    pub rows: Vec<DriveRow>,
    pub largest_difference_v: Option<f64>,
    count: u64,
    /// How often every other row has been thrown out.
    halvings: u32,
}

impl Drives {
    pub fn compare(&mut self, elapsed_s: f64, recorded_v: Vec<f64>) {
        let differences =
            self.replayed_v.iter().flatten().zip(&recorded_v).map(|(new, old)| (new - old).abs());
        self.largest_difference_v = differences.chain(self.largest_difference_v).reduce(f64::max);
        if self.count.trailing_zeros() >= self.halvings {
            self.rows.push(DriveRow { elapsed_s, recorded_v, replayed_v: self.replayed_v.clone() });
        }
        if self.rows.len() > MOST_ROWS {
            self.rows = std::mem::take(&mut self.rows).into_iter().step_by(2).collect();
            self.halvings += 1;
        }
        self.count += 1;
    }
}
