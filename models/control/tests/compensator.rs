//! The figures of Desai (2019), chapter 2, whose heater has no limits.

use layerloop_control::{Compensator, TransferFunction};

/// The error left, the overshoot in per cent and the time to settle within 2 %, for TF1 and a step of 200.
fn close_the_loop(mut compensator: Compensator) -> [f64; 3] {
    const DT_S: f64 = 1e-4;
    let (mut output, mut rate) = (0.0, 0.0);
    let step = |_| {
        rate += DT_S * (0.01249 * compensator.step(200.0 - output, DT_S) - 0.2758 * rate - 0.01285 * output);
        output += DT_S * rate;
        output
    };
    let outputs: Vec<f64> = (0..600_000).map(step).collect();
    let peak = outputs.iter().copied().fold(0.0, f64::max);
    let unsettled = outputs.iter().rposition(|value| (value / output - 1.0).abs() > 0.02).unwrap_or(0);
    [200.0 - output, 100.0 * (peak / output - 1.0), unsettled as f64 * DT_S]
}

#[test]
fn the_lead_compensator_gives_the_published_response() {
    let figures @ [error, overshoot, settling_s] =
        close_the_loop(Compensator::new(292.4, &[[0.3726, 3.458]]));
    assert!((error - 6.32).abs() < 0.005 && (overshoot - 7.0).abs() < 0.05, "{figures:?}");
    assert!((settling_s - 6.29).abs() < 0.01, "{figures:?}");
}

#[test]
fn the_lead_lead_compensator_gives_the_published_response() {
    let figures @ [error, overshoot, settling_s] =
        close_the_loop(Compensator::new(39300.0, &[[0.3726, 1.356], [1.058, 39.08]]));
    assert!((error - 0.70).abs() < 0.005 && (overshoot - 0.4).abs() < 0.05, "{figures:?}");
    assert!((settling_s - 0.217).abs() < 0.001, "{figures:?}");
}

#[test]
fn the_plants_alone_leave_the_errors_of_table_2_4() {
    let plants: [(&[f64], &[f64], f64); 6] = [
        (&[0.01249], &[1.0, 0.2758, 0.01285], 5.60),
        (&[0.01229], &[1.0, 0.2717, 0.01265], 5.69),
        (&[0.0169], &[1.0, 0.353, 0.0174], 5.75),
        (&[0.01701, 0.001503], &[1.0, 0.006693], 155.09),
        (&[0.02395, 0.001775], &[1.0, 0.009249], 161.62),
        (&[9.32e-7], &[1.0, 0.023, 0.0005837, 5.364e-6], 165.25),
    ];
    for (numerator, denominator, error) in plants {
        let plant =
            TransferFunction { numerator: numerator.into(), denominator: denominator.into(), delay_s: 0.0 };
        for settled in [plant.gain(), plant.step_response(&[1e4])[0]] {
            assert!((200.0 * (1.0 - settled) - error).abs() < 0.005, "{plant:?}");
        }
    }
}

#[test]
fn it_starts_from_rest_and_keeps_its_course_through_uneven_steps_and_bad_readings() {
    let mut lead = Compensator::new(2.0, &[[1.0, 4.0]]);
    assert_eq!(lead.step(1.0, 0.0), 2.0);
    assert!(lead.step(f64::NAN, 0.1).is_nan());
    let last = [0.002, 0.013, 0.005].repeat(25).into_iter().fold(0.0, |_, dt_s| lead.step(1.0, dt_s));
    assert!((last - (0.5 + 1.5 * (-2.0_f64).exp())).abs() < 1e-4);
}
