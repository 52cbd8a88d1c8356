//! Sums in eight running totals, since the compiler may not reorder a single one into vectors.

const LANES: usize = 8;

/// The sum of `term` over the pairs of two slices of one length.
#[inline(always)]
pub fn sum(left: &[f32], right: &[f32], term: impl Fn(f32, f32) -> f32) -> f32 {
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<LANES>(), right.as_chunks::<LANES>());
    let mut totals = [0.0; LANES];
    for (left, right) in left.iter().zip(right) {
        totals = std::array::from_fn(|lane| totals[lane] + term(left[lane], right[lane]));
    }
    let rest: f32 = left_rest.iter().zip(right_rest).map(|(left, right)| term(*left, *right)).sum();
    // Without the barrier the loop above is cut into narrower vectors, to suit this last sum.
    std::hint::black_box(totals).iter().sum::<f32>() + rest
}

/// One instruction, unlike `f32::max` with its rule for NaN.
#[inline(always)]
pub fn larger(left: f32, right: f32) -> f32 {
    if left > right { left } else { right }
}

/// The largest `term` over the pairs of two slices of one length.
#[inline(always)]
pub fn largest(left: &[f32], right: &[f32], term: impl Fn(f32, f32) -> f32) -> f32 {
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<LANES>(), right.as_chunks::<LANES>());
    let mut most = [f32::MIN; LANES];
    for (left, right) in left.iter().zip(right) {
        most = std::array::from_fn(|lane| larger(most[lane], term(left[lane], right[lane])));
    }
    let rest = left_rest.iter().zip(right_rest).map(|(left, right)| term(*left, *right));
    rest.chain(std::hint::black_box(most)).fold(f32::MIN, larger)
}
