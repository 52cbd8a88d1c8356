//! Moonraker's notifications, one to a line.
#![no_main]
#![allow(dead_code, unused_imports)]

include!("drivers.rs");

#[path = "../../../drivers/src/controller.rs"]
mod controller;

use controller::*;

#[path = "../../../drivers/src/moonraker"]
mod moonraker {
    pub mod pauses;
    pub mod status;

    mod rpc {
        #[derive(Clone, Debug, PartialEq)]
        pub struct Down {
            pub detail: String,
            pub job_lost: bool,
        }
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    assert!(moonraker::status::read_messages(bytes).iter().all(|(_, layer)| *layer <= 2));
    let _ = moonraker::pauses::Pauses::find(bytes).map(|pauses| pauses.at(bytes.len() as u64 / 2));
});
