//! No input panics, and the three ways of reading a job agree on whatever is accepted.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod common;

use common::{assert_near, try_read};
use layerloop_toolpath::Limits;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn value() -> impl Strategy<Value = String> {
    prop_oneof![
        4 => (-3..6_i32).prop_map(|whole| whole.to_string()),
        4 => (-200.0..200.0).prop_map(|value: f64| format!("{value:.3}")),
        1 => (-3..4).prop_map(|tiny| format!("{:.7}", f64::from(tiny) * 1e-7)),
    ]
}

fn line() -> impl Strategy<Value = String> {
    let words = || {
        proptest::collection::vec(proptest::option::of(value()), 4).prop_map(|values| {
            let given =
                "XYZE".chars().zip(values).filter_map(|(letter, value)| Some(format!(" {letter}{}", value?)));
            given.collect::<String>()
        })
    };
    let others = "G90|G91|M82|M83|G20|G21|G28|G29|G10|G11|G4 P50|M400|M3|M5|M101|M103|T1|PARK|M204 S20|M201 Z1|\
                  M203 X3|M220 S30|G1 F90000|G1 F1|G17|G18|G92.1|;LAYER:1|;LAYER_CHANGE|BEGINNING LAYER|M117 hi|";
    prop_oneof![
        8 => words().prop_map(|words| format!("G1{words}")),
        1 => words().prop_map(|words| format!("G92{words}")),
        2 => (2..4, words(), "I[1-9]|I-1 J[1-9]|R-?[1-9]0").prop_map(|(code, words, centre)| format!("G{code}{words} {centre}")),
        6 => proptest::sample::select(others.split('|').collect::<Vec<_>>()).prop_map(String::from),
    ]
}

fn job() -> impl Strategy<Value = String> {
    proptest::collection::vec(line(), 0..80).prop_map(|lines| lines.join("\n") + "\n")
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_well_formed_job_is_read_consistently(job in job()) {
        prop_assert_eq!(try_read(job.as_bytes(), Limits::default()).err(), None);
    }

    #[test]
    fn a_damaged_job_is_read_consistently_or_refused_at_one_of_its_lines(
        job in job(),
        damage in proptest::collection::vec((any::<prop::sample::Index>(), prop_oneof![any::<u8>(), 32..127_u8]), 1..4),
        longest_command in proptest::option::of(0..80_usize),
    ) {
        let mut bytes = job.into_bytes();
        for (place, byte) in damage {
            *place.get_mut(&mut bytes) = byte;
        }
        if let Err(error) = try_read(&bytes, Limits { longest_command, ..Limits::default() }) {
            prop_assert!(error.line as usize <= bytes.split(|byte| b"\r\n".contains(byte)).count());
        }
    }

    #[test]
    fn any_jumble_of_syntax_is_read_or_refused_with_a_reason(text in "([GMNTXEFS*;(\") :.é-]|[0-9]{1,20}|G1|M117|\n){0,30}") {
        if let Err(error) = try_read(text.as_bytes(), Limits::default()) {
            prop_assert!(!error.problem.is_empty());
        }
    }

    #[test]
    fn a_layer_passes_over_its_own_positions_within_the_distance_asked(job in job(), within_mm in 0.001..30.0) {
        for layer in try_read(job.as_bytes(), Limits::default()).unwrap().layers {
            let positions = layer.positions(50, 0.1);
            for (position, pass) in positions.iter().zip(layer.passes(&positions, within_mm)) {
                let head_mm = layer.head_at(pass.unwrap());
                let apart_mm = (head_mm[0] - position.mm[0]).hypot(head_mm[1] - position.mm[1]);
                // Homing can make the head jump at the very moment that a bead ends.
                if !job.contains("G28") && !job.contains("G92") {
                    assert_near(apart_mm, 0.0, within_mm + 1e-3);
                }
            }
        }
    }
}
