//! What is particular to a PLC, and a whole build with pymodbus as its server.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use layerloop_twins::controllers::PlcProgram;
use nix::sys::signal::Signal;

use super::{Shop, Twin};
use crate::support::{Process, eventually, needs, repository};

/// One scan of a PLC whose registers are in another server: it writes the first eight, and reads the rest.
fn mirror(shop: &Shop, server: &mut TcpStream) {
    let mut request = vec![0, 1, 0, 0, 0, 23, 7, 16, 0, 0, 0, 8, 16];
    request.extend(shop.program(|program| program.registers)[..8].iter().flat_map(|word| word.to_be_bytes()));
    server.write_all(&request).unwrap();
    server.read_exact(&mut [0; 12]).unwrap();
    let mut answer = [0; 25];
    server.write_all(&[0, 2, 0, 0, 0, 6, 7, 3, 0, 8, 0, 8]).unwrap();
    server.read_exact(&mut answer).unwrap();
    shop.program(|program| {
        for (register, bytes) in program.registers[8..].iter_mut().zip(answer[9..].chunks(2)) {
            *register = u16::from_be_bytes([bytes[0], bytes[1]]);
        }
    });
}

#[test]
fn a_whole_build_is_controlled_through_pymodbus() {
    let Some(python) = needs("LAYERLOOP_PYTHON", "a build through pymodbus") else { return };
    let script = repository().join("tests/peers/modbus_module.py");
    let mut server = Process::spawn(Command::new(python).arg(script).stdin(Stdio::piped()));
    let address = server.wait_for("serving").replace("serving ", "");
    let shop = Shop::plc_at(6, super::JUDGED_RATE);
    let Twin::Plc(twin) = &shop.twin else { unreachable!() };
    shop.plant.edit(|text| text.replace(&twin.address.to_string(), &address));
    let mut link = TcpStream::connect(&address).unwrap();
    link.set_nodelay(true).unwrap();
    std::thread::scope(|scope| {
        let (_running, ended) = mpsc::channel::<()>();
        let shop = &shop;
        scope.spawn(move || {
            while ended.recv_timeout(Duration::from_millis(5)) == Err(mpsc::RecvTimeoutError::Timeout) {
                mirror(shop, &mut link);
            }
        });
        shop.assert_a_build_is_controlled();
    });
    assert_eq!(shop.program(|program| program.writes), 0);
}

#[test]
fn safe_and_a_stop_leave_it_holding_and_the_heartbeat_counts_only_during_a_build() {
    let shop = Shop::plc(200);
    shop.plant.edit(|text| {
        text.replace(", abort = { holding = 13 }", "").replace(", pause = { holding = 12 }", "")
    });
    let register = |address: usize| shop.program(|program| program.registers[address]);
    assert_eq!(shop.plant.command("safe").exit, 0);
    assert_eq!((register(PlcProgram::HOLD), register(PlcProgram::HEARTBEAT)), (1, 0));

    let mut daemon = shop.start("");
    daemon.wait_for("layer 2 started");
    let beat = register(PlcProgram::HEARTBEAT);
    eventually("it beats", || register(PlcProgram::HEARTBEAT) != beat);
    daemon.signal(Signal::SIGTERM);
    assert_eq!(daemon.exit(), Some(0));
    assert_eq!((register(PlcProgram::HOLD), register(PlcProgram::RELEASE)), (1, 0));

    // A release that arrives late names a layer that has gone.
    let layer = shop.assert_stays();
    shop.program(|program| {
        (program.registers[PlcProgram::HOLD], program.registers[PlcProgram::RELEASE]) = (0, layer as u16 - 1)
    });
    assert_eq!(shop.assert_stays(), layer);
}

#[test]
fn a_point_that_it_refuses_does_not_keep_the_abort_from_it() {
    let shop = Shop::plc(200);
    let mut daemon = shop.start("");
    daemon.wait_for("layer 2 started");
    shop.program(|program| program.locked = Some(PlcProgram::PAUSE));
    daemon.signal(Signal::SIGTERM);
    daemon.exit();
    let registers = shop.program(|program| program.registers);
    assert_eq!([PlcProgram::HOLD, PlcProgram::ABORT, PlcProgram::RELEASE].map(|at| registers[at]), [1, 1, 0]);
}

#[test]
fn its_fault_point_ends_the_build_with_a_trip() {
    let shop = Shop::plc(200);
    let mut daemon = shop.start("");
    daemon.wait_for("layer 1 started");
    shop.program(|program| program.registers[PlcProgram::FAULT] = 41);
    daemon.wait_for("build failed");
    assert!(shop.plant.status()["alarms"].to_string().contains("reads 41"));
    assert_eq!(shop.program(|program| program.registers[PlcProgram::HOLD]), 1);
}

#[test]
fn a_map_that_cannot_work_is_refused_by_name() {
    let shop = Shop::plc(1);
    let sound = shop.read("machine.toml");
    for (from, to, naming) in [
        ("release = { holding = 8 }", "release = { coil = 8 }", "points.release"),
        ("hold = { holding = 9 }", "hold = { input = 9 }", "points.hold"),
        ("heartbeat = { holding = 10 }", "heartbeat = { holding = 8 }", "`release`"),
        ("P{layer}", "P1", "pause_lines"),
    ] {
        shop.plant.edit(|_| sound.replace(from, to));
        shop.plant.command("check").assert_refused(2, naming);
    }
}
