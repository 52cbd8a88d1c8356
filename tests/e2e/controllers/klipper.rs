//! What is particular to Moonraker and Klipper.

use nix::sys::signal::Signal;

use super::Shop;
use crate::support::eventually;

#[test]
fn the_job_is_uploaded_with_the_key_and_the_idle_timeout_is_raised_and_restored() {
    let shop = Shop::klipper(2);
    shop.moonraker().with(|klipper| klipper.api_key = Some("f00d".into()));
    assert!(shop.plant.command("check").stdout.contains("api_key_file"));
    std::fs::write(shop.plant.path("key"), "f00d\n").unwrap();
    shop.plant.edit(|text| text.replace("\"moonraker\"", "\"moonraker\"\napi_key_file = \"key\""));
    let mut daemon = shop.start("");
    daemon.wait_for("build completed");
    eventually("the timeout is Klipper's own", || {
        shop.moonraker().with(|klipper| klipper.idle_timeout_s == 600.0)
    });
    let job = shop.read("part.gcode");
    shop.moonraker().with(|klipper| {
        assert_eq!(klipper.files.values().collect::<Vec<_>>(), [&job]);
        assert_eq!(klipper.scripts[0], "SET_IDLE_TIMEOUT TIMEOUT=60410");
        assert_eq!(
            klipper.scripts.iter().filter(|script| script.starts_with("RESUME\nM220 S100\n")).count(),
            2
        );
    });
}

#[test]
fn a_pause_of_the_job_of_an_operator_or_of_a_runout_is_never_resumed() {
    let shop = Shop::klipper(5);
    let job = shop.read("part.gcode").replace("layerloop layer 4\n", "layerloop layer 4\nM400\nPAUSE\n");
    std::fs::write(shop.plant.path("part.gcode"), job).unwrap();
    let mut daemon = shop.start("--exit-when-done");
    let twin = shop.moonraker();
    for layer in 2..=4 {
        if layer < 4 {
            eventually("it holds", || shop.waits_before() == Some(layer));
            twin.with(|klipper| match layer {
                2 => drop(klipper.submit("PAUSE")),
                _ => klipper.out_of_filament = true,
            });
        }
        daemon.wait_for("paused at the machine");
        twin.with(|klipper| klipper.out_of_filament = false);
        shop.plant.command("ctl resume").assert_refused(1, "own panel");
        assert_eq!(shop.assert_stays(), layer);
        twin.with(|klipper| klipper.submit("RESUME"));
        daemon.wait_for("resumed");
    }
    shop.assert_completed(daemon, 5);
}

/// <https://github.com/Arksine/moonraker/issues/917>
#[test]
fn a_live_moonraker_with_a_dead_klipper_is_down_until_klipper_is_back() {
    let shop = Shop::klipper(2);
    shop.moonraker().with(|klipper| klipper.state = "disconnected");
    assert!(shop.plant.command("check").stdout.contains("Klipper's state is `disconnected`"));
    let mut daemon = shop.plant.run("");
    daemon.wait_for("printer: fault");
    assert_eq!(shop.plant.command("ctl start").exit, 0);
    daemon.wait_for("build failed");
    shop.moonraker().with(|klipper| klipper.restart());
    daemon.wait_for("printer: ready");
    assert_eq!(shop.plant.command("ctl start").exit, 0);
    daemon.wait_for("build completed");
}

/// <https://github.com/seho85/klipper-dgus/issues/1>
#[test]
fn after_an_emergency_stop_old_values_go_and_updates_come_again() {
    let shop = Shop::klipper(200);
    let mut daemon = shop.start("");
    daemon.wait_for("layer 2 started");
    shop.await_state("holding");
    assert_eq!(shop.plant.command("ctl emergency-stop").exit, 0);
    let printer = || shop.plant.status()["devices"][1].clone();
    eventually("Klipper is down", || printer()["detail"].as_str().unwrap().contains("shutdown"));
    assert_eq!(printer()["state"], "fault");
    shop.await_state("failed");

    shop.moonraker().with(|klipper| klipper.restart());
    eventually("it is ready", || printer()["detail"] == "idle");
    assert!(shop.moonraker().with(|klipper| klipper.subscribed));
    assert_eq!(shop.plant.command("ctl ack").exit, 0);
    assert_eq!(shop.plant.command("ctl start").exit, 0);
    daemon.wait_for("layer 1 started");
}

#[test]
fn a_klipper_that_restarts_in_mid_build_ends_it_with_a_trip() {
    let shop = Shop::klipper(200);
    let mut daemon = shop.start("");
    daemon.wait_for("layer 2 started");
    shop.moonraker().with(|klipper| klipper.restart());
    daemon.wait_for("build failed");
    assert!(shop.plant.status()["alarms"].to_string().contains("no longer running the job"));
}

#[test]
fn a_stop_cancels_a_job_whose_start_still_waits_its_turn() {
    let shop = Shop::klipper(2);
    let twin = shop.moonraker();
    let was_sent =
        |command: &str| twin.with(|klipper| klipper.scripts.iter().any(|script| script.starts_with(command)));
    twin.with(|klipper| klipper.delays_start = true);
    let mut daemon = shop.plant.run("--start");
    eventually("the start is sent", || was_sent("SDCARD_PRINT_FILE"));
    daemon.signal(Signal::SIGTERM);
    eventually("the stop is sent", || was_sent("TURN_OFF_HEATERS"));
    twin.with(|klipper| klipper.delays_start = false);
    daemon.exit();
    eventually("the job is cancelled", || twin.with(|klipper| klipper.job_state == "cancelled"));
}
