//! A change to one layer's moves, as functions of the length of bead laid so far.

/// Knots of distance and value, in order of distance and joined by straight lines. Empty leaves the job as it is.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Along(pub Vec<[f64; 2]>);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reshape {
    pub speed_mm_s: Along,
    /// A factor on the extrusion per millimetre.
    pub flow: Along,
    /// The extrusion added so far.
    pub extra_mm: Along,
    /// In X and Y.
    pub shift_mm: [Along; 2],
    /// In Z, for the whole layer.
    pub raise_mm: f64,
}

impl Along {
    /// Beyond its ends it keeps their values, and it is zero if it is empty.
    pub fn at(&self, distance_mm: f64) -> f64 {
        let next = self.0.partition_point(|knot| knot[0] <= distance_mm);
        match (self.0[..next].last(), self.0.get(next)) {
            (Some([from_mm, from]), Some([to_mm, to])) => {
                from + (to - from) * (distance_mm - from_mm) / (to_mm - from_mm)
            }
            (Some(knot), None) | (None, Some(knot)) => knot[1],
            (None, None) => 0.0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The distances of the knots that lie strictly between two.
    pub(crate) fn knots_within(&self, [from_mm, to_mm]: [f64; 2]) -> impl Iterator<Item = f64> + '_ {
        let first = self.0.partition_point(|knot| knot[0] <= from_mm);
        self.0[first..].iter().map(|knot| knot[0]).take_while(move |knot_mm| *knot_mm < to_mm)
    }
}

impl Reshape {
    pub fn curves(&self) -> [&Along; 5] {
        [&self.speed_mm_s, &self.flow, &self.extra_mm, &self.shift_mm[0], &self.shift_mm[1]]
    }
}
