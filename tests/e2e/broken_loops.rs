//! Loops that hang, panic or talk nonsense, put into a real daemon in place of the machine file's.

use std::sync::{Arc, Mutex, mpsc};

use layerloop::engine::Input;
use layerloop::loops::{Decision, Loop, Observation};
use layerloop::machine::Machine;
use layerloop::runtime::{Daemon, Options};
use layerloop_api::{State, Status};
use layerloop_clock::Clock;

use crate::bed::Bed;
use crate::support::Plant;

type Mischief = fn() -> Vec<Decision>;

/// Asks for far too much heat until it is handed its mischief.
struct Broken(Arc<Mutex<mpsc::Receiver<Mischief>>>);

impl Loop for Broken {
    fn observe(&mut self, _: &Observation, _: f64) -> Vec<Decision> {
        let mischief = self.0.lock().unwrap().try_recv();
        mischief.map_or_else(|_| vec![Decision::Drive(vec![1e6; 2])], |mischief| mischief())
    }
}

fn hang() -> Vec<Decision> {
    loop {
        std::thread::park();
    }
}

fn start(machine_file: &std::path::Path) -> (Daemon, mpsc::Sender<Mischief>) {
    let mut machine = Machine::load(machine_file).unwrap();
    let (sender, receiver) = mpsc::channel();
    let receiver = Arc::new(Mutex::new(receiver));
    machine.loops[0].setup.make = Box::new(move || Box::new(Broken(receiver.clone())));
    let clock = Clock::new(machine.clock_rate());
    (Daemon::start(machine, clock, Options { start: Some(None), exit_when_done: true }).unwrap(), sender)
}

fn trips(status: &Status) -> Vec<&str> {
    status.alarms.iter().filter(|alarm| alarm.is_trip()).map(|alarm| alarm.code.as_str()).collect()
}

#[test]
fn a_heat_loop_is_held_to_its_limits_and_ends_safe_if_it_hangs_panics_or_asks_for_no_number() {
    let cases: [(Mischief, &str); 3] = [
        (hang, "output_expired"),
        (|| panic!("on purpose"), "loop_failed"),
        (|| vec![Decision::Drive(vec![1.0, f64::NAN])], "loop_failed"),
    ];
    for (mischief, code) in cases {
        let bed = Bed::new();
        bed.edit(|text| text.replace("expire_after_s = 4", "expire_after_s = 2"));
        let (daemon, sender) = start(&bed.path("machine.toml"));
        bed.await_heat();
        sender.send(mischief).unwrap();
        let status = daemon.wait().unwrap();
        assert_eq!((status.state, trips(&status)), (State::Failed, vec![code]));
        bed.assert_safe();
    }
}

#[test]
fn a_layer_time_loop_that_hangs_or_panics_ends_the_print_with_the_heat_off() {
    for mischief in [hang, || panic!("on purpose")] {
        let plant = Plant::new(200);
        plant.edit(|text| text.replace("state_dir", "loop_timeout_s = 1\nstate_dir"));
        let (mut daemon, sender) = start(&plant.simulation.machine_file);
        await_layer(&mut daemon);
        sender.send(mischief).unwrap();
        assert_eq!(trips(&daemon.wait().unwrap()), ["loop_failed"]);
        assert!(plant.heaters_are_off());
    }
}

fn await_layer(daemon: &mut Daemon) {
    let printing =
        daemon.status.wait_for(|status| status.build.as_ref().is_some_and(|build| build.layer > 0));
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(printing).unwrap();
}

#[test]
fn a_panic_of_the_engine_itself_leaves_the_dac_safe_and_the_printer_cold() {
    let no_such_loop = || Input::LoopFailed { by: 99, why: String::new() };
    let bed = Bed::new();
    let (daemon, _sender) = start(&bed.path("machine.toml"));
    bed.await_heat();
    daemon.mailbox.post(no_such_loop());
    assert_eq!(daemon.wait(), None);
    bed.assert_safe();

    let plant = Plant::new(200);
    let (mut daemon, _sender) = start(&plant.simulation.machine_file);
    await_layer(&mut daemon);
    daemon.mailbox.post(no_such_loop());
    assert_eq!(daemon.wait(), None);
    assert!(plant.heaters_are_off());
}
