//! A PLC that runs a job, and waits at each `M170 P<layer>` until that layer is released over Modbus TCP.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::motion::Motion;
use super::{SCAN, lock};
use crate::serve::modbus::{self, Refusal, Registers};
use crate::serve::{Bell, Worker};

#[derive(Default)]
pub struct PlcProgram {
    /// Holding registers, at the addresses below.
    pub registers: [u16; 16],
    /// Setting it presses cycle start.
    pub job: Option<String>,
    /// The selector that makes it pass every layer without waiting.
    pub runs_free: bool,
    pub unreachable: bool,
    /// A register that takes no write.
    pub locked: Option<usize>,
    /// How many writes its own server has taken.
    pub writes: u64,
}

impl PlcProgram {
    pub const LAYER: usize = 0;
    pub const READY: usize = 1;
    pub const FINISHED: usize = 2;
    pub const FAULT: usize = 3;
    pub const RELEASE: usize = 8;
    pub const HOLD: usize = 9;
    pub const HEARTBEAT: usize = 10;
    pub const SPEED: usize = 11;
    pub const PAUSE: usize = 12;
    pub const ABORT: usize = 13;

    /// Its keys in a machine file, less `host`.
    pub const SETTINGS: &str = "pause_lines = [\"M170 P{layer}\"]\npoints = { layer = { holding = 0 }, \
        ready = { holding = 1 }, finished = { holding = 2 }, fault = { holding = 3 }, release = { holding = 8 }, \
        hold = { holding = 9 }, heartbeat = { holding = 10 }, speed = { holding = 11 }, pause = { holding = 12 }, \
        abort = { holding = 13 } }";
}

pub struct Plc {
    pub address: SocketAddr,
    program: Arc<Mutex<PlcProgram>>,
    _workers: [Worker; 2],
}

impl Plc {
    /// `port` is that of a twin in Marlin's dialect.
    pub fn spawn(port: &Path) -> io::Result<Self> {
        let program = Arc::<Mutex<PlcProgram>>::default();
        let (mut motion, for_runner) = (Motion::open(port)?, program.clone());
        let runner = Worker::spawn("twin-plc", move |bell| {
            while bell.wait(None, SCAN)?.is_some() {
                let job = lock(&for_runner).job.take();
                job.map_or(Ok(()), |job| run(&job, &for_runner, &mut motion, bell))?;
            }
            Ok(())
        })?;
        let (address, listener) = modbus::serve(&program)?;
        Ok(Self { address, program, _workers: [runner, listener] })
    }

    pub fn with<T>(&self, action: impl FnOnce(&mut PlcProgram) -> T) -> T {
        action(&mut lock(&self.program))
    }
}

fn run(job: &str, shared: &Mutex<PlcProgram>, motion: &mut Motion, bell: &Bell) -> io::Result<()> {
    use PlcProgram as P;
    let read = |address: usize| lock(shared).registers[address];
    let set = |address: usize, value: u16| lock(shared).registers[address] = value;
    let mut send = |line: &str| motion.run(line, bell, || false);
    // False if the job is to be given up.
    let wait_until = |holds: &dyn Fn() -> bool| {
        while read(P::ABORT) == 0
            && bell.wait(None, if holds() { Default::default() } else { SCAN })?.is_some()
        {
            if holds() {
                return io::Result::Ok(true);
            }
        }
        Ok(false)
    };
    set(P::FINISHED, 0);
    // Servo drives hold their place for ever.
    send("M84 S0")?;
    let mut whole = true;
    for line in job.lines() {
        whole = wait_until(&|| read(P::PAUSE) == 0)?;
        match line.strip_prefix("M170 P").and_then(|layer| layer.parse().ok()) {
            _ if !whole => {}
            None => send(line)?,
            Some(layer) => {
                send("M400")?;
                set(P::LAYER, layer);
                if !lock(shared).runs_free {
                    set(P::READY, 1);
                    whole = wait_until(&|| read(P::RELEASE) == layer && read(P::HOLD) == 0)?;
                    set(P::READY, 0);
                    send(&format!("M220 S{}", read(P::SPEED).max(1)))?;
                }
            }
        }
        if !whole {
            break;
        }
    }
    ["M104 S0", "M140 S0", "M400"].into_iter().try_for_each(send)?;
    set(P::FINISHED, whole.into());
    set(P::LAYER, 0);
    Ok(())
}

impl Registers for PlcProgram {
    fn holding(&mut self) -> Vec<u16> {
        self.registers.to_vec()
    }

    fn write(&mut self, address: usize, words: &[u16]) -> Result<(), Refusal> {
        if self.locked == Some(address) {
            return Err(Refusal::Failure);
        }
        self.registers
            .get_mut(address..address + words.len())
            .ok_or(Refusal::Address)?
            .copy_from_slice(words);
        self.writes += 1;
        Ok(())
    }

    fn is_reachable(&self) -> bool {
        !self.unreachable
    }
}
