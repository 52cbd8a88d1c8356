//! The firmware's main loop: read a line, run it, wait for it, acknowledge it.

use std::collections::VecDeque;

use super::{
    Dialect, Executed, Fault, Settings,
    heaters::Heaters,
    interpreter::Interpreter,
    link::{Command, Framed, Link},
    motion::{Motion, Move},
    words::Words,
};

/// Marlin's command queue, the running command included.
const COMMAND_SLOTS: usize = 4;
/// Klipper looks ahead for M112 only while fewer lines than this wait.
const KLIPPER_SCAN_LINES: usize = 20;

/// What stands between the running command and its `ok`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Wait {
    Nothing,
    PlannerRoom,
    /// The end of all motion, and then a dwell.
    Standstill {
        dwell_s: f64,
    },
    Dwell {
        until_s: f64,
    },
    Heat {
        until_s: f64,
    },
    User {
        until_s: f64,
    },
}

struct Running {
    wait: Wait,
    ok_is_lost: bool,
    busy_at_s: f64,
    heat_report_at_s: f64,
}

/// The switches and timers that G-code can change, and a reboot puts back.
pub(super) struct Options {
    pub coldest_extrusion_c: f64,
    pub busy_every_s: f64,
    pub report_every_s: f64,
    pub report_at_s: f64,
    pub idle_timeout_s: f64,
}

impl Options {
    fn new(settings: &Settings) -> Self {
        Self {
            coldest_extrusion_c: if settings.allow_cold_extrusion { 0.0 } else { 170.0 },
            busy_every_s: if settings.dialect.is_marlin_family() { 2.0 } else { f64::INFINITY },
            report_every_s: f64::INFINITY,
            report_at_s: f64::INFINITY,
            idle_timeout_s: if settings.dialect == Dialect::Klipper { 600.0 } else { 120.0 },
        }
    }
}

#[derive(Default)]
pub(super) struct Motors {
    pub on: bool,
    pub active_at_s: f64,
    /// They have been off since the last homing.
    pub unhomed: bool,
    /// That was the idle timeout's doing, or a move has followed it.
    pub lost: bool,
}

/// A printer behind its serial port. It starts at the origin, cold, and sends no banner.
pub struct Firmware {
    pub(super) settings: Settings,
    pub(super) options: Options,
    pub(super) now_s: f64,
    pub(super) link: Link,
    pub(super) gcode: Interpreter,
    pub(super) motion: Motion,
    pub(super) motors: Motors,
    pub(super) heaters: Heaters,
    /// Text that rides on the running command's `ok`.
    pub(super) ok_suffix: String,
    queue: VecDeque<Command>,
    running: Option<Running>,
    pub(super) halted: bool,
    pub(super) logging: bool,
    pub(super) log: Vec<Executed>,
}

impl Firmware {
    pub fn new(mut settings: Settings) -> Self {
        settings.emergency_parser &= settings.dialect == Dialect::Marlin;
        Self {
            options: Options::new(&settings),
            now_s: 0.0,
            link: Link::new(&settings),
            gcode: Interpreter::new(settings.dialect, settings.default_speed_mm_s),
            motion: Motion::new(&settings),
            motors: Motors::default(),
            heaters: Heaters::new(settings.heating_k_s),
            ok_suffix: String::new(),
            queue: VecDeque::new(),
            running: None,
            halted: false,
            logging: true,
            log: Vec::new(),
            settings,
        }
    }

    /// Takes bytes from the host. The answer comes from `advance`.
    pub fn receive(&mut self, bytes: &[u8], now_s: f64) {
        self.run_until(now_s);
        for &byte in bytes {
            let Some(line) = self.link.frame(byte).filter(|_| !self.link.deaf) else { continue };
            if self.halted {
                if self.settings.dialect == Dialect::Klipper {
                    self.link.say("!! Printer is shutdown\nok");
                }
                continue;
            }
            self.scan_on_arrival(&line);
            if !self.halted {
                self.link.store(line);
                self.work();
            }
        }
    }

    /// Runs to this time, and returns what the printer has said since the last call.
    pub fn advance(&mut self, now_s: f64) -> Vec<u8> {
        self.run_until(now_s);
        std::mem::take(&mut self.link.output)
    }

    /// When `advance` next has something to do. Infinite if only the host can make anything happen.
    pub fn next_event_s(&self) -> f64 {
        if self.link.output.is_empty() { self.next_timer_s() } else { self.now_s }
    }

    /// Whether a command has yet to earn its `ok`.
    pub fn is_busy(&self) -> bool {
        self.running.is_some()
    }

    /// A line fault strikes the next line, in the order injected. Any other acts at once.
    pub fn inject(&mut self, fault: Fault) {
        let link = &mut self.link;
        match fault {
            Fault::CorruptLine
            | Fault::DropLine
            | Fault::DropOk
            | Fault::ResendWithoutOk
            | Fault::ErrorWithoutResend => link.faults.push_back(fault),
            Fault::CorruptEveryLine => link.corrupts_every_line = true,
            Fault::Silence => link.mute = true,
            Fault::Hang => (link.mute, link.deaf) = (true, true),
            Fault::Recover => (link.mute, link.deaf, link.corrupts_every_line) = (false, false, false),
            Fault::Say(line) => link.say(&line),
            Fault::Reboot => self.reboot(),
            Fault::Halt => {
                if self.settings.dialect.is_marlin_family() {
                    link.say("Error:Thermal Runaway, system stopped! Heater_ID: E0");
                }
                self.halt();
            }
            Fault::Jog(by_mm) => self.jog(by_mm),
        }
    }

    /// Time never runs backwards, and one that is not finite is ignored.
    pub(crate) fn run_until(&mut self, until_s: f64) {
        while until_s.is_finite() && self.now_s < until_s {
            let timer_s = self.next_timer_s();
            // The least step keeps the loop going where a timer's period is lost to rounding.
            self.now_s = timer_s.max(self.now_s.next_up()).min(until_s);
            let heating = matches!(self.running, Some(Running { wait: Wait::Heat { .. }, .. }));
            let klipper_busy = self.settings.dialect == Dialect::Klipper && self.running.is_some();
            if self.is_moving() || heating || klipper_busy {
                self.motors.active_at_s = self.now_s;
            }
            self.motion.advance(self.now_s);
            self.work();
            self.run_timers();
        }
    }

    fn idle_deadline_s(&self) -> f64 {
        let counting = self.motors.on && !self.is_moving();
        if counting { self.motors.active_at_s + self.options.idle_timeout_s } else { f64::INFINITY }
    }

    fn next_timer_s(&self) -> f64 {
        let command_s = self.running.as_ref().map_or(f64::INFINITY, |running| {
            running.busy_at_s.min(match running.wait {
                Wait::Heat { until_s } => until_s.min(running.heat_report_at_s),
                Wait::Dwell { until_s } | Wait::User { until_s } => until_s,
                _ => f64::INFINITY,
            })
        });
        let timer_s = command_s
            .min(self.motion.next_event_s())
            .min(self.options.report_at_s)
            .min(self.idle_deadline_s());
        timer_s.max(self.now_s.next_up())
    }

    fn run_timers(&mut self) {
        let (now_s, dialect) = (self.now_s, self.settings.dialect);
        let temperatures = || dialect.temperatures(&self.heaters, self.gcode.tool, now_s);
        if self.options.report_at_s <= now_s {
            self.options.report_at_s = now_s + self.options.report_every_s;
            self.link.say(&format!(" {}", temperatures()));
        }
        if let Some(running) = &mut self.running {
            if running.busy_at_s <= now_s {
                running.busy_at_s = now_s + self.options.busy_every_s;
                let why =
                    if matches!(running.wait, Wait::User { .. }) { "paused for user" } else { "processing" };
                self.link.say(&format!("echo:busy: {why}"));
            }
            if matches!(running.wait, Wait::Heat { .. }) && running.heat_report_at_s <= now_s {
                running.heat_report_at_s = now_s + 1.0;
                let report = temperatures();
                self.link.say(&if dialect.is_marlin_family() { format!(" {report} W:?") } else { report });
            }
        }
        if self.idle_deadline_s() <= now_s {
            self.motors = Motors { on: false, unhomed: true, lost: true, ..self.motors };
            if dialect == Dialect::Klipper {
                self.heaters.all_off(now_s);
            }
        }
    }

    /// Does everything that takes no time.
    fn work(&mut self) {
        loop {
            self.fill_queue();
            if self.running.is_some() {
                if !self.wait_is_over() {
                    return;
                }
                let suffix = std::mem::take(&mut self.ok_suffix);
                if self.running.take().is_some_and(|running| !running.ok_is_lost) {
                    self.link.say(format!("ok {suffix}").trim_end());
                }
                continue;
            }
            let Some(command) = self.queue.pop_front() else { return };
            self.record(&command.text);
            let wait = self.execute(&command.words, &command.text);
            self.running = (!self.halted).then_some(Running {
                wait,
                ok_is_lost: command.ok_is_lost,
                busy_at_s: self.now_s + self.options.busy_every_s,
                heat_report_at_s: self.now_s + 1.0,
            });
        }
    }

    fn record(&mut self, text: &str) {
        if self.logging {
            self.log.push(Executed { at_s: self.now_s, text: text.to_owned() });
        }
    }

    fn wait_is_over(&mut self) -> bool {
        let Some(Running { wait, .. }) = &mut self.running else { return true };
        if let (Wait::Standstill { dwell_s }, true) = (*wait, self.motion.is_idle()) {
            *wait = Wait::Dwell { until_s: self.now_s + dwell_s };
        }
        match *wait {
            Wait::Nothing => true,
            Wait::PlannerRoom => self.motion.all_planned(),
            Wait::Standstill { .. } => false,
            Wait::Dwell { until_s } | Wait::Heat { until_s } | Wait::User { until_s } => {
                until_s <= self.now_s
            }
        }
    }

    fn fill_queue(&mut self) {
        let reads_ahead = self.settings.dialect.is_marlin_family();
        let slots = if reads_ahead { COMMAND_SLOTS } else { 1 };
        while self.queue.len() + usize::from(self.running.is_some()) < slots {
            let Some(command) = self.link.read() else { return };
            if reads_ahead && !self.settings.emergency_parser {
                self.act_early(&command.words);
            }
            if !self.halted {
                self.queue.push_back(command);
            }
        }
    }

    fn scan_on_arrival(&mut self, line: &str) {
        let dialect = self.settings.dialect;
        let klipper_sees = dialect == Dialect::Klipper
            && self.link.unread_lines() < KLIPPER_SCAN_LINES
            && !line.contains('*');
        if self.settings.emergency_parser || klipper_sees {
            self.act_early(&Words::parse(Framed::split(line, dialect).text));
        }
    }

    /// What an urgent command does ahead of its turn. M108 and M410 still take their turn, for their `ok`.
    fn act_early(&mut self, words: &Words) {
        match (words.code, self.settings.dialect) {
            (Some(('M', 112)), _) => {
                self.record("M112");
                self.halt();
            }
            (Some(('M', 108)), Dialect::Marlin) => {
                if let Some(Running { wait: wait @ (Wait::Heat { .. } | Wait::User { .. }), .. }) =
                    &mut self.running
                {
                    *wait = Wait::Nothing;
                }
            }
            (Some(('M', 410)), Dialect::Marlin) => self.motion.abandon(),
            _ => {}
        }
    }

    fn cut_power(&mut self) {
        self.motion.abandon();
        self.heaters.all_off(self.now_s);
        self.motors.on = false;
        self.options = Options::new(&self.settings);
        self.queue.clear();
        self.running = None;
        self.ok_suffix.clear();
        self.link.flush();
    }

    pub(super) fn halt(&mut self) {
        self.cut_power();
        self.halted = true;
        self.link.say(self.settings.dialect.halt());
    }

    fn reboot(&mut self) {
        self.cut_power();
        self.halted = false;
        self.motors.unhomed = true;
        // The head stays where it stopped, and the firmware takes that for its origin.
        self.gcode = Interpreter::new(self.settings.dialect, self.settings.default_speed_mm_s);
        self.gcode.origin_mm = self.position_mm();
        self.link.restart();
        self.link.say(self.settings.dialect.banner());
    }

    fn jog(&mut self, by_mm: [f64; 3]) {
        let from_mm = self.motion.planned_mm();
        let to_mm =
            [0, 1, 2].map(|axis| from_mm[axis] + if by_mm[axis].is_finite() { by_mm[axis] } else { 0.0 });
        if self.is_moving() {
            self.motion.push(Move { to_mm, feed_mm: 0.0, speed_mm_s: self.settings.default_speed_mm_s });
        } else {
            self.motion.rest_at(to_mm);
        }
    }
}
