use layerloop_control::BedModel;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::bed::{Bed, FULL_V, model};

type Rows = Vec<Vec<f64>>;

/// Unevenly sampled, in a chamber that warms, from a bed that is not at rest.
fn experiment(truth: &BedModel, exponent: f64, samples: usize) -> (Vec<f64>, Rows, Rows) {
    let (mut bed, mut random) = (Bed::new(truth, 1.0, exponent), ChaCha8Rng::seed_from_u64(2));
    bed.celsius.fill(140.0);
    bed.glow_v.fill(4.0);
    let (mut time_s, mut volts, mut celsius) = (Vec::new(), Vec::new(), Vec::new());
    let (mut now_s, mut drives) = (1.7e9, bed.glow_v.clone());
    for sample in 0..samples {
        if sample % 25 == 0 {
            drives.fill_with(|| FULL_V[random.random_range(0..2)]);
        }
        time_s.push(now_s);
        volts.push(drives.clone());
        celsius.push(bed.read());
        let dt_s = random.random_range(0.17..0.23);
        bed.heat(&drives, dt_s);
        bed.ambient_c += 0.02 * dt_s;
        now_s += dt_s;
    }
    (time_s, volts, celsius)
}

#[test]
fn a_noisy_drifting_log_gives_back_the_bed() {
    let one = BedModel { lag_s: 6.0, loss_per_s: vec![0.05], gain_k_per_v_s: vec![vec![0.3]] };
    for truth in [model(3), model(8), BedModel { lag_s: 0.7, ..model(2) }, one] {
        let (time_s, volts, celsius) = experiment(&truth, 1.3, 2000);
        let (found, percent) = BedModel::fit(&time_s, &volts, &celsius).unwrap();
        let worst = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        let gains = found.gain_k_per_v_s.concat();
        let (gain, loss) =
            (worst(&gains, &truth.gain_k_per_v_s.concat()), worst(&found.loss_per_s, &truth.loss_per_s));
        println!(
            "lag {:.3} s, gains within {gain:.4}, losses within {loss:.4}, fit {percent:.1} %",
            found.lag_s
        );
        assert!(
            (found.lag_s / truth.lag_s - 1.0).abs() < 0.1 && gain < 0.015 && loss < 0.002 && percent > 90.0
        );
        assert!(gains.iter().all(|&gain| gain >= 0.0));
    }
}

#[test]
fn drift_that_no_heater_caused_earns_no_fit() {
    let (time_s, volts, _) = experiment(&model(3), 1.0, 1000);
    let (_, _, celsius) =
        experiment(&BedModel { gain_k_per_v_s: vec![vec![0.0; 9]; 9], ..model(3) }, 1.0, 1000);
    assert!(BedModel::fit(&time_s, &volts, &celsius).unwrap().1 < 10.0);
}

#[test]
fn an_unusable_log_is_refused_with_its_cause() {
    let (time_s, volts, celsius) = experiment(&model(3), 1.0, 1000);
    let refusal = |time_s: &[f64], volts: &[Vec<f64>], celsius: &[Vec<f64>]| {
        BedModel::fit(time_s, volts, celsius).unwrap_err()
    };
    let edited = |rows: &Rows, edit: fn(&mut Vec<f64>)| {
        let mut rows = rows.clone();
        rows.iter_mut().for_each(edit);
        rows
    };
    assert!(refusal(&[], &[], &[]).contains("at least one"));
    assert!(refusal(&time_s, &volts[1..], &celsius).contains("drives"));
    assert!(refusal(&time_s[..20], &volts[..20], &celsius[..20]).contains("longer"));
    assert!(refusal(&[0.0; 1000], &volts, &celsius).contains("sample 2"));
    assert!(refusal(&time_s, &edited(&volts, |row| row[3] = row[1]), &celsius).contains("heater 4"));
    assert!(refusal(&time_s, &edited(&volts, |row| row[0] = 0.1), &celsius).contains("heater 1"));
    assert!(refusal(&time_s, &volts, &edited(&celsius, |row| row[0] = f64::NAN)).contains("missing"));
    assert!(refusal(&time_s, &volts, &edited(&celsius, |row| row[0] *= 1e200)).contains("too large"));
    assert!(refusal(&time_s, &volts, &edited(&celsius, |row| row.fill(20.0))).contains("follows a heater"));
}
