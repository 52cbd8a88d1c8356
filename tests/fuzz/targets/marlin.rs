//! The reply reader and the protocol. Each line is a step, whose first byte says which: `>` sends the rest,
//! `+` lets time pass, `~` stops, `^` is an emergency stop, and any other line comes from the printer.
#![no_main]
#![allow(dead_code)]

include!("drivers.rs");

#[path = "../../../drivers/src/marlin"]
mod marlin {
    mod command;
    mod firmware;
    mod handshake;
    mod link;
    mod patience;
    mod position;
    pub mod protocol;
    mod queries;
    mod reply;
    mod settings;
    mod stop;
    mod wire;

    #[derive(Default)]
    pub struct Output {
        pub bytes: Vec<u8>,
        pub events: Vec<crate::PrinterEvent>,
    }

    struct Failure(crate::PrinterFault, String);
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut protocol = marlin::protocol::Protocol::from_section(&empty_section(), 0.0).unwrap();
    let (mut now_s, mut unanswered_stops) = (0.0, 0);
    for (id, line) in (1..).zip(bytes.split_inclusive(|byte| *byte == b'\n').chain([&b"+\xFF"[..]])) {
        let text = String::from_utf8_lossy(&line[1..]).trim_end().to_owned();
        let output = match line {
            [b'>', ..] => protocol.command(PrinterCommand::Send { id, text, takes_s: Some(1.0) }, now_s),
            [b'~', ..] => {
                unanswered_stops += 1;
                protocol.command(PrinterCommand::Stop { last_lines: vec![text], within_s: 20.0 }, now_s)
            }
            [b'^', ..] => protocol.command(PrinterCommand::EmergencyStop, now_s),
            [b'+', eighths, ..] => {
                now_s += f64::from(*eighths) / 8.0;
                let output = protocol.tick(now_s);
                assert!(protocol.deadline_s() > now_s);
                output
            }
            _ => protocol.receive(line, now_s),
        };
        unanswered_stops -=
            output.events.iter().filter(|event| matches!(event, PrinterEvent::Stopped { .. })).count();
    }
    assert_eq!(unanswered_stops, 0);
});
