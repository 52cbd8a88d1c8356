//! A firmware reduced to its line handling. Every command blocks for as long as it takes.

use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Make {
    Marlin,
    Prusa,
    RepRap,
    Klipper,
    /// Answers everything with a bare `ok`.
    Plain {
        enforces: bool,
    },
}

pub const MAKES: [Make; 4] = [Make::Marlin, Make::Prusa, Make::RepRap, Make::Klipper];
pub const HEAT_UP_S: f64 = 480.0;

pub struct Firmware {
    pub make: Make,
    /// Sends `busy` and automatic reports, where the make has them.
    pub talks: bool,
    pub ok_after_resend: bool,
    pub last_number: i64,
    pub executed: Vec<String>,
    /// The most commands that it has held at once.
    pub fullest: usize,
    pub replies: Vec<String>,
    queue: VecDeque<String>,
    done_at_s: Option<f64>,
    chatter_at_s: f64,
    reporting: bool,
    at_mm: [f64; 4],
    relative: bool,
}

pub fn is_query(command: &str) -> bool {
    ["M105", "M108", "M110", "M114", "M115", "M155"].iter().any(|query| command.starts_with(query))
}

fn word(command: &str, letter: char) -> Option<f64> {
    command.split(' ').skip(1).find_map(|word| word.strip_prefix(letter)?.parse().ok())
}

impl Firmware {
    pub fn new(make: Make) -> Self {
        Self {
            make,
            talks: true,
            ok_after_resend: true,
            last_number: 0,
            executed: Vec::new(),
            fullest: 0,
            replies: Vec::new(),
            queue: VecDeque::new(),
            done_at_s: None,
            chatter_at_s: 0.0,
            reporting: false,
            at_mm: [0.0; 4],
            relative: false,
        }
    }

    pub fn enforces(&self) -> bool {
        matches!(self.make, Make::Marlin | Make::Prusa | Make::Plain { enforces: true })
    }

    pub fn read(&mut self, line: &str, now_s: f64) {
        let Some(command) = self.unframe(line) else { return };
        if command == "M108"
            && self.make == Make::Marlin
            && self.queue.front().is_some_and(|wait| heats(wait))
        {
            self.done_at_s = Some(now_s);
        }
        self.queue.push_back(command);
        self.fullest = self.fullest.max(self.queue.len());
        self.work(now_s);
    }

    pub fn next_s(&self) -> f64 {
        self.chatter_at_s.min(self.done_at_s.unwrap_or(f64::INFINITY))
    }

    pub fn work(&mut self, now_s: f64) {
        while let Some(command) = self.queue.front().cloned() {
            // A move with an F word below 1 stands for a bead that takes 1/F seconds.
            let takes_s = match command.split(' ').next() {
                _ if heats(&command) => HEAT_UP_S,
                Some("G4") => word(&command, 'S').unwrap_or(0.0),
                Some("G1") => word(&command, 'F').filter(|feed| *feed < 1.0).map_or(0.05, f64::recip),
                Some("G28") => 200.0,
                _ => 0.0,
            };
            if now_s < *self.done_at_s.get_or_insert(now_s + takes_s) {
                break;
            }
            self.done_at_s = None;
            self.queue.pop_front();
            self.execute(command);
        }
        if now_s >= self.chatter_at_s {
            self.chatter_at_s = now_s + 2.0;
            let marlin_like = self.talks && matches!(self.make, Make::Marlin | Make::Prusa);
            if marlin_like && self.done_at_s.is_some() {
                self.say("echo:busy: processing");
            }
            if self.talks && (self.reporting || self.queue.front().is_some_and(|wait| heats(wait))) {
                self.say(" T:200.00 /200.00 B:60.00 /60.00 @:0 B@:0");
            }
        }
    }

    fn unframe(&mut self, line: &str) -> Option<String> {
        let Some(numbered) = line.strip_prefix('N') else { return (!line.is_empty()).then(|| line.into()) };
        let (body, checksum) = numbered.rsplit_once('*').unwrap_or((numbered, ""));
        let intact = checksum.parse() == Ok(body.bytes().fold(b'N', |sum, byte| sum ^ byte));
        let (number, command) = body.split_once(' ').unwrap_or((body, ""));
        let number: i64 = number.parse().unwrap_or(-9);
        if !self.enforces() {
            return (intact || self.make != Make::RepRap).then(|| command.into());
        }
        if number != self.last_number + 1 && !command.starts_with("M110") {
            if self.make != Make::Marlin || !(self.last_number - 1..=self.last_number).contains(&number) {
                self.reject("Line Number is not Last Line Number+1");
            }
            return None;
        }
        if !intact {
            self.reject("checksum mismatch");
            return None;
        }
        self.last_number = number;
        Some(command.into())
    }

    fn reject(&mut self, why: &str) {
        self.say(&format!("Error:{why}, Last Line: {}", self.last_number));
        self.say(&format!("Resend: {}", self.last_number + 1));
        if self.ok_after_resend {
            self.say("ok");
        }
    }

    fn execute(&mut self, command: String) {
        let code = command.split(' ').next().unwrap_or_default();
        let mut ok = "ok";
        match (code, self.make) {
            ("G1" | "G92", _) => {
                for (at_mm, axis) in self.at_mm.iter_mut().zip("XYZE".chars()) {
                    let from_mm = if self.relative && code == "G1" { *at_mm } else { 0.0 };
                    *at_mm = word(&command, axis).map_or(*at_mm, |mm| from_mm + mm);
                }
            }
            ("G28", _) => self.at_mm[..3].fill(0.0),
            ("G90" | "G91", _) => self.relative = code == "G91",
            (_, Make::Plain { .. }) => {}
            (_, Make::RepRap) if command.contains('*') => self.say(&format!("Error: Bad command: {command}")),
            ("M105", _) => ok = "ok T:200.00 /200.00 B:60.00 /60.00 @:0 B@:0",
            ("M114", _) => {
                let [x, y, z, e] = self.at_mm;
                self.say(&format!("X:{x:.3} Y:{y:.3} Z:{z:.3} E:{e:.3}"));
            }
            ("M115", Make::Klipper) => ok = "ok FIRMWARE_NAME:Klipper FIRMWARE_VERSION:v0.13",
            ("M115", Make::RepRap) => {
                self.say("FIRMWARE_NAME: RepRapFirmware for Duet 3 FIRMWARE_VERSION: 3.5.3")
            }
            ("M115", make) => {
                let name =
                    if make == Make::Prusa { "Prusa-Firmware 3.14 based on Marlin" } else { "Marlin 2.1" };
                self.say(&format!("FIRMWARE_NAME:{name} PROTOCOL_VERSION:1.0"));
                self.say(&format!("Cap:AUTOREPORT_TEMP:{}", u8::from(self.talks)));
            }
            ("M155", _) => self.reporting = word(&command, 'S') != Some(0.0),
            _ => {}
        }
        self.say(ok);
        self.executed.push(command);
    }

    fn say(&mut self, reply: &str) {
        self.replies.push(reply.into());
    }
}

fn heats(command: &str) -> bool {
    command.starts_with("M109") || command.starts_with("M190")
}
