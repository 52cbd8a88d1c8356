//! The protocol and a firmware on virtual time, with a link between them that a test can tamper with.

use std::collections::VecDeque;
use std::path::Path;

use layerloop_drivers::marlin::{Output, Protocol};
use layerloop_drivers::{PrinterCommand, PrinterEvent, PrinterFault, Section};
use serde_json::{Value, json};

use crate::firmware::{Firmware, Make, is_query};

pub const LATENCY_S: f64 = 0.002;

/// What becomes of a line on the link.
pub enum Fate {
    Pass(String),
    /// It, and all behind it, arrive this many seconds late.
    Delay(f64),
    /// The line is turned back, and its writer gets these instead.
    Bounce(String),
}

pub fn lost() -> Fate {
    Fate::Pass(String::new())
}

#[derive(Default)]
pub struct Direction {
    #[allow(clippy::type_complexity)]
    tamper: Option<Box<dyn FnMut(&str) -> Option<Fate>>>,
    under_way: VecDeque<(f64, String)>,
}

impl Direction {
    pub fn tamper(&mut self, tamper: impl FnMut(&str) -> Option<Fate> + 'static) {
        self.tamper = Some(Box::new(tamper));
    }

    /// Decides the fate of the first line that holds `text`.
    pub fn once(&mut self, text: &'static str, fate: Fate) {
        let mut fate = Some(fate);
        self.tamper(move |line| if line.contains(text) { fate.take() } else { None });
    }

    pub fn cut(&mut self) {
        self.tamper(|_| Some(lost()));
    }

    fn carry(&mut self, line: &str, back: &mut Self, now_s: f64) {
        match self.tamper.as_mut().and_then(|tamper| tamper(line)) {
            None => self.put(line, now_s),
            Some(Fate::Pass(lines)) => self.put(&lines, now_s),
            Some(Fate::Delay(late_s)) => self.put(line, now_s + late_s),
            Some(Fate::Bounce(lines)) => back.put(&lines, now_s),
        }
    }

    pub fn put(&mut self, lines: &str, at_s: f64) {
        self.under_way.extend(lines.lines().map(|line| (at_s + LATENCY_S, line.into())));
    }

    fn next_s(&self) -> f64 {
        self.under_way.front().map_or(f64::INFINITY, |(at_s, _)| *at_s)
    }
}

pub struct Bench {
    pub protocol: Protocol,
    pub firmware: Firmware,
    pub to_printer: Direction,
    pub to_host: Direction,
    pub now_s: f64,
    pub written: Vec<String>,
    pub events: Vec<PrinterEvent>,
    /// For each `Laid`, its id and how many of the job's commands had really run.
    pub laid: Vec<(u64, usize)>,
    /// What reached each end, and when.
    pub transcript: Vec<String>,
    sent: u64,
}

pub fn section(values: Value) -> Section {
    Section::new("devices.printer", values, Path::new("/"))
}

pub fn moves(count: usize) -> Vec<String> {
    (1..=count).map(|step| format!("G1 X{step} Y{} E{}", step % 7, step as f64 / 4.0)).collect()
}

impl Bench {
    pub fn new(make: Make) -> Self {
        Self::with(make, json!({}))
    }

    pub fn with(make: Make, settings: Value) -> Self {
        Self {
            protocol: Protocol::from_section(&section(settings), 0.0).unwrap(),
            firmware: Firmware::new(make),
            to_printer: Direction::default(),
            to_host: Direction::default(),
            now_s: 0.0,
            written: Vec::new(),
            events: Vec::new(),
            laid: Vec::new(),
            transcript: Vec::new(),
            sent: 0,
        }
    }

    pub fn connected(make: Make) -> Self {
        let mut bench = Self::new(make);
        bench.connect();
        bench
    }

    pub fn connect(&mut self) {
        assert!(self.until(30.0, |event| matches!(event, PrinterEvent::Ready { .. })), "{:?}", self.events);
        self.run(0.1);
    }

    pub fn command(&mut self, command: PrinterCommand) {
        let output = self.protocol.command(command, self.now_s);
        self.take(output);
    }

    pub fn send(&mut self, text: &str, takes_s: Option<f64>) {
        self.sent += 1;
        self.command(PrinterCommand::Send { id: self.sent, text: text.into(), takes_s });
    }

    /// Sends short commands, and says whether all were accepted.
    pub fn print(&mut self, job: &[impl AsRef<str>]) -> bool {
        job.iter().for_each(|text| self.send(text.as_ref(), Some(0.1)));
        self.finish()
    }

    pub fn finish(&mut self) -> bool {
        let last = PrinterEvent::Accepted { id: self.sent };
        self.until(100_000.0, |event| *event == last || matches!(event, PrinterEvent::Fault { .. }));
        self.fault().is_none() && self.events.contains(&last)
    }

    pub fn say(&mut self, lines: &str) {
        self.to_host.put(lines, self.now_s);
    }

    pub fn run(&mut self, for_s: f64) {
        self.until(for_s, |_| false);
    }

    /// Runs until such an event has come, now or earlier, and says whether one has.
    pub fn until(&mut self, within_s: f64, wanted: impl Fn(&PrinterEvent) -> bool) -> bool {
        let (end_s, mut seen) = (self.now_s + within_s, 0);
        while !self.events[seen..].iter().any(&wanted) {
            seen = self.events.len();
            let link_s = self.to_printer.next_s().min(self.to_host.next_s());
            let next_s = link_s.min(self.firmware.next_s()).min(self.protocol.deadline_s());
            self.now_s = next_s.clamp(self.now_s, end_s);
            if next_s > end_s {
                return false;
            }
            self.step();
        }
        true
    }

    /// The job's commands as the firmware ran them.
    pub fn executed(&self) -> Vec<&str> {
        self.firmware.executed.iter().map(String::as_str).filter(|command| !is_query(command)).collect()
    }

    pub fn times_written(&self, text: &str) -> usize {
        self.written.iter().filter(|line| line.contains(text)).count()
    }

    pub fn fault(&self) -> Option<PrinterFault> {
        self.events.iter().find_map(|event| match event {
            PrinterEvent::Fault { fault, .. } => Some(*fault),
            _ => None,
        })
    }

    /// How long it takes from now for a fault to be reported.
    pub fn time_to_fault_s(&mut self) -> f64 {
        let from_s = self.now_s;
        assert!(self.until(100_000.0, |event| matches!(event, PrinterEvent::Fault { .. })));
        self.now_s - from_s
    }

    fn step(&mut self) {
        let now_s = self.now_s;
        if let Some((_, line)) = self.to_printer.under_way.pop_front_if(|(at_s, _)| *at_s <= now_s) {
            self.transcript.push(format!("{now_s:.3} > {line}"));
            self.firmware.read(&line, now_s);
        } else if let Some((_, line)) = self.to_host.under_way.pop_front_if(|(at_s, _)| *at_s <= now_s) {
            self.transcript.push(format!("{now_s:.3} < {line}"));
            let output = self.protocol.receive(format!("{line}\n").as_bytes(), now_s);
            self.take(output);
        } else if self.firmware.next_s() <= now_s {
            self.firmware.work(now_s);
        } else {
            let output = self.protocol.tick(now_s);
            self.take(output);
            assert!(self.protocol.deadline_s() > now_s, "a tick must move the deadline on");
        }
        for reply in std::mem::take(&mut self.firmware.replies) {
            self.to_host.carry(&reply, &mut self.to_printer, now_s);
        }
    }

    fn take(&mut self, output: Output) {
        for line in String::from_utf8(output.bytes).unwrap().lines() {
            self.written.push(line.into());
            self.to_printer.carry(line, &mut self.to_host, self.now_s);
        }
        for event in output.events {
            if let PrinterEvent::Laid { id } = event {
                self.laid.push((id, self.executed().len()));
            }
            self.events.push(event);
        }
    }
}
