//! Plain dynamic programming over a grid of times and speeds, backwards from the last spot.

use layerloop_cooling::{Spot, Target};

const TIMES: usize = 1500;
const SPEEDS: usize = 46;

/// The least mean of `cost` over the spots, with the head at the first from time zero on and at the last by
/// `until_s`. With an acceleration it is constant between two spots; without one, the speed is.
pub fn least(
    spots: &[Spot],
    [slowest, fastest]: [f64; 2],
    acceleration_mm_s2: Option<f64>,
    (until_s, target): (f64, &Target),
    cost: impl Fn(f64) -> f64,
) -> f64 {
    // Even in the square, so that the hardest ramp of the tests lies on the grid.
    let speed = |at: usize| {
        (slowest.powi(2) + (fastest.powi(2) - slowest.powi(2)) * at as f64 / (SPEEDS - 1) as f64).sqrt()
    };
    let tick_s = until_s / TIMES as f64;
    let own = |spot: &Spot| {
        (0..TIMES).map(|tick| cost(spot.curve.celsius(tick as f64 * tick_s))).collect::<Vec<_>>()
    };
    let mut onward = vec![own(&spots[spots.len() - 1]); SPEEDS];
    for pair in spots.windows(2).rev() {
        let (length_mm, here) = (pair[1].distance_mm - pair[0].distance_mm, own(&pair[0]));
        let row = |from: usize| {
            let mut best = vec![f64::MAX; TIMES];
            for (to, onward) in onward.iter().enumerate() {
                let needed = (speed(to).powi(2) - speed(from).powi(2)).abs() / (2.0 * length_mm);
                let mean_mm_s = match acceleration_mm_s2 {
                    Some(most) if needed > most * (1.0 + 1e-9) => continue,
                    Some(_) => 0.5 * (speed(from) + speed(to)),
                    None => speed(to),
                };
                let ticks = length_mm / mean_mm_s / tick_s;
                let part = ticks.fract();
                for ((best, here), later) in
                    best.iter_mut().zip(&here).zip(onward[ticks as usize..].windows(2))
                {
                    *best = best.min(here + (1.0 - part) * later[0] + part * later[1]);
                }
            }
            best
        };
        onward = (0..SPEEDS).map(row).collect();
    }
    let total =
        |(tick, sum): (usize, &f64)| sum / spots.len() as f64 + target.time_weight * tick as f64 * tick_s;
    onward.iter().flat_map(|row| row.iter().enumerate().map(total)).fold(f64::MAX, f64::min)
}
