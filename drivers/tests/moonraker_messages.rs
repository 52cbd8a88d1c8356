//! What the `moonraker` driver makes of Klipper's status, sound or not.

use layerloop_drivers::RunState;
use layerloop_drivers::moonraker::read_messages;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

fn update(status: Value) -> String {
    format!("{}\n", json!({ "method": "notify_status_update", "params": [status] }))
}

fn paused_at(position: u64) -> String {
    update(json!({
        "print_stats": { "state": "paused", "filename": "job" },
        "pause_resume": { "is_paused": true },
        "virtual_sdcard": { "file_position": position, "file_size": 58 },
    }))
}

#[test]
fn only_a_pause_just_past_one_of_our_lines_is_a_wait() {
    for position in 0..70 {
        let expected = match position {
            26 => (RunState::Waiting, 1),
            58 => (RunState::Waiting, 2),
            _ => (RunState::Paused, u32::from(position > 26) + u32::from(position > 58)),
        };
        assert_eq!(read_messages(paused_at(position).as_bytes()), [expected]);
    }
}

#[test]
fn an_operators_pause_counts_though_its_answer_comes_before_the_status_and_only_for_that_hold() {
    let printing = update(json!({
        "print_stats": { "state": "printing", "filename": "job" },
        "virtual_sdcard": { "file_position": 10, "file_size": 58 },
    }));
    let answer = json!({ "method": "notify_gcode_response", "params": ["// Print already paused"] });
    let states =
        read_messages(format!("{printing}{answer}\n{}{printing}{}", paused_at(26), paused_at(58)).as_bytes());
    assert_eq!([states[2], states[4]], [(RunState::Paused, 0), (RunState::Waiting, 2)]);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_value_of_any_type_makes_a_wait_of_a_pause_elsewhere(
        object in "print_stats|pause_resume|virtual_sdcard|extruder|filament_switch_sensor a|other",
        field in "state|filename|info|is_paused|file_position|file_size|temperature|enabled",
        value in prop_oneof![
            Just(Value::Null),
            any::<bool>().prop_map(Value::from),
            any::<i64>().prop_map(Value::from),
            ".{0,9}".prop_map(Value::from),
            any::<u64>().prop_map(|layer| json!({ "current_layer": layer })),
        ],
    ) {
        let odd = [json!({ &object: { field: value } }), json!({ object: value }), value].map(update).concat();
        let states = read_messages((paused_at(30) + &odd).as_bytes());
        prop_assert!(states.len() == 4 && states.iter().all(|(state, _)| *state != RunState::Waiting));
    }
}
