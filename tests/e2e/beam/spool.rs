//! The daemon and its spool. The test is the machine's own software.

use std::fs;
use std::io::Write;

use nix::sys::signal::Signal;
use nix::sys::stat::Mode;
use serde_json::Value;

use super::{Shop, beam_files, centre_um};
use crate::support::{eventually, json_lines};

impl Shop {
    /// Of the latest build.
    fn events(&self, name: &str) -> Vec<Value> {
        let record =
            fs::read_dir(self.path("state/builds")).unwrap().map(|it| it.unwrap().path()).max().unwrap();
        json_lines(&record.join("events.jsonl")).into_iter().filter(|event| event["event"] == name).collect()
    }

    fn started(&self) -> Vec<u64> {
        self.events("layer_started").iter().map(|event| event["layer"].as_u64().unwrap()).collect()
    }

    /// Empties the spool, and gives the number of each layer that was in it.
    fn take(&self) -> Vec<u64> {
        let take = |file: std::path::PathBuf| {
            assert!(centre_um(&fs::read(&file).unwrap())[1] > 0.0);
            fs::remove_file(&file).unwrap();
            file.file_stem().unwrap().to_str().unwrap().rsplit('-').next().unwrap().parse().unwrap()
        };
        beam_files(&self.path("spool")).into_iter().map(take).collect()
    }

    fn state(&self) -> Value {
        self.command("ctl status --json").json()["state"].clone()
    }
}

#[test]
fn a_build_fills_a_spool_that_nobody_reads_and_its_report_shows_each_plan() {
    let shop = Shop::new();
    shop.part([14, 14, 13]);
    assert!(shop.command("check --job part").stdout.contains("3 layers"));
    let ran = shop.command("run --job part --exit-when-done --json");
    assert_eq!((ran.exit, &ran.json()["build"]["layer"]), (0, &3.into()), "{}", ran.stderr);
    assert_eq!(fs::read_dir(shop.path("spool")).unwrap().count(), 3);
    assert_eq!((shop.take(), shop.started()), (vec![1, 2, 3], vec![1, 2, 3]));
    assert_eq!(shop.events("build_finished")[0]["outcome"], "completed");
    assert_eq!(shop.command("report --out report.html").exit, 0);
    assert!(fs::read_to_string(shop.path("report.html")).unwrap().contains("Beam, layer 3"));
}

#[test]
fn advice_is_planned_and_recorded_but_never_reaches_the_spool() {
    let shop = Shop::new();
    shop.part([14, 14]);
    shop.edit("mode = \"control\"", "mode = \"advise\"");
    assert_eq!(shop.command("run --job part --exit-when-done").exit, 0);
    assert_eq!((shop.events("beam_planned").len(), shop.started()), (2, vec![]));
    assert!(!shop.path("spool").exists());
}

#[test]
fn each_layer_arrives_once_however_often_the_daemon_is_killed() {
    let shop = Shop::new();
    shop.part([14; 10]);
    shop.edit("# ahead_layers = 2", "ahead_layers = 1");
    let (mut daemon, mut taken) = (shop.spawn("run --job part"), Vec::new());
    for kill in 0..6 {
        // Either as a plan sets out for the spool, or as it lands there.
        if kill % 2 == 0 {
            daemon.wait_for(" planned in ");
        } else {
            eventually("a layer lands", || !beam_files(&shop.path("spool")).is_empty());
        }
        daemon.signal(Signal::SIGKILL);
        daemon.exit();
        taken.extend(shop.take());
        daemon = shop.spawn("run --job part");
        eventually("the daemon answers", || shop.command("ctl status").exit == 0);
        assert_eq!((shop.state(), shop.take()), ("interrupted".into(), vec![]));
        assert_eq!(shop.command("ctl resume").exit, 0);
    }
    eventually("the build ends", || {
        taken.extend(shop.take());
        shop.state() == "finished"
    });
    daemon.wait_for("build completed");
    taken.extend(shop.take());
    daemon.signal(Signal::SIGTERM);
    daemon.exit();
    assert_eq!((taken, shop.started()), ((1..=10).collect(), (1..=10).collect()));
}

#[test]
fn a_paused_build_hands_over_nothing_and_an_aborted_one_no_more() {
    let shop = Shop::new();
    shop.part([14; 4]);
    shop.edit("# ahead_layers = 2", "ahead_layers = 1");
    let mut daemon = shop.spawn("run --job part --exit-when-done");
    daemon.wait_for("layer 1 started");
    assert_eq!(shop.command("ctl pause").exit, 0);
    assert_eq!(shop.take(), [1]);
    eventually("the empty spool is seen", || {
        shop.command("ctl status --json").json()["loops"][0]["metrics"]["waiting_layers"] == 0.0
    });
    assert_eq!(shop.command("ctl resume").exit, 0);
    daemon.wait_for("resumed");
    daemon.wait_for("layer 2 planned");
    daemon.wait_for("layer 2 started");
    shop.command("ctl abort");
    assert_eq!((daemon.exit(), shop.take()), (Some(1), vec![2]));
}

#[test]
fn a_refused_layer_or_a_broken_spool_fails_the_build_with_an_alarm() {
    let cases = [
        (["power_w = 3000", "power_w = 3"], "layer_refused", "liquidus"),
        (["path = \"spool\"", "path = \"machine.toml/spool\""], "spool_failed", "machine.toml/spool"),
    ];
    for ([old, new], code, naming) in cases {
        let shop = Shop::new();
        shop.part([14]);
        shop.edit(old, new);
        assert_eq!(shop.command("run --job part --exit-when-done").exit, 1);
        let alarm = &shop.events("alarm_raised")[0];
        assert!(alarm["code"] == code && alarm["message"].as_str().unwrap().contains(naming), "{alarm}");
        assert!(shop.take().is_empty());
    }
}

#[test]
fn each_layer_waits_for_a_camera_and_starts_from_what_it_reads() {
    let shop = Shop::new();
    shop.part([14, 14]);
    shop.edit("# camera = \"ir\"", "camera = \"ir\"");
    let camera = "[devices.ir]\ndriver = \"raw-stream\"\npath = \"frames\"\nformat = \"y16\"\nwidth = 4\n\
                  height = 4\nkelvin_per_count = 0.1\nstale_after_s = 0.5\n\n[devices.gun]";
    shop.edit("[devices.gun]", camera);
    nix::unistd::mkfifo(&shop.path("frames"), Mode::S_IRWXU).unwrap();
    let mut daemon = shop.spawn("run --job part --exit-when-done");
    daemon.wait_for("gives no surface temperature");
    let mut pipe = fs::File::options().read(true).write(true).open(shop.path("frames")).unwrap();
    for (layer, count) in [(1, 4000u16), (2, 5000)] {
        eventually("a layer lands", || {
            // One pixel is spatter.
            let frame = [count; 15].into_iter().chain([30_000]).flat_map(u16::to_le_bytes);
            pipe.write_all(&frame.collect::<Vec<_>>()).unwrap();
            !beam_files(&shop.path("spool")).is_empty()
        });
        eventually("the camera has nothing left", || {
            layer == 2 || shop.command("ctl status --json").json()["devices"][1]["state"] == "stale"
        });
        assert_eq!(shop.take(), [layer]);
    }
    assert_eq!(daemon.exit(), Some(0));
    let surfaces: Vec<_> =
        shop.events("beam_planned").iter().map(|event| event["surface_k"].clone()).collect();
    assert_eq!(surfaces, [400.0, 500.0]);
}
