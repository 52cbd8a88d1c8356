//! The files in `systemd/`, as systemd's own tools read them.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::support::{Process, repository};

fn shipped(name: &str) -> String {
    fs::read_to_string(repository().join("systemd").join(name)).unwrap()
}

/// Every word that the unit gives this key.
fn words(key: &str) -> Vec<String> {
    let unit = shipped("layerloop.service");
    let values = unit.lines().filter_map(|line| line.strip_prefix(key)?.strip_prefix('='));
    values.flat_map(str::split_whitespace).map(String::from).collect()
}

/// What a tool says, once it has succeeded.
fn said_by(command: &mut Command) -> String {
    let mut tool = Process::spawn(command);
    assert_eq!(tool.exit(), Some(0), "{}", tool.log);
    tool.log.clone()
}

fn analyze(args: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("layerloop.service");
    let unit = shipped("layerloop.service").replace("/usr/bin/layerloop", env!("CARGO_BIN_EXE_layerloop"));
    fs::write(&path, unit).unwrap();
    said_by(Command::new("systemd-analyze").args(args.split(' ')).arg(path))
}

#[test]
fn systemd_finds_no_fault_in_the_unit_and_an_exposure_of_3_at_most() {
    assert_eq!(analyze("verify --recursive-errors=no"), "");
    assert!(analyze("security --offline=true --threshold=30").contains("Overall exposure level"));
}

#[test]
fn the_unit_starts_no_build_and_makes_the_outputs_safe_after_every_stop() {
    let command = |name| ["/usr/bin/layerloop", name, "--config", "/etc/layerloop/machine.toml"];
    assert_eq!(words("ExecStart"), command("run"));
    assert_eq!(words("ExecStopPost"), command("safe"));
    assert_eq!([words("Type"), words("User"), words("WatchdogSec")].concat(), ["notify", "layerloop", "20"]);
    assert_eq!([words("StateDirectoryMode"), words("UMask")].concat(), ["2770", "0007"]);
}

#[test]
fn the_sandbox_leaves_cameras_ports_dacs_pipes_and_the_network_in_reach() {
    let hiding = "PrivateDevices PrivateNetwork PrivateUsers ProtectKernelTunables IPAddressDeny RootDirectory \
                  TemporaryFileSystem InaccessiblePaths ReadOnlyPaths";
    hiding.split(' ').for_each(|key| assert!(words(key).is_empty(), "{key}"));
    for (key, needed) in [
        ("DeviceAllow", "char-video4linux char-tty* char-pts char-iio"),
        ("SupplementaryGroups", "dialout video"),
        ("RestrictAddressFamilies", "AF_UNIX AF_INET AF_INET6"),
    ] {
        needed.split(' ').for_each(|word| assert!(words(key).contains(&word.into()), "{key} lacks {word}"));
    }
}

#[test]
fn sysusers_makes_the_units_user_and_group() {
    let root = tempfile::tempdir().unwrap();
    let mut sysusers = Command::new("systemd-sysusers");
    sysusers.arg("--dry-run").arg("--root").arg(root.path());
    let said = said_by(sysusers.arg(repository().join("systemd/layerloop.sysusers")));
    assert!(said.contains("group 'layerloop'") && said.contains("user 'layerloop'"), "{said}");
}

#[test]
fn the_udev_rule_opens_a_dacs_outputs_to_the_group_and_nothing_else() {
    let device = tempfile::tempdir().unwrap();
    let modes = [
        ("out_voltage0_raw", 0o664),
        ("out_voltage12_powerdown", 0o664),
        ("out_voltage0_powerdown_mode", 0o644),
        ("store_eeprom", 0o644),
    ];
    for (name, _) in modes {
        fs::write(device.path().join(name), "0\n").unwrap();
        fs::set_permissions(device.path().join(name), fs::Permissions::from_mode(0o644)).unwrap();
    }
    let rules = shipped("70-layerloop.rules");
    let run = rules.split("RUN+=\"").nth(1).unwrap().split('"').next().unwrap();
    let run = run.replace("layerloop", &nix::unistd::getgid().to_string());
    let mut words = run.split(' ').map(|word| word.replace("%S%p", device.path().to_str().unwrap()));
    said_by(Command::new(words.next().unwrap()).args(words));
    for (name, mode) in modes {
        assert_eq!(device.path().join(name).metadata().unwrap().permissions().mode() & 0o777, mode, "{name}");
    }
}
