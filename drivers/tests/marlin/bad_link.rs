//! Seeded abuse of the link, and arbitrary input.

use layerloop_drivers::marlin::Protocol;
use layerloop_drivers::{PrinterCommand, PrinterEvent};
use proptest::prelude::{
    Just, ProptestConfig, Strategy, any, prop, prop_assert, prop_assert_eq, prop_oneof, proptest,
};
use proptest::test_runner::RngSeed;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use crate::bench::{Bench, Direction, Fate, lost, moves, section};
use crate::firmware::{MAKES, Make};

const SEEDS: u64 = 40;
const LINES_HARMED: f64 = 0.04;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Harm {
    Drop,
    Corrupt,
    /// Leaves it one line that begins with `N`, so that its checksum is looked at.
    CorruptInside,
    Duplicate,
    Delay,
}
use Harm::{Corrupt, CorruptInside, Delay, Drop, Duplicate};

fn abuse(direction: &mut Direction, harms: &'static [Harm], seed: u64) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    direction.tamper(move |line| {
        (!harms.is_empty() && random.random_bool(LINES_HARMED)).then(|| {
            match harms[random.random_range(0..harms.len())] {
                Drop => lost(),
                Duplicate => Fate::Pass(format!("{line}\n{line}")),
                Delay => Fate::Delay(random.random_range(0.0..9.0)),
                CorruptInside => {
                    let at = random.random_range(1..line.len());
                    Fate::Pass(format!("{}#{}", &line[..at], &line[at + 1..]))
                }
                Corrupt => {
                    let mut bytes = line.as_bytes().to_vec();
                    bytes[random.random_range(0..line.len())] ^= 1 << random.random_range(0..7);
                    Fate::Pass(String::from_utf8(bytes).unwrap())
                }
            }
        })
    });
}

/// The harms on the way out and on the way back that a host can answer for. Klipper runs any
/// damaged line, and RepRapFirmware one that has lost its frame. Both run a doubled line twice, and on
/// both a doubled `ok` can hide a lost line.
fn campaigns(make: Make) -> Vec<(&'static [Harm], &'static [Harm])> {
    const ALL: &[Harm] = &[Drop, Corrupt, Duplicate, Delay];
    match make {
        Make::Klipper => vec![(&[Drop, Delay], &[Drop, Corrupt, Delay]), (&[Delay], &[Duplicate, Delay])],
        Make::RepRap => {
            vec![(&[Drop, CorruptInside, Delay], &[Drop, Corrupt, Delay]), (&[Delay], &[Duplicate, Delay])]
        }
        _ => vec![(ALL, ALL), (&[Drop, Corrupt], &[Drop, Corrupt])],
    }
}

fn job() -> Vec<String> {
    let layer = |moves: &[String]| [moves, &["G91", "G1 Z0.5", "G90", "M400"].map(String::from)].concat();
    moves(120).chunks(20).flat_map(layer).collect()
}

#[test]
fn on_a_bad_link_each_move_runs_once_and_in_order_or_the_job_fails() {
    let only_moves = |commands: &[&str]| -> Vec<String> {
        commands
            .iter()
            .filter(|command| command.starts_with("G1 "))
            .map(|command| command.to_string())
            .collect()
    };
    let job = job();
    let lines: Vec<&str> = job.iter().map(String::as_str).collect();
    for make in MAKES {
        let (mut runs, mut finished) = (0, 0);
        for ((outward, back), seed) in
            campaigns(make).into_iter().flat_map(|harms| (0..SEEDS).map(move |seed| (harms, seed)))
        {
            let mut bench = Bench::connected(make);
            bench.firmware.ok_after_resend = seed % 4 != 0;
            bench.firmware.talks = seed % 3 != 0;
            abuse(&mut bench.to_printer, outward, 2 * seed);
            abuse(&mut bench.to_host, back, 2 * seed + 1);
            let whole = bench.print(&job);
            let case = format!(
                "{make:?}, {outward:?} out, {back:?} back, seed {seed}\n{}",
                bench.transcript.join("\n")
            );
            assert!(whole || bench.fault().is_some(), "hung: {case}");
            let mut executed = bench.executed();
            // What is left of a line that has lost its frame is an unknown command.
            executed.retain(|command| {
                lines.contains(command) || (command.starts_with("G1 ") && !command.contains('*'))
            });
            let (ran, wanted) = (only_moves(&executed), only_moves(&lines));
            assert!(wanted.starts_with(&ran) && (!whole || ran == wanted), "{case}");
            if bench.firmware.enforces() {
                assert!(lines.starts_with(&executed), "{case}");
            }
            for &(id, really_run) in &bench.laid {
                assert!(really_run >= id as usize, "line {id} was reported as laid too early: {case}");
            }
            runs += 1;
            finished += u32::from(whole);
        }
        println!("{make:?}: {finished} of {runs} simulated jobs finished");
        assert!(finished * 10 >= runs * 9, "{make:?} finished only {finished} of {runs}");
    }
}

#[derive(Clone, Debug)]
enum Step {
    Receive(Vec<u8>),
    Command(PrinterCommand),
    Pass(f64),
}

fn step() -> impl Strategy<Value = Step> {
    let reply = "(ok|ok T:1 /2|wait|busy: paused|Resend: [0-9]{1,2}|rs [0-9]{0,22}|Error:checksum|start|!! .{0,5}|\
                 X:1 Y:[0-9.e-]{0,5} Z:3|FIRMWARE_NAME:(Klipper|.{0,4})|//action:.{0,6}|[TBé: /0-9.-]{0,12})\n";
    let text = "(G1 [XZE]-?[0-9]{0,3}|M400|M109|M114|M105|G9[012]|G28|M155 S.|.{0,12})";
    let stop = (prop::collection::vec(text, 0..4), prop_oneof![0.0..30.0, Just(f64::NAN), Just(-1.0)]);
    prop_oneof![
        4 => "ok( T:1)?\n".prop_map(|line| Step::Receive(line.into_bytes())),
        3 => reply.prop_map(|line| Step::Receive(line.into_bytes())),
        1 => any::<Vec<u8>>().prop_map(Step::Receive),
        3 => (text, any::<Option<f64>>()).prop_map(|(text, takes_s)| Step::Command(PrinterCommand::Send { id: 1, text, takes_s })),
        1 => stop.prop_map(|(last_lines, within_s)| Step::Command(PrinterCommand::Stop { last_lines, within_s })),
        3 => (0.0..6.0).prop_map(Step::Pass),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_input_panics_or_spins_and_every_stop_is_answered(
        make in prop::option::of(prop::sample::select(&[Make::Marlin, Make::Klipper, Make::Plain { enforces: true }][..])),
        steps in prop::collection::vec(step(), 0..80),
    ) {
        let fresh = || (Protocol::from_section(&section(json!({})), 0.0).unwrap(), 0.0);
        let (mut protocol, mut now_s) = make.map(Bench::connected).map_or_else(fresh, |bench| (bench.protocol, bench.now_s));
        let stops = steps.iter().filter(|step| matches!(step, Step::Command(PrinterCommand::Stop { .. }))).count();
        let mut events = Vec::new();
        for step in steps.into_iter().chain([Step::Pass(30.0)]) {
            match step {
                Step::Receive(bytes) => events.extend(protocol.receive(&bytes, now_s).events),
                Step::Command(command) => events.extend(protocol.command(command, now_s).events),
                Step::Pass(for_s) => {
                    now_s += for_s;
                    events.extend(protocol.tick(now_s).events);
                    prop_assert!(protocol.deadline_s() > now_s);
                }
            }
        }
        prop_assert_eq!(events.iter().filter(|event| matches!(event, PrinterEvent::Stopped { .. })).count(), stops);
    }
}
