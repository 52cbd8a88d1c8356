//! What holds for both controllers that run the job themselves, each against its twin.

mod klipper;
mod pauses;
mod plc;

use layerloop_twins::controllers::{Moonraker, Plc, PlcProgram};
use layerloop_twins::large_format::Scenario;
use layerloop_twins::printer::Dialect;
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Plant, Process, eventually, json_lines};

/// A layer takes about a second.
const RATE: f64 = 100.0;
/// For builds that the truth judges: a busy computer's delays must stay small beside a layer.
const JUDGED_RATE: f64 = 25.0;

enum Twin {
    Klipper(Moonraker),
    Plc(Plc),
}

struct Shop {
    twin: Twin,
    plant: Plant,
}

impl Shop {
    fn klipper(layers: u32) -> Self {
        Self::klipper_at(layers, RATE)
    }

    fn plc(layers: u32) -> Self {
        Self::plc_at(layers, RATE)
    }

    fn klipper_at(layers: u32, rate: f64) -> Self {
        let plant =
            Plant::of(&Scenario { layers, dialect: Dialect::Klipper, ..Scenario::new(2, 100.0) }, rate);
        let twin = Moonraker::spawn(plant.simulation.host.port()).unwrap();
        let keys = format!("driver = \"moonraker\"\nhost = \"{}\"", twin.address);
        Self::fit(plant, Twin::Klipper(twin), &keys)
    }

    fn plc_at(layers: u32, rate: f64) -> Self {
        let plant = Plant::of(&Scenario { layers, ..Scenario::new(2, 100.0) }, rate);
        let twin = Plc::spawn(plant.simulation.host.port()).unwrap();
        let keys = format!(
            "driver = \"modbus-plc\"\nhost = \"{}\"\nunit = 7\ntimeout_s = 5\nperiod_s = 0.5\n{}",
            twin.address,
            PlcProgram::SETTINGS
        );
        Self::fit(plant, Twin::Plc(twin), &keys)
    }

    fn both(layers: u32) -> impl Iterator<Item = Self> {
        [Self::klipper, Self::plc].into_iter().map(move |shop| shop(layers))
    }

    /// Puts the controller in the serial printer's place. `plain.gcode` is the job without its pauses.
    fn fit(plant: Plant, twin: Twin, keys: &str) -> Self {
        plant.edit(|text| {
            let (from, to) = (text.find("driver = \"marlin\"").unwrap(), text.find("[devices.ir]").unwrap());
            format!("{}{keys}\n\n{}", &text[..from], &text[to..])
        });
        std::fs::rename(plant.path("part.gcode"), plant.path("plain.gcode")).unwrap();
        let ran = plant.command("insert-pauses plain.gcode --out part.gcode");
        assert_eq!(ran.exit, 0, "{}", ran.stderr);
        Self { twin, plant }
    }

    fn moonraker(&self) -> &Moonraker {
        let Twin::Klipper(twin) = &self.twin else { panic!("it is a PLC") };
        twin
    }

    fn program<T>(&self, action: impl FnOnce(&mut PlcProgram) -> T) -> T {
        let Twin::Plc(twin) = &self.twin else { panic!("it is Klipper") };
        twin.with(action)
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.plant.path(name)).unwrap()
    }

    /// Starts a daemon and its build. A PLC's job is started at the machine.
    fn start(&self, arguments: &str) -> Process {
        let mut daemon = self.plant.run(&format!("--start {arguments}"));
        daemon.wait_for("build started");
        if let Twin::Plc(twin) = &self.twin {
            self.await_state("printing");
            twin.with(|program| program.job = Some(self.read("part.gcode")));
        }
        daemon
    }

    fn await_state(&self, state: &str) {
        eventually(state, || self.plant.status()["state"] == state);
    }

    fn waits_before(&self) -> Option<u32> {
        match &self.twin {
            Twin::Klipper(twin) => {
                twin.with(|klipper| klipper.layer.filter(|_| klipper.job_state == "paused"))
            }
            Twin::Plc(twin) => twin.with(|program| {
                (program.registers[PlcProgram::READY] == 1)
                    .then(|| program.registers[PlcProgram::LAYER].into())
            }),
        }
    }

    /// Lets the time of two layers pass on the twin, which must not leave its pause.
    fn assert_stays(&self) -> u32 {
        let mut before = None;
        eventually("the machine waits", || {
            let earlier = std::mem::replace(&mut before, self.waits_before());
            std::thread::sleep(std::time::Duration::from_millis(100));
            earlier.is_some() && earlier == before && before == self.waits_before()
        });
        let beads = || self.plant.cell(|cell| cell.firmware().beads_finished());
        let laid = beads();
        std::thread::sleep(std::time::Duration::from_secs_f64(200.0 / RATE));
        assert_eq!((self.waits_before(), beads()), (before, laid));
        before.unwrap()
    }

    fn cut_link(&self, cut: bool) {
        match &self.twin {
            Twin::Klipper(twin) => twin.with(|klipper| klipper.unreachable = cut),
            Twin::Plc(twin) => twin.with(|program| program.unreachable = cut),
        }
    }

    /// Leaves the link cut, and the machine hot at a pause past its second layer.
    fn abort_without_a_link(&self) -> Process {
        let mut daemon = self.start("");
        daemon.wait_for("layer 2 started");
        self.cut_link(true);
        daemon.wait_for("printer: fault");
        assert_eq!(self.plant.command("ctl abort").exit, 0);
        daemon.wait_for("build aborted");
        self.assert_stays();
        assert!(!self.plant.heaters_are_off());
        daemon
    }

    fn events(&self, name: &str) -> Vec<Value> {
        let events = json_lines(&self.plant.record().join("events.jsonl"));
        events.into_iter().filter(|event| event["event"] == name).collect()
    }

    /// Every bead of the wall was laid once.
    fn assert_completed(&self, mut daemon: Process, layers: usize) {
        assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
        assert_eq!(self.events("build_finished")[0]["outcome"], "completed", "{}", daemon.log);
        assert_eq!(self.plant.cell(|cell| cell.firmware().beads_finished()), 4 * layers);
        assert!(!self.plant.cell(|cell| cell.firmware().motors_released()));
    }

    /// The fallback is made far too long, so that only the loop can meet the window.
    fn assert_a_build_is_controlled(&self) {
        self.plant.edit(|text| {
            let line = text.lines().find(|line| line.starts_with("fallback_layer_time_s")).unwrap();
            text.replace(line, "fallback_layer_time_s = 300")
        });
        self.assert_completed(self.start("--exit-when-done"), 6);
        let truth = self.plant.cell(|cell| cell.truth());
        println!("simulated: {truth:?}");
        assert!(truth.in_window_percent > 90.0, "{truth:#?}");
        let started = self.events("layer_started");
        assert_eq!(started.len(), 6);
        let errors_s = started[1..].iter().zip(&truth.layers);
        let errors_s = errors_s
            .map(|(event, layer)| (event["layer_time_s"].as_f64().unwrap() - layer.layer_time_s).abs());
        assert!(errors_s.sum::<f64>() / 5.0 < 8.0, "{started:?} {truth:?}");
        assert!(self.events("layer_planned").iter().any(|event| event["basis"] == "planned"));
    }
}

#[test]
fn the_layer_time_loop_runs_a_whole_build_through_each_and_it_replays() {
    for shop in [Shop::klipper_at, Shop::plc_at] {
        let shop = shop(6, JUDGED_RATE);
        shop.assert_a_build_is_controlled();
        let ran = shop.plant.command(&format!("replay {}", shop.plant.record().display()));
        assert_eq!(ran.exit, 0, "{}{}", ran.stdout, ran.stderr);
    }
}

#[test]
fn a_lost_link_leaves_the_machine_waiting_and_the_build_goes_on_when_it_is_back() {
    for shop in Shop::both(4) {
        let mut daemon = shop.start("--exit-when-done");
        daemon.wait_for("layer 2 started");
        shop.cut_link(true);
        daemon.wait_for("printer: fault");
        shop.assert_stays();
        assert!(shop.plant.status()["alarms"].to_string().contains("printer_unavailable"));
        shop.cut_link(false);
        shop.assert_completed(daemon, 4);
    }
}

#[test]
fn after_a_kill_the_machine_waits_until_a_person_resumes_and_no_second_job_starts() {
    for shop in Shop::both(4) {
        let mut daemon = shop.start("");
        daemon.wait_for("layer 2 started");
        daemon.signal(Signal::SIGKILL);
        daemon.exit();
        assert_eq!(shop.plant.command("safe").exit, 0);

        let mut daemon = shop.plant.run("--start --exit-when-done");
        daemon.wait_for("printer: ready");
        let layer = shop.assert_stays();
        assert_eq!(shop.plant.status()["state"], "interrupted");
        assert_eq!(shop.plant.command("ctl ack").exit, 0);
        shop.plant.command("ctl start").assert_refused(1, "interrupted job");
        shop.plant.command("ctl resume --layer skip").assert_refused(2, "its own layer");
        assert_eq!(shop.plant.command("ctl resume").exit, 0);
        daemon.wait_for(&format!("layer {layer} started"));
        shop.assert_completed(daemon, 4);
    }
}

#[test]
fn a_job_that_the_machine_is_still_in_is_never_printed_over_or_cancelled() {
    for shop in Shop::both(4) {
        let mut daemon = shop.start("");
        daemon.wait_for("layer 2 started");
        daemon.signal(Signal::SIGKILL);
        daemon.exit();
        let mut daemon = shop.plant.run("");
        daemon.wait_for("printer: ready");
        assert_eq!(shop.plant.command("ctl close").exit, 0);
        assert_eq!(shop.plant.command("ctl start").exit, 0);
        daemon.wait_for("end that job");
        shop.assert_stays();
    }
}

#[test]
fn an_operator_pauses_resumes_and_aborts() {
    for shop in Shop::both(200) {
        let mut daemon = shop.start("");
        daemon.wait_for("layer 2 started");
        for state in ["printing", "holding"] {
            shop.await_state(state);
            assert_eq!(shop.plant.command("ctl pause --json").json()["state"], "paused");
            let beads = || shop.plant.cell(|cell| cell.firmware().beads_finished());
            // The layer in hand may be finished, or one whose release was on its way.
            let most = beads() + 4;
            std::thread::sleep(std::time::Duration::from_secs_f64(300.0 / RATE));
            assert!(beads() <= most && shop.plant.status()["state"] == "paused");
            assert_eq!(shop.plant.command("ctl resume").exit, 0);
            eventually("it goes on", || beads() > most);
        }
        assert!(!shop.plant.heaters_are_off());
        assert_eq!(shop.plant.command("ctl abort").exit, 0);
        daemon.wait_for("build aborted");
        eventually("the heaters are off", || shop.plant.heaters_are_off());
        assert_eq!(shop.events("outputs_safe").len(), 1, "{}", daemon.log);
    }
}

#[test]
fn check_probes_each_without_a_write_and_names_a_job_without_pauses() {
    for shop in Shop::both(3) {
        let ran = shop.plant.command("check");
        assert!(
            ran.stdout.contains("ok      devices.printer") && ran.stdout.contains("3 layers"),
            "{}",
            ran.stdout
        );
        let ran = shop.plant.command("check --job plain.gcode");
        assert!(ran.exit == 2 && ran.stdout.contains("insert-pauses"), "{}", ran.stdout);
        shop.plant.command("run --job plain.gcode").assert_refused(2, "insert-pauses");
        match &shop.twin {
            Twin::Klipper(twin) => {
                assert!(twin.with(|klipper| klipper.scripts.is_empty() && klipper.files.is_empty()))
            }
            Twin::Plc(twin) => assert_eq!(twin.with(|program| program.writes), 0),
        }
        shop.cut_link(true);
        assert!(shop.plant.command("check").stdout.contains("FAILED  devices.printer"));
    }
}

#[test]
fn in_advise_mode_a_job_started_at_the_machine_is_followed_and_nothing_is_written() {
    for shop in Shop::both(3) {
        shop.plant.edit(|text| text.replace("\"control\"", "\"advise\""));
        let job = shop.read("part.gcode").replace("PAUSE ;", ";");
        std::fs::write(shop.plant.path("part.gcode"), &job).unwrap();
        if let Twin::Plc(twin) = &shop.twin {
            twin.with(|program| program.runs_free = true);
        }
        let daemon = shop.start("--exit-when-done");
        if let Twin::Klipper(twin) = &shop.twin {
            shop.await_state("printing");
            twin.with(|klipper| {
                klipper.files.insert("own".into(), job + "M400\n");
                klipper.submit("SDCARD_PRINT_FILE FILENAME=own");
            });
        }
        shop.assert_completed(daemon, 3);
        assert_eq!(shop.events("layer_started").len(), 3);
        assert!(shop.events("layer_planned").iter().any(|event| event["mode"] == "advise"));
        match &shop.twin {
            Twin::Klipper(twin) => assert_eq!(twin.with(|klipper| klipper.scripts.len()), 0),
            Twin::Plc(twin) => assert_eq!(twin.with(|program| program.writes), 0),
        }
    }
}

#[test]
fn a_stop_that_fails_leaves_its_cause_in_the_record() {
    for shop in Shop::both(200) {
        let mut daemon = shop.start("");
        daemon.wait_for("layer 1 started");
        shop.cut_link(true);
        daemon.signal(Signal::SIGTERM);
        daemon.exit();
        let said = shop.events("device_message");
        assert!(said.iter().any(|event| event.to_string().contains("the stop failed: ")), "{}", daemon.log);
    }
}

#[test]
fn a_stop_during_a_lost_link_is_carried_out_when_the_link_is_back() {
    for shop in Shop::both(200) {
        let mut daemon = shop.abort_without_a_link();
        shop.cut_link(false);
        daemon.wait_for("has now been carried out");
        eventually("the heaters are off", || shop.plant.heaters_are_off());
        assert_eq!(shop.waits_before(), None);
    }
}

#[test]
fn a_stop_during_a_lost_link_spares_a_job_that_was_started_meanwhile() {
    for shop in Shop::both(200) {
        let mut daemon = shop.abort_without_a_link();
        match &shop.twin {
            Twin::Klipper(twin) => {
                let job = "SET_PRINT_STATS_INFO CURRENT_LAYER=1\nPAUSE\nM400\n";
                twin.with(|klipper| klipper.files.insert("own".into(), job.into()));
                twin.with(|klipper| klipper.submit("SDCARD_PRINT_FILE FILENAME=own"));
            }
            Twin::Plc(twin) => twin.with(|program| program.registers[PlcProgram::LAYER] = 1),
        }
        eventually("the other job waits", || shop.waits_before() == Some(1));
        shop.cut_link(false);
        daemon.wait_for("the stop was not repeated");
        assert_eq!(shop.assert_stays(), 1);
        assert!(!shop.plant.heaters_are_off());
    }
}
