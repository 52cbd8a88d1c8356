use layerloop_control::{Banded, Outcome, Quadratic, minimise_in_box};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// A sum of squares of random runs of `band + 1` neighbours.
fn problem(size: usize, band: usize, seed: u64) -> Quadratic {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut hessian = Banded::from_fn(size, band, |row, column| 0.01 * f64::from(row == column));
    for first in 0..size {
        let run: Vec<f64> = (0..=band).map(|_| random.random_range(-0.5..1.0)).collect();
        for (a, left) in run.iter().enumerate() {
            run[..=a]
                .iter()
                .enumerate()
                .for_each(|(b, right)| hessian.add(first + a, first + b, left * right));
        }
    }
    Quadratic { hessian, linear: (0..size).map(|_| random.random_range(-2.0..2.0)).collect() }
}

#[test]
fn cholesky_undoes_a_product_at_any_band() {
    for (size, band) in [(0, 0), (1, 5), (7, 0), (30, 3), (30, 30)] {
        let Quadratic { hessian, linear } = problem(size, band, 0);
        let product = hessian.times(&linear);
        for (row, value) in product.iter().enumerate() {
            assert!(
                (value - (0..size).map(|column| hessian.get(row, column) * linear[column]).sum::<f64>())
                    .abs()
                    < 1e-12
            );
        }
        let found = hessian.cholesky().unwrap().solve(product);
        assert!(found.iter().zip(&linear).all(|(a, b)| (a - b).abs() < 1e-9));
    }
}

#[test]
fn no_unknown_can_improve_on_the_answer_and_a_warm_start_keeps_it() {
    for (seed, (size, band)) in (0..).zip([(40, 40); 20].into_iter().chain([(5000, 8)])) {
        let (cost, mut x) = (problem(size, band, seed), vec![0.0; size]);
        let kinds =
            [[-1.0, 1.0], [0.0, f64::INFINITY], [-0.2, 0.1], [0.3, 0.3], [f64::NEG_INFINITY, f64::INFINITY]];
        let bounds: Vec<_> = kinds.into_iter().cycle().take(size).collect();
        let outcome = minimise_in_box(&cost, &bounds, &mut x, 1e-9, 100);
        assert!(matches!(outcome, Outcome::Solved { .. }), "{outcome:?} at {size}");
        for (((product, linear), x), [low, high]) in
            cost.hessian.times(&x).iter().zip(&cost.linear).zip(&x).zip(&bounds)
        {
            assert!(((x - product - linear).clamp(*low, *high) - x).abs() < 1e-7);
        }
        assert_eq!(minimise_in_box(&cost, &bounds, &mut x, 1e-9, 100), Outcome::Solved { iterations: 0 });
    }
}

#[test]
fn a_search_that_fails_says_why() {
    let solve =
        |cost: &Quadratic, bounds, most| minimise_in_box(cost, &[bounds; 40], &mut [0.0; 40], 1e-9, most);
    let cost = problem(40, 5, 0);
    assert_eq!(solve(&cost, [-1.0, 1.0], 1), Outcome::OutOfIterations);
    assert_eq!(solve(&cost, [1.0, -1.0], 50), Outcome::IllPosed);
    assert_eq!(solve(&cost, [f64::NAN, 1.0], 50), Outcome::IllPosed);
    assert_eq!(
        solve(&Quadratic { hessian: Banded::zeros(40, 2), ..cost }, [-1.0, 1.0], 50),
        Outcome::IllPosed
    );
}
