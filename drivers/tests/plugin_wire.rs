//! The framing of the plug-in protocol, and the settings of plug-ins.
#![allow(clippy::unwrap_used)]

use std::path::Path;

use layerloop_drivers::plugin::decode;
use layerloop_drivers::{Section, configure};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

fn stream(random: &mut ChaCha8Rng) -> (Vec<u8>, Vec<Vec<u8>>) {
    let body =
        |_| (0..random.random_range(0..40)).map(|_| b"\n{}\"\0\xff"[random.random_range(0..6)]).collect();
    let bodies: Vec<Vec<u8>> = (0..6).map(body).collect();
    let message = |body: &Vec<u8>| {
        [format!("{}\n", json!({ "type": "frame", "bytes": body.len() })).as_bytes(), body].concat()
    };
    (bodies.iter().flat_map(message).collect(), bodies)
}

#[test]
fn bodies_arrive_whole_however_the_stream_is_cut() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for piece in 1..300 {
        let (bytes, bodies) = stream(&mut random);
        let found: Vec<_> = decode(&bytes, piece).unwrap().into_iter().map(|message| message.body).collect();
        assert_eq!(found, bodies);
    }
}

#[test]
fn a_damaged_stream_gives_the_same_result_however_it_is_cut() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    for _ in 0..2000 {
        let (mut bytes, _) = stream(&mut random);
        let at = random.random_range(0..bytes.len());
        bytes[at] = random.random();
        assert_eq!(decode(&bytes, random.random_range(1..50)), decode(&bytes, usize::MAX));
    }
}

#[test]
fn lines_and_bodies_past_their_limits_are_refused_before_they_are_stored() {
    assert_eq!(decode(&[b' '; 65536], 1000), Ok(Vec::new()));
    assert!(decode(&[b' '; 65537], 1000).unwrap_err().contains("more than 65536 bytes"));
    for bytes in ["65537", "-1", "1.5", "1e30", "\"4\""] {
        let header = format!("{{\"type\":\"frame\",\"bytes\":{bytes}}}\n");
        assert!(decode(header.as_bytes(), 7).unwrap_err().contains("outside 0 to 65536"), "{bytes}");
    }
    assert!(decode(format!("{}\n", "[".repeat(60_000)).as_bytes(), 4096).is_err());
}

#[test]
fn a_mistake_in_a_section_is_named() {
    let refusal = |driver: &str, values: Value| {
        configure(driver, &Section::new("devices.x", values, Path::new("/"))).err().unwrap().to_string()
    };
    for (driver, values, naming) in [
        ("plugin", json!({ "kind": "oven", "command": ["a"] }), "expected one of: camera, controller"),
        ("plugin", json!({ "kind": "dac", "command": "python3 a.py" }), "devices.x.command: must list"),
        ("plugin", json!({ "kind": "dac", "command": ["a"] }), "limit_v"),
        ("plugin", json!({ "kind": "printer", "command": ["a"], "port": "b" }), "unknown setting `port`"),
        ("plugin", json!({ "kind": "printer", "command": ["a"], "timeout_s": 0 }), "devices.x.timeout_s"),
        ("plugin", json!({ "kind": "signals", "command": ["a"], "signals": ["a", "a"] }), "twice"),
        ("video", json!({ "path": "a", "url": "rtsp://b" }), "exactly one of"),
        ("video", json!({ "path": "rtsp://b" }), "goes in `url`"),
        ("video", json!({ "url": "rtsp://b", "fps": 3 }), "devices.x.fps"),
    ] {
        let refusal = refusal(driver, values);
        assert!(refusal.contains(naming), "{refusal}");
    }
}
