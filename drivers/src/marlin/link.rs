//! Gets one command at a time to the firmware, exactly once.
//!
//! An `ok` does not say which line it answers. So once anything unusual has happened, `ok`s stop
//! counting as acknowledgements, and the command stays in doubt until a probe written behind it has
//! been answered. Firmwares work in order, so the command has by then been run or lost. Line
//! numbers tell which, where they are enforced; elsewhere its own `ok` or the position must.

use super::command::{Command, Kind, Origin};
use super::firmware::{Firmware, Numbering};
use super::patience::Patience;
use super::position::{Axes, Tracker, Verdict};
use super::reply::{Ack, Reply};
use super::settings::Settings;
use super::wire::{Wire, frame, write_line};
use super::{Failure, Output};
use crate::{PrinterEvent, PrinterFault};

const PROBE: &str = "M105";
/// A stray `ok` can put us a few lines ahead of the firmware. Further back, it has lost count.
const DEEPEST_RESEND: u64 = 8;
const MOST_PROBES: u32 = 24;
const MOST_POSITION_QUERIES: u32 = 5;

struct Flight {
    command: Command,
    number: u64,
    resends: u32,
    /// A `Stop` has come, so it no longer matters whether the command ran.
    abandoned: bool,
    doubt: Option<Doubt>,
}

#[derive(Default)]
struct Doubt {
    inquiry: Inquiry,
    pause: Option<(Pause, f64)>,
    probes: u32,
    /// Since the command, or the current inquiry's question, was last written.
    probes_behind: u32,
    oks: u32,
    /// Some `ok` may belong to a rejected line or to an `M108`.
    oks_unreliable: bool,
    /// A firmware that ignores numbers has said that it dropped this very line.
    dropped: bool,
    reported_mm: Option<Axes>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Inquiry {
    #[default]
    Probe,
    /// A probe with a number too high, which a firmware that enforces numbers must reject.
    Numbering,
    /// Reports have no checksum, and may be of a head still moving, so two in a row must agree.
    Position { queries: u32, earlier_mm: Option<Axes> },
}

#[derive(Clone, Copy, PartialEq)]
enum Pause {
    /// For the `ok` that may follow a rejection, and for the rejections of lines behind it.
    AfterRejection,
    /// For the remaining `ok`s of a firmware whose probes are answered like any other line.
    AfterOk,
}

pub struct Link {
    pub firmware: Firmware,
    pub patience: Patience,
    pub tracker: Tracker,
    settings: Settings,
    numbering: Numbering,
    wire: Wire,
    flight: Option<Flight>,
}

impl Link {
    pub fn new(settings: &Settings, firmware: Firmware, last_number: u64, now_s: f64) -> Self {
        Self {
            patience: Patience::new(settings, now_s),
            tracker: Tracker::new(firmware.family),
            settings: settings.clone(),
            numbering: firmware.family.numbering(),
            wire: Wire::after(last_number),
            flight: None,
            firmware,
        }
    }

    pub fn in_flight(&self) -> Option<&Command> {
        self.flight.as_ref().map(|flight| &flight.command)
    }

    pub fn send(&mut self, command: Command, now_s: f64, out: &mut Output) -> Result<(), Failure> {
        let longest = self.firmware.family.longest_line();
        if command.text.contains(['\n', '\r']) || frame(self.wire.newest() + 1, &command.text).len() > longest
        {
            let start: String = command.text.chars().take(40).collect();
            let detail =
                format!("{start:?} is not one line of at most {longest} bytes, as this firmware needs");
            return Err(Failure(PrinterFault::Refused, detail));
        }
        let number = self.wire.send(&command.text, out);
        self.flight = Some(self.launch(command, number, now_s));
        Ok(())
    }

    /// Gives up on the job's command, and tries to end it early if it is a wait that can be broken.
    pub fn abandon(&mut self, now_s: f64, out: &mut Output) {
        let Some(flight) = self.flight.as_mut().filter(|flight| flight.command.origin != Origin::Last) else {
            return;
        };
        flight.abandoned = true;
        if matches!(flight.command.kind, Kind::HeatWait | Kind::UserWait) && self.firmware.family.has_m108() {
            write_line("M108", out);
            flight.doubt.get_or_insert_default().oks_unreliable = true;
            self.patience.wrote(now_s);
        }
    }

    pub fn deadline_s(&self) -> f64 {
        match self.flight.as_ref().map(|flight| flight.doubt.as_ref().and_then(|doubt| doubt.pause)) {
            None => f64::INFINITY,
            Some(Some((_, until_s))) => until_s.min(self.patience.give_up_at_s()),
            Some(None) => self.patience.probe_at_s().min(self.patience.give_up_at_s()),
        }
    }

    pub fn tick(&mut self, now_s: f64, out: &mut Output) -> Result<(), Failure> {
        if now_s < self.deadline_s() {
            return Ok(());
        }
        self.with_flight(|link, flight| {
            match flight.doubt.as_mut().and_then(|doubt| doubt.pause.take()) {
                Some((Pause::AfterOk, until_s)) if now_s >= until_s => {
                    return link.conclude(flight, now_s, out);
                }
                Some((Pause::AfterRejection, until_s)) if now_s >= until_s => {
                    link.write_next(flight, now_s, out)?
                }
                None if now_s >= link.patience.probe_at_s() => {
                    link.write_next(flight, now_s, out)?;
                    link.patience.probed(now_s);
                }
                _ => return Err(link.patience.failure(&flight.command, now_s)),
            }
            Ok(false)
        })
    }

    pub fn hear(&mut self, reply: &Reply, now_s: f64, out: &mut Output) -> Result<(), Failure> {
        self.patience.heard(now_s);
        match *reply {
            Reply::Ok(ack) => {
                self.firmware.marks_probes |= ack == Ack::Marked;
                return self.with_flight(|link, flight| link.on_ok(flight, ack, now_s, out));
            }
            Reply::Resend(wanted) => return self.on_rejection(wanted, now_s),
            Reply::LineError => return self.on_rejection(None, now_s),
            // One that comes sooner may have crossed our line on the wire.
            Reply::Wait if now_s >= self.patience.wrote_s() + self.settings.prompt_s() / 2.0 => {
                return self.with_flight(|link, flight| link.write_next(flight, now_s, out).map(|()| false));
            }
            Reply::Busy { for_user } => self.patience.heard_busy(for_user, now_s),
            Reply::Heaters { unasked: true, .. } => {
                self.patience.heard_temperatures(self.firmware.auto_reports && self.firmware.marks_probes);
            }
            Reply::Position { mm, e_mm } => self.on_position(mm, e_mm, out),
            _ => {}
        }
        Ok(())
    }

    fn launch(&mut self, command: Command, number: u64, now_s: f64) -> Flight {
        self.patience.begin(&command, now_s);
        Flight { command, number, resends: 0, abandoned: false, doubt: None }
    }

    /// Runs a step that says whether the flight is over.
    fn with_flight(
        &mut self,
        step: impl FnOnce(&mut Self, &mut Flight) -> Result<bool, Failure>,
    ) -> Result<(), Failure> {
        let Some(mut flight) = self.flight.take() else { return Ok(()) };
        let over = step(self, &mut flight);
        if !matches!(over, Ok(true)) {
            self.flight = Some(flight);
        }
        over.map(drop)
    }

    fn on_position(&mut self, mm: [f64; 3], e_mm: Option<f64>, out: &mut Output) {
        let Some(flight) = &mut self.flight else { return };
        let reported_mm = [Some(mm[0]), Some(mm[1]), Some(mm[2]), e_mm];
        if flight.command.kind == Kind::AskPosition {
            self.tracker.fix(reported_mm);
            if flight.command.origin != Origin::Own {
                out.events.push(PrinterEvent::Position { mm });
            }
        } else if let Some(doubt @ Doubt { inquiry: Inquiry::Position { .. }, .. }) = &mut flight.doubt {
            doubt.reported_mm = Some(reported_mm);
        }
    }

    fn on_ok(
        &mut self,
        flight: &mut Flight,
        ack: Ack,
        now_s: f64,
        out: &mut Output,
    ) -> Result<bool, Failure> {
        let marks = self.firmware.marks_probes;
        if flight.doubt.is_none() {
            if marks && (ack == Ack::Marked) != (flight.command.kind == Kind::AskTemperatures) {
                // It is left over from an earlier line. Ignoring it puts us back in step.
                return Ok(false);
            }
            // The layer's timing rests on `Laid`, so that `ok` is checked by a probe.
            if !(marks && self.proves_laid(&flight.command)) {
                return Ok(self.accept(&flight.command, out));
            }
        }
        let doubt = flight.doubt.get_or_insert_default();
        match doubt.pause {
            Some((Pause::AfterRejection, _)) if doubt.probes_behind > 0 => return Ok(false),
            Some((Pause::AfterRejection, _)) => {}
            _ => doubt.oks = doubt.oks.saturating_add(u32::from(ack == Ack::Plain)),
        }
        if self.wire.replaying() || doubt.probes_behind == 0 {
            self.patience.answered(now_s);
            self.write_next(flight, now_s, out)?;
        } else if ack == Ack::Marked || (!marks && !doubt.oks_unreliable && doubt.oks > doubt.probes_behind) {
            return self.conclude(flight, now_s, out);
        } else if doubt.oks <= MOST_PROBES {
            self.patience.answered(now_s);
            doubt.pause = (!marks).then_some((Pause::AfterOk, now_s + self.settings.prompt_s() / 2.0));
        }
        Ok(false)
    }

    fn on_rejection(&mut self, wanted: Option<u64>, now_s: f64) -> Result<(), Failure> {
        if self.flight.is_none() {
            self.flight =
                Some(self.launch(Command::new(PROBE, Origin::Own, Some(0.0)), self.wire.newest(), now_s));
        }
        self.with_flight(|link, flight| {
            let doubt = flight.doubt.get_or_insert_default();
            doubt.oks_unreliable = true;
            match wanted {
                Some(wanted) if link.numbering == Numbering::Ignored => doubt.dropped |= wanted == flight.number,
                Some(wanted) if wanted < link.wire.oldest() || wanted.saturating_add(DEEPEST_RESEND) < flight.number => {
                    let detail = format!(
                        "the printer asked for line {wanted} after line {}, so it has restarted and lost its position",
                        flight.number
                    );
                    return Err(Failure(PrinterFault::Rebooted, detail));
                }
                Some(wanted) if wanted <= link.wire.newest() + 1 => {
                    if doubt.inquiry == Inquiry::Numbering {
                        link.numbering = Numbering::Enforced;
                    }
                    link.wire.rewind_to(wanted);
                }
                // A missing or impossible number: the probe will bring a better request.
                _ => {}
            }
            if !matches!(doubt.pause, Some((Pause::AfterRejection, _))) {
                doubt.pause = Some((Pause::AfterRejection, now_s + link.settings.settle_s()));
                link.patience.answered(now_s);
                link.count_resend(flight)?;
            }
            Ok(false)
        })
    }

    fn count_resend(&self, flight: &mut Flight) -> Result<(), Failure> {
        flight.resends = flight.resends.saturating_add(1);
        if flight.resends <= self.settings.max_resends {
            return Ok(());
        }
        let (text, tries) = (&flight.command.text, flight.resends);
        let detail = format!(
            "`{text}` did not get through in {tries} tries; check the cable, its shielding and `baud`"
        );
        Err(Failure(PrinterFault::OutOfStep, detail))
    }

    /// Writes the next line that the firmware has asked for, or else a probe.
    fn write_next(&mut self, flight: &mut Flight, now_s: f64, out: &mut Output) -> Result<(), Failure> {
        let doubt = flight.doubt.get_or_insert_default();
        doubt.pause = None;
        self.patience.wrote(now_s);
        match self.wire.replay(out) {
            Some(number) if number <= flight.number => {
                *doubt = Doubt { probes: doubt.probes, ..Doubt::default() };
                return Ok(());
            }
            Some(_) => {}
            None if doubt.probes < MOST_PROBES => {
                self.wire.send(PROBE, out);
                doubt.probes += 1;
            }
            None => {
                let text = &flight.command.text;
                let detail = format!("the printer's answers after `{text}` make no sense; check the cable");
                return Err(Failure(PrinterFault::OutOfStep, detail));
            }
        }
        doubt.probes_behind += 1;
        Ok(())
    }

    /// The firmware has got past the command. Says whether the flight is over.
    fn conclude(&mut self, flight: &mut Flight, now_s: f64, out: &mut Output) -> Result<bool, Failure> {
        let doubt = flight.doubt.take().unwrap_or_default();
        let command = &flight.command;
        let probe_oks = if self.firmware.marks_probes { 0 } else { doubt.probes_behind };
        let acknowledged = doubt.inquiry == Inquiry::Probe && !doubt.oks_unreliable && doubt.oks > probe_oks;
        if acknowledged || self.numbering == Numbering::Enforced || command.origin == Origin::Own {
            return Ok(self.accept(command, out));
        }
        if flight.abandoned {
            self.tracker.lose();
            return Ok(true);
        }
        let (queries, earlier_mm) = match doubt.inquiry {
            Inquiry::Position { queries, earlier_mm } => (queries, earlier_mm),
            _ => (0, None),
        };
        let mut inquire = |inquiry, probes_behind| {
            flight.doubt = Some(Doubt { inquiry, probes_behind, probes: doubt.probes, ..Doubt::default() });
            self.patience.answered(now_s);
            self.patience.wrote(now_s);
            Ok(false)
        };
        let verdict = if doubt.dropped {
            Verdict::Repeat
        } else if self.numbering == Numbering::Unproven && doubt.inquiry == Inquiry::Probe {
            write_line(&frame(self.wire.newest() + 2, PROBE), out);
            return inquire(Inquiry::Numbering, 1);
        } else if let Some(reported_mm) = doubt.reported_mm.filter(|mm| Some(*mm) == earlier_mm) {
            self.tracker.judge(command, reported_mm)
        } else if command.kind == Kind::Move && queries < MOST_POSITION_QUERIES {
            self.wire.send("M114", out);
            let earlier_mm = doubt.reported_mm.or(earlier_mm);
            return inquire(Inquiry::Position { queries: queries + 1, earlier_mm }, 0);
        } else if command.kind.harmless_twice() {
            Verdict::Repeat
        } else {
            Verdict::Unknown
        };
        self.act_on(verdict, flight, now_s, out)
    }

    fn act_on(
        &mut self,
        verdict: Verdict,
        flight: &mut Flight,
        now_s: f64,
        out: &mut Output,
    ) -> Result<bool, Failure> {
        match verdict {
            Verdict::Ran => Ok(self.accept(&flight.command, out)),
            Verdict::Repeat => {
                self.count_resend(flight)?;
                flight.number = self.wire.send(&flight.command.text, out);
                self.patience.begin(&flight.command, now_s);
                Ok(false)
            }
            Verdict::Unknown => {
                let detail = format!(
                    "`{}` was not acknowledged, nothing shows whether it ran, and this firmware would run it \
                     again if it were repeated; check the cable",
                    flight.command.text
                );
                Err(Failure(PrinterFault::OutOfStep, detail))
            }
        }
    }

    fn proves_laid(&self, command: &Command) -> bool {
        matches!(command.origin, Origin::Job(_)) && self.firmware.family.proves_laid(command.kind)
    }

    /// Always true: the flight is over.
    fn accept(&mut self, command: &Command, out: &mut Output) -> bool {
        if self.numbering != Numbering::Enforced {
            self.tracker.follow(command);
        }
        if let Origin::Job(id) = command.origin {
            out.events.push(PrinterEvent::Accepted { id });
            if self.proves_laid(command) {
                out.events.push(PrinterEvent::Laid { id });
            }
        }
        true
    }
}
