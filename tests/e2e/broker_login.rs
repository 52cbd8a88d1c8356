//! TLS, client certificates and passwords, against a mosquitto that insists on them.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::bed::Bed;
use crate::broker::Broker;
use crate::support::{Process, binary, eventually, layerloop};

const SECRET: &str = "h0rse-battery";
const CERTIFICATE: &str = "cert_file = \"client.pem\"\nkey_file = \"client.key\"\n";

fn run_in(folder: &Path, line: &str) {
    let words: Vec<&str> = line.split_whitespace().collect();
    let mut tool = Process::spawn(Command::new(words[0]).args(&words[1..]).current_dir(folder));
    assert_eq!(tool.exit(), Some(0), "{}", tool.log);
}

/// Leaves `ca.pem`, `stranger.pem`, `client.pem`, `client.key` and `password` in the folder.
fn strict_broker(folder: &Path) -> Broker {
    let signed =
        "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    for (name, by) in [("ca", ""), ("stranger", ""), ("server", signed), ("client", signed)] {
        let key = format!("-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key");
        run_in(folder, &format!("openssl req -x509 {key} -subj /CN={name} -out {name}.pem {by}"));
    }
    run_in(folder, &format!("mosquitto_passwd -c -b users cell {SECRET}"));
    fs::write(folder.join("password"), format!("{SECRET}\r\n")).unwrap();
    let files = [
        ("cafile", "ca.pem"),
        ("certfile", "server.pem"),
        ("keyfile", "server.key"),
        ("password_file", "users"),
    ];
    let rules = files.map(|(rule, file)| format!("{rule} {}\n", folder.join(file).display()));
    Broker::with(&(rules.concat() + "require_certificate true"))
}

fn set_mqtt(bed: &Bed, keys: &str) {
    bed.edit(|text| format!("{}\n[mqtt]\n{keys}\n", text.split("[mqtt]").next().unwrap()));
}

#[test]
fn the_daemon_and_the_view_log_in_over_tls_and_the_password_is_written_nowhere() {
    let bed = Bed::new();
    let folder = bed.folder.path();
    let broker = strict_broker(folder);
    let url = broker.url().replace("mqtt:", "mqtts:");
    let login = "username = \"cell\"\npassword_credential = \"password\"\nremote_commands = true";
    set_mqtt(&bed, &format!("url = \"{url}\"\n{CERTIFICATE}{login}"));
    let mut command = binary(folder);
    // Without `ca_file` the system's certificates are trusted, and these variables say which those are.
    command.env("CREDENTIALS_DIRECTORY", folder).env("SSL_CERT_FILE", "ca.pem").env_remove("SSL_CERT_DIR");
    let mut daemon = Process::spawn(command.args(["run", "--config", "machine.toml", "--start"]));
    daemon.wait_for("taking remote commands");

    let flags = "--ca-file ca.pem --cert-file client.pem --key-file client.key --username cell";
    let view = format!("console --broker {url} {flags} --password-file password --json");
    eventually("the view has it", || {
        layerloop(folder, &view).json()["machines"]["bed"]["state"] == "running"
    });
    assert!(layerloop(folder, &view.replace(" --json", "")).stdout.contains("1 machine on"));
    layerloop(folder, &view.replace("ca.pem", "stranger.pem")).assert_refused(1, "--ca-file");
    let status = bed.status().to_string();
    daemon.signal(Signal::SIGTERM);
    daemon.exit();
    assert!(!(status + &daemon.log).contains(SECRET));
    let found = Command::new("grep").args(["-r", SECRET]).arg(bed.path("state")).output().unwrap();
    assert_eq!(found.status.code(), Some(1), "{found:?}");
}

#[test]
fn the_connection_for_commands_names_ca_file_too_when_it_does_not_trust_the_broker() {
    let bed = Bed::new();
    let broker = strict_broker(bed.folder.path());
    let url = broker.url().replace("mqtt:", "mqtts:");
    set_mqtt(&bed, &format!("url = \"{url}\"\nca_file = \"stranger.pem\"\nremote_commands = true"));
    let mut daemon =
        Process::spawn(binary(bed.folder.path()).args(["run", "--config", "machine.toml", "--start"]));
    let line = daemon.wait_for("remote commands (MQTT 5)");
    assert!(line.contains("mqtt.ca_file"), "{line}");
}

#[test]
fn check_says_what_is_wrong_with_a_login_and_never_shows_the_password() {
    let bed = Bed::new();
    let broker = strict_broker(bed.folder.path());
    fs::write(bed.path("wrong"), format!("{SECRET}x")).unwrap();
    let login = "ca_file = \"ca.pem\"\nusername = \"cell\"\npassword_file = \"password\"";
    let sound = format!("url = \"mqtts://127.0.0.1:{}\"\n{CERTIFICATE}{login}", broker.port);
    let cases = [
        ("", "", "accepts us"),
        ("\"password\"", "\"wrong\"", "refused the login"),
        ("\"password\"", &format!("\"{SECRET}\""), "cannot read the password file"),
        ("password_file", "password_credential", "only the service"),
        ("ca.pem", "stranger.pem", "UnknownIssuer"),
        ("ca.pem", "stranger.pem", "mqtt.ca_file"),
        ("ca.pem", "password", "holds no certificate"),
        ("127.0.0.1", "localhost", "not valid for name"),
        ("client.key", "stranger.key", "cannot use"),
        (CERTIFICATE, "", "events wait for it"),
    ];
    for (right, wrong, says) in cases {
        set_mqtt(&bed, &sound.replace(right, wrong));
        let ran = bed.command("check");
        let line = ran.stdout.lines().find(|line| line.contains("mqtt:")).unwrap();
        assert!(line.contains(says) && line.starts_with("ok") == right.is_empty(), "{line}");
        assert!(!(ran.stdout + &ran.stderr).contains(SECRET));
    }
}

#[test]
fn a_password_in_the_machine_file_or_a_url_is_refused_without_being_repeated() {
    let (broker, bed) = (Broker::start(), Bed::new());
    let with_user = broker.url().replace("//", &format!("//cell:{SECRET}@"));
    let url = format!("url = \"{}\"", broker.url());
    let cases = [
        (format!("url = \"{with_user}\""), "mqtt.url"),
        (format!("url = {with_user}"), "line "),
        (format!("{url}\npassword = \"{SECRET}\""), "password_file"),
        (format!("{url}\npassword = \"{SECRET}"), "line "),
        (format!("{url}\npassword_file = \"p\""), "mqtt.username"),
        (format!("{url}\nca_file = \"p\""), "mqtts://"),
        (format!("{url}\nmax_waiting_events = 0"), "mqtt.max_waiting_events"),
        (format!("{url}\nsparkplug = {{ group = \"a/b\" }}"), "mqtt.sparkplug.group"),
    ];
    let mut refusals = vec![(bed.command(&format!("console --broker {with_user} --json")), "--broker")];
    for (keys, naming) in cases {
        set_mqtt(&bed, &keys);
        refusals.push((bed.command("check --json"), naming));
    }
    for (ran, naming) in refusals {
        ran.assert_refused(2, naming);
        assert!(!ran.stdout.contains(SECRET) && !ran.stderr.contains(SECRET), "{}", ran.stderr);
    }
}

#[test]
fn a_server_that_echoes_our_login_does_not_bring_the_password_into_an_error() {
    let (listener, bed) = (TcpListener::bind("127.0.0.1:0").unwrap(), Bed::new());
    fs::write(bed.path("password"), SECRET).unwrap();
    let address = listener.local_addr().unwrap();
    set_mqtt(&bed, &format!("url = \"mqtt://{address}\"\nusername = \"cell\"\npassword_file = \"password\""));
    std::thread::spawn(move || {
        let (mut stream, mut bytes) = (listener.accept().unwrap().0, [0; 512]);
        while let Ok(count @ 1..) = stream.read(&mut bytes) {
            stream.write_all(&bytes[..count]).unwrap();
        }
    });
    let said = bed.command("check").stdout;
    assert!(said.contains("does not speak MQTT") && !said.contains(SECRET), "{said}");
}
