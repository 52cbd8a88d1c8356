//! What each command does, dialect by dialect.

use super::{
    Dialect::{Klipper, Marlin, Prusa, RepRap},
    firmware::{Firmware, Wait},
    heaters::MOST_TOOLS,
    interpreter::AXES,
    motion::Move,
    words::Words,
};

const STANDSTILL: Wait = Wait::Standstill { dwell_s: 0.0 };

impl Firmware {
    pub(super) fn execute(&mut self, words: &Words, text: &str) -> Wait {
        let known = match words.code {
            Some(('G', number)) => self.g_code(number, words),
            Some(('M', number)) => self.m_code(number, words, text),
            Some((_, tool)) => self.select_tool(tool as usize),
            None => self.extended(text),
        };
        known.unwrap_or_else(|| {
            self.link.say(&self.settings.dialect.unknown(text));
            Wait::Nothing
        })
    }

    fn g_code(&mut self, number: u32, words: &Words) -> Option<Wait> {
        match number {
            0..=3 => return Some(self.travel(number, words)),
            4 => {
                let seconds = words.get('S').filter(|_| self.settings.dialect != Klipper);
                let dwell_s = seconds.or(words.get('P').map(|ms| ms / 1000.0)).unwrap_or(0.0).max(0.0);
                return Some(Wait::Standstill { dwell_s });
            }
            20 => self.gcode.mm_per_unit = 25.4,
            21 => self.gcode.mm_per_unit = 1.0,
            28 => return Some(self.home(words)),
            29 => return Some(STANDSTILL),
            90 | 91 => self.gcode.set_relative(number == 91),
            92 => self.gcode.set_position(words, self.motion.planned_mm()),
            10 | 11 | 17 => {}
            _ => return None,
        }
        Some(Wait::Nothing)
    }

    fn m_code(&mut self, number: u32, words: &Words, text: &str) -> Option<Wait> {
        let dialect = self.settings.dialect;
        let positive = |letter| words.get(letter).filter(|value| *value > 0.0);
        // Zero switches a timer off.
        let period_s = |most_s: f64| positive('S').map_or(f64::INFINITY, |s| s.clamp(1.0, most_s));
        match (number, dialect) {
            (0 | 1, Marlin | Prusa) => {
                let limit_s = positive('S').or(positive('P').map(|ms| ms / 1000.0)).unwrap_or(f64::INFINITY);
                return Some(Wait::User { until_s: self.now_s + limit_s });
            }
            // Klipper's M84 takes no time-out: with S it still releases the motors.
            (18 | 84, Marlin | Prusa | RepRap) if words.has('S') => {
                self.options.idle_timeout_s = period_s(f64::INFINITY);
                self.motors.active_at_s = self.now_s;
            }
            (18 | 84, _) => {
                if !words.has('E') || AXES.iter().any(|axis| words.has(*axis)) {
                    (self.motors.on, self.motors.unhomed) = (false, true);
                }
                return Some(STANDSTILL);
            }
            (82 | 83, _) => self.gcode.relative_extrusion = number == 83,
            (104 | 109 | 140 | 190 | 141 | 191, _) => return Some(self.heat(number, words)),
            (105, _) => self.ok_suffix = dialect.temperatures(&self.heaters, self.gcode.tool, self.now_s),
            (112, _) => self.halt(),
            (113, Marlin | Prusa) if words.has('S') => self.options.busy_every_s = period_s(60.0),
            (114, _) => self.report_position(),
            (115, Klipper) => self.ok_suffix = dialect.identity(false),
            // With U, a Prusa compares its version and says nothing.
            (115, Prusa) if words.has('U') => {}
            (115, _) => self.link.say(&dialect.identity(self.settings.emergency_parser)),
            (118, _) => {
                let message = text.split_once(' ').map_or("", |(_, message)| message);
                self.link.say(&if dialect == Klipper {
                    format!("echo: {message}")
                } else {
                    message.to_owned()
                });
            }
            (155, Marlin | Prusa) => {
                self.options.report_every_s = period_s(if dialect == Marlin { 60.0 } else { 255.0 });
                self.options.report_at_s = self.now_s + self.options.report_every_s;
            }
            (203, Marlin | Prusa) => {
                for (limit_mm_s, letter) in self.motion.axis_limits_mm_s.iter_mut().zip(AXES) {
                    *limit_mm_s = positive(letter).unwrap_or(*limit_mm_s);
                }
            }
            (204, _) => {
                self.motion.acceleration_mm_s2 =
                    positive('P').or(positive('S')).unwrap_or(self.motion.acceleration_mm_s2);
            }
            (205, Marlin | Prusa) => {
                self.motion.jerk_mm_s = positive('X').unwrap_or(self.motion.jerk_mm_s);
                if let Some(deviation_mm) = &mut self.motion.junction_deviation_mm {
                    *deviation_mm = positive('J').unwrap_or(*deviation_mm);
                }
            }
            (220 | 221, _) => self.set_override(number == 220, words.get('S')),
            (302, Marlin | Prusa | RepRap) if !self.settings.allow_cold_extrusion => {
                let switched = words.get('P').map(|allow| if allow == 0.0 { 170.0 } else { 0.0 });
                self.options.coldest_extrusion_c =
                    words.get('S').or(switched).unwrap_or(self.options.coldest_extrusion_c);
            }
            (400, _) => return Some(STANDSTILL),
            // These did their work when they were read, or came too late to do any.
            (110, _) | (108, Marlin | RepRap) | (410, Marlin) => {}
            (73 | 106 | 107 | 117, _) => {}
            (17 | 80 | 81 | 113 | 201 | 203 | 205 | 302 | 486 | 900, Marlin | Prusa | RepRap) => {}
            _ => return None,
        }
        Some(Wait::Nothing)
    }

    /// Of Klipper's named commands, only the one that a long hold needs.
    fn extended(&mut self, text: &str) -> Option<Wait> {
        let text = text.to_ascii_uppercase();
        let timeout = text.strip_prefix("SET_IDLE_TIMEOUT").filter(|_| self.settings.dialect == Klipper)?;
        let seconds = timeout.trim().strip_prefix("TIMEOUT=").and_then(|value| value.parse::<f64>().ok());
        self.options.idle_timeout_s = seconds.filter(|s| *s > 0.0).unwrap_or(self.options.idle_timeout_s);
        self.link.say(&format!("// idle_timeout: Timeout set to {:.2} s", self.options.idle_timeout_s));
        Some(Wait::Nothing)
    }

    fn select_tool(&mut self, tool: usize) -> Option<Wait> {
        (tool < MOST_TOOLS).then(|| {
            self.heaters.tool(tool);
            self.gcode.tool = tool;
            STANDSTILL
        })
    }

    fn travel(&mut self, number: u32, words: &Words) -> Wait {
        let (dialect, from_mm) = (self.settings.dialect, self.motion.planned_mm());
        let mut after = self.gcode;
        let moves = if number < 2 {
            Some(vec![after.line(words, from_mm)])
        } else {
            after.arc(words, from_mm, number == 2)
        };
        let Some(moves) = moves else {
            self.link.say(&dialect.error("G2/G3 bad parameters"));
            return Wait::Nothing;
        };
        let moves_head = moves.iter().any(|step| step.to_mm != from_mm);
        let cold = self.nozzle_c() < self.options.coldest_extrusion_c
            && moves.iter().any(|step| step.feed_mm != 0.0);
        if cold {
            self.link.say(dialect.cold_extrusion());
        }
        self.motors.lost |= self.motors.unhomed && moves_head;
        // Klipper refuses the whole move. The others make it, dry or from wherever the head has slipped to.
        if dialect == Klipper && cold {
            return Wait::Nothing;
        }
        if dialect == Klipper && self.motors.unhomed && moves_head {
            self.link.say(&dialect.error("Must home axis first"));
            return Wait::Nothing;
        }
        self.gcode = after;
        for step in moves {
            self.motion.push(if cold { Move { feed_mm: 0.0, ..step } } else { step });
        }
        self.motors.on |= self.is_moving();
        Wait::PlannerRoom
    }

    fn home(&mut self, words: &Words) -> Wait {
        let all = !AXES.iter().any(|axis| words.has(*axis));
        let mut to_mm = self.motion.planned_mm();
        for axis in (0..3).filter(|axis| all || words.has(AXES[*axis])) {
            (to_mm[axis], self.gcode.origin_mm[axis]) = (0.0, 0.0);
        }
        self.motion.push(Move { to_mm, feed_mm: 0.0, speed_mm_s: self.settings.default_speed_mm_s });
        (self.motors.on, self.motors.active_at_s) = (true, self.now_s);
        if all || words.has('Z') {
            (self.motors.unhomed, self.motors.lost) = (false, false);
        }
        STANDSTILL
    }

    fn heat(&mut self, number: u32, words: &Words) -> Wait {
        let Some(target_c) = words.get('S').or(words.get('R')) else { return Wait::Nothing };
        let heater = match number {
            104 | 109 => self.heaters.tool(words.get('T').map_or(self.gcode.tool, |tool| tool as usize)),
            140 | 190 => &mut self.heaters.bed,
            _ if target_c <= 0.0 && self.heaters.chamber.is_none() => return Wait::Nothing,
            _ => self.heaters.chamber(),
        };
        heater.set(target_c, self.now_s);
        // S waits only to warm up. R also waits to cool down.
        let must_wait = words.has('R') || heater.actual_c(self.now_s) < target_c;
        if matches!(number, 109 | 190 | 191) && must_wait {
            Wait::Heat { until_s: heater.settles_at_s() }
        } else {
            Wait::Nothing
        }
    }

    fn set_override(&mut self, is_speed: bool, asked: Option<f64>) {
        let percent = if is_speed { &mut self.gcode.speed_percent } else { &mut self.gcode.flow_percent };
        match (asked, self.settings.dialect) {
            (Some(asked), _) => *percent = asked.max(if is_speed { 1.0 } else { 0.0 }),
            (None, Klipper) => *percent = 100.0,
            (None, Prusa) => {}
            (None, Marlin) if is_speed => self.link.say(&format!("FR:{percent:.0}%")),
            (None, Marlin) => self.link.say(&format!("echo:E{} Flow: {percent:.0}%", self.gcode.tool)),
            (None, RepRap) if is_speed => self.link.say(&format!("Speed factor: {percent:.1}%")),
            (None, RepRap) => self.link.say(&format!("Extrusion factor: {percent:.1}%")),
        }
    }

    /// The end of the planned path, not where the head is. Only a Prusa's count comes from its steppers.
    fn report_position(&mut self) {
        let (dialect, planned_mm) = (self.settings.dialect, self.motion.planned_mm());
        let in_job =
            [0, 1, 2].map(|axis| (planned_mm[axis] - self.gcode.origin_mm[axis]) / self.gcode.mm_per_unit);
        let counted_mm = if dialect == Prusa { self.position_mm() } else { planned_mm };
        self.link.say(&dialect.position(in_job, self.gcode.extruder_mm / self.gcode.mm_per_unit, counted_mm));
    }
}
