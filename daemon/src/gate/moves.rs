//! Every command that we add to a job: leaving the part, waiting, coming back and stopping.
//!
//! All moves are absolute and inside the machine's travel, and each script leaves the job's modes as it
//! found them. Only G1 stays, so the job's next move is sent with its own G code.

use layerloop_drivers::{Section, SettingError};
use layerloop_toolpath::{State, Summary, Switch};
use serde::Deserialize;

use crate::machine::{Motion, Travel};

/// The nozzle and the bed, which is all that can be named without knowing the job.
pub const HEATERS_OFF: [&str; 2] = ["M104 S0", "M140 S0"];
/// Far enough to make steps on any machine, and too little to matter.
const NUDGE_MM: f64 = 0.1;
/// For timing our own moves where the machine file gives no limit. They are measured after the first hold.
const USUAL_ACCELERATION_MM_S2: f64 = 1000.0;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Hold {
    pub retract_mm: f64,
    pub lift_mm: f64,
    pub purge_mm: f64,
    /// Machine coordinates.
    pub park_mm: Option<[f64; 2]>,
    pub speed_mm_s: f64,
    pub extruder_speed_mm_s: f64,
    /// The longest that the motors are left idle.
    pub keep_awake_s: Option<f64>,
}

impl Default for Hold {
    fn default() -> Self {
        Self {
            retract_mm: 0.0,
            lift_mm: 5.0,
            purge_mm: 0.0,
            park_mm: None,
            speed_mm_s: 50.0,
            extruder_speed_mm_s: 20.0,
            keep_awake_s: None,
        }
    }
}

impl Hold {
    pub fn validate(&self, section: &Section, motion: &Motion) -> Result<(), SettingError> {
        section.not_negative("hold.retract_mm", self.retract_mm)?;
        section.not_negative("hold.lift_mm", self.lift_mm)?;
        section.not_negative("hold.purge_mm", self.purge_mm)?;
        section.positive("hold.speed_mm_s", self.speed_mm_s)?;
        section.positive("hold.extruder_speed_mm_s", self.extruder_speed_mm_s)?;
        section.positive("hold.keep_awake_s", self.keep_awake_s.unwrap_or(1.0))?;
        let reachable =
            self.park_mm.iter().flatten().enumerate().all(|(axis, mm)| motion.travel_mm.allows(axis, *mm));
        section.require(reachable, "hold.park_mm", "lies outside motion.travel_mm")
    }
}

/// Commands, and how long they should take.
#[derive(Debug, Default)]
pub struct Script {
    pub lines: Vec<String>,
    pub takes_s: f64,
}

impl Script {
    fn say(&mut self, line: impl Into<String>) {
        self.lines.push(line.into());
    }
}

/// The moves around one place in the job.
#[derive(Clone)]
pub struct Moves {
    hold: Hold,
    travel: Travel,
    acceleration_mm_s2: f64,
    state: State,
    /// Where the job left the head and where it waits, in the job's coordinates. None if unknown.
    places: Option<[[f64; 3]; 2]>,
    extrudes: bool,
}

impl Moves {
    /// `top_mm` is the height of the tallest thing printed, and None before the first bead, when the
    /// nozzle may still be cold.
    pub fn new(hold: &Hold, motion: &Motion, job: &Summary, state: State, top_mm: Option<f64>) -> Self {
        let travel = motion.travel_mm;
        let places = match state.position_mm {
            [Some(x), Some(y), Some(z)] => {
                let [offset_x, offset_y, offset_z] = state.offset_mm;
                let ceiling = travel.range_mm(2)[1] - offset_z;
                // On the way to the park position stand earlier objects, which may be taller than this one.
                let clear = hold.park_mm.and(top_mm).map_or(z, |top_mm| z.max(top_mm - offset_z));
                let lifted = (clear + hold.lift_mm).min(ceiling).max(z);
                let may_park = top_mm.is_some() && (lifted > clear || lifted == clear && hold.lift_mm == 0.0);
                let park = hold.park_mm.filter(|_| may_park);
                let [away_x, away_y] = park.map_or([x, y], |[x, y]| [x - offset_x, y - offset_y]);
                Some([[x, y, z], [away_x, away_y, lifted]])
            }
            _ => None,
        };
        let acceleration_mm_s2 = motion.acceleration_mm_s2.unwrap_or(USUAL_ACCELERATION_MM_S2);
        let extrudes = job.has_extruder && top_mm.is_some();
        Self { hold: hold.clone(), travel, acceleration_mm_s2, state, places, extrudes }
    }

    /// The same for a head that is not where the job left it: it goes up first, to clear `top_mm` wherever
    /// it is, and never down from `head_z_mm`, which is in the job's coordinates.
    pub fn from_above(mut self, top_mm: f64, head_z_mm: f64) -> Self {
        let offset_z = self.state.offset_mm[2];
        if let Some([_, away]) = &mut self.places {
            let clear = top_mm + self.hold.lift_mm.max(Hold::default().lift_mm);
            away[2] = (clear.min(self.travel.range_mm(2)[1]) - offset_z).max(away[2]).max(head_z_mm);
        }
        self
    }

    /// The height at which the head waits, as a move.
    pub fn rise(&self) -> Script {
        let mut script = Script::default();
        if let Some([at, away]) = self.places {
            self.move_z(&mut script, at[2], away[2]);
        }
        script
    }

    /// Where the head is, in machine coordinates.
    pub fn head_mm(&self, away: bool) -> Option<[f64; 3]> {
        let place = self.places?[usize::from(away)];
        Some(std::array::from_fn(|axis| place[axis] + self.state.offset_mm[axis]))
    }

    /// Switches off a pump or laser that the job has on.
    pub fn switch_off(&self) -> Option<&'static str> {
        self.state.depositing.map(|switch| if switch == Switch::Pump { "M103" } else { "M5" })
    }

    /// Switches it on again, in the job's mode and at its power.
    pub fn switch_on(&self) -> Option<String> {
        self.state.depositing.map(|switch| match switch {
            Switch::Pump => "M101".to_owned(),
            Switch::Laser { dynamic, inline, power } => {
                let code = if dynamic { "M4" } else { "M3" };
                let mode = if inline { " I" } else { "" };
                let power = power.map(|power| format!(" S{power}")).unwrap_or_default();
                format!("{code}{mode}{power}")
            }
        })
    }

    pub fn leave(&self) -> Script {
        self.in_our_modes(|script| {
            self.extrude(script, &[-self.retract_mm()]);
            if let Some([at, away]) = self.places {
                self.move_z(script, at[2], away[2]);
                self.move_xy(script, at, away);
            }
        })
    }

    /// Names every axis from above, so that it is right even if someone has jogged the head meanwhile.
    pub fn come_back(&self) -> Script {
        self.in_our_modes(|script| {
            if self.hold.purge_mm > 0.0 {
                let drawn_back_mm = self.retract_mm() + self.state.retracted_mm;
                self.extrude(script, &[drawn_back_mm + self.hold.purge_mm, -drawn_back_mm]);
            }
            if let Some([at, away]) = self.places {
                self.move_z(script, away[2], away[2]);
                self.move_xy(script, away, at);
                self.move_z(script, away[2], at[2]);
            }
            self.extrude(script, &[self.retract_mm()]);
        })
    }

    /// A small move there and back. Every firmware restarts its idle timeout on a move, whereas
    /// `M84 S0` would release Klipper's motors, and leave Marlin unprotected if the daemon died.
    pub fn nudge(&self, away: bool) -> Script {
        self.in_our_modes(|script| {
            let Some((place, machine)) =
                self.places.map(|places| places[usize::from(away)]).zip(self.head_mm(away))
            else {
                return;
            };
            let ways = [(2, NUDGE_MM), (0, NUDGE_MM), (0, -NUDGE_MM)];
            if let Some((axis, by_mm)) =
                ways.into_iter().find(|(axis, by)| self.travel.allows(*axis, machine[*axis] + by))
            {
                for mm in [place[axis] + by_mm, place[axis]] {
                    self.travel_to(script, &format!("{}{}", ["X", "Y", "Z"][axis], number(mm)), NUDGE_MM);
                }
            }
        })
    }

    /// The last lines of a build that ends early. Heat goes first, since the rest may wait behind moves.
    /// `lift` is false where the position is lost, or the head has already left the part.
    pub fn shut_down(&self, job: &Summary, lift: bool) -> Vec<String> {
        let mut lines: Vec<String> = self.switch_off().into_iter().map(String::from).collect();
        lines.push(HEATERS_OFF[0].into());
        if job.tools.iter().any(|tool| *tool != 0) {
            lines.extend(job.tools.iter().map(|tool| format!("M104 T{tool} S0")));
        }
        lines.push(HEATERS_OFF[1].into());
        if job.heats_chamber {
            lines.push("M141 S0".into());
        }
        if let (true, Some([at, away])) = (lift, self.places) {
            // A hold may be set not to lift, but a nozzle left on the part would freeze into it.
            let ceiling = self.travel.range_mm(2)[1] - self.state.offset_mm[2];
            let z = if self.hold.lift_mm > 0.0 {
                away[2]
            } else {
                (at[2] + Hold::default().lift_mm).min(ceiling)
            };
            if z > at[2] {
                lines.extend(self.state.inches.then(|| "G21".to_owned()));
                lines.push("G90".into());
                lines.push(format!("G1 Z{} F{}", number(z), number(self.hold.speed_mm_s * 60.0)));
            }
        }
        lines
    }

    /// What we draw back, beyond what the job already has.
    fn retract_mm(&self) -> f64 {
        (self.hold.retract_mm - self.state.retracted_mm).max(0.0)
    }

    fn in_our_modes(&self, moves: impl FnOnce(&mut Script)) -> Script {
        let mut body = Script::default();
        moves(&mut body);
        if body.lines.is_empty() {
            return body;
        }
        let State { inches, relative, relative_extrusion, extruder_mm, feed_mm_s, .. } = self.state;
        let extruded = body.lines.iter().any(|line| line.starts_with("G1 E"));
        let mut script = Script { lines: Vec::new(), takes_s: body.takes_s };
        if inches {
            script.say("G21");
        }
        // On Marlin G90 makes the extruder absolute too, so its mode is stated again.
        script.say("G90");
        if extruded || relative_extrusion {
            script.say("M83");
        }
        script.lines.append(&mut body.lines);
        if extruded {
            if !relative_extrusion {
                script.say("M82");
            }
            script.say(format!("G92 E{}", number(extruder_mm)));
        }
        if let Some(feed_mm_s) = feed_mm_s {
            script.say(format!("G1 F{}", number(feed_mm_s * 60.0)));
        }
        script.lines.extend(
            [(relative, "G91"), (inches, "G20")].iter().filter(|mode| mode.0).map(|mode| mode.1.into()),
        );
        script
    }

    fn extrude(&self, script: &mut Script, lengths_mm: &[f64]) {
        for mm in lengths_mm.iter().filter(|mm| self.extrudes && **mm != 0.0) {
            script.say(format!("G1 E{} F{}", number(*mm), number(self.hold.extruder_speed_mm_s * 60.0)));
            script.takes_s += mm.abs() / self.hold.extruder_speed_mm_s;
        }
    }

    fn move_z(&self, script: &mut Script, from_mm: f64, to_mm: f64) {
        self.travel_to(script, &format!("Z{}", number(to_mm)), (to_mm - from_mm).abs());
    }

    fn move_xy(&self, script: &mut Script, from: [f64; 3], to: [f64; 3]) {
        let length_mm = (to[0] - from[0]).hypot(to[1] - from[1]);
        self.travel_to(script, &format!("X{} Y{}", number(to[0]), number(to[1])), length_mm);
    }

    fn travel_to(&self, script: &mut Script, words: &str, length_mm: f64) {
        script.say(format!("G1 {words} F{}", number(self.hold.speed_mm_s * 60.0)));
        let peak_mm_s = self.hold.speed_mm_s.min((length_mm * self.acceleration_mm_s2).sqrt());
        if peak_mm_s > 0.0 {
            script.takes_s += length_mm / peak_mm_s + peak_mm_s / self.acceleration_mm_s2;
        }
    }
}

/// As slicers write them: five decimals at most, and no exponent.
pub(super) fn number(value: f64) -> String {
    let rounded = (value * 1e5).round() / 1e5 + 0.0;
    rounded.to_string()
}
