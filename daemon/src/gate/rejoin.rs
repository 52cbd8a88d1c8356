//! The way back into an interrupted job: reheat, rise, restore the job's settings, and come down on a
//! layer's first bead. Z is never homed, and no move of the start code is made again.

use std::collections::BTreeMap;

use layerloop_api::Heater;
use layerloop_toolpath::{State, Step, Summary, is_accessory, split_words};

use super::moves::number;
use super::{Hold, Moves};
use crate::machine::Motion;

/// The plane of arcs, and how their centres are given. These may share a line with other codes, even with a move.
const ARC_MODES: [&str; 5] = ["G17", "G18", "G19", "G90.1", "G91.1"];
/// Commands that set something lasting, and neither move nor extrude.
const SETTINGS: [&str; 24] = [
    "M92",
    "M106",
    "M107",
    "M163",
    "M164",
    "M200",
    "M201",
    "M203",
    "M204",
    "M205",
    "M207",
    "M208",
    "M302",
    "M420",
    "M566",
    "M568",
    "M572",
    "M593",
    "M900",
    "SET_FAN_SPEED",
    "SET_HEATER_TEMPERATURE",
    "SET_PRESSURE_ADVANCE",
    "SET_RETRACTION",
    "SET_VELOCITY_LIMIT",
];
const MOST_SETTINGS: usize = 200;

/// What a job has set so far, beyond its `State`.
#[derive(Default)]
pub struct Remembered {
    /// Targets by tool, then those of the bed and the chamber.
    nozzles_c: BTreeMap<u8, f64>,
    bed_c: Option<f64>,
    chamber_c: Option<f64>,
    /// The last command of each form, in the order given.
    settings: Vec<(String, String)>,
}

impl Remembered {
    pub fn note(&mut self, step: &Step) {
        if step.text.strip_prefix("G1 ").is_some_and(|rest| !rest.contains(['G', 'g'])) {
            return;
        }
        let text = step.text.to_ascii_uppercase();
        let (code, words) = code_and_arguments(&text);
        // After most M codes, and after a macro's name, a G belongs to an argument or a message.
        if code.strip_prefix('M').is_none_or(|digits| digits.parse().is_ok_and(is_accessory))
            && has_letter_words(&text)
        {
            for (_, mode) in split_words(&text).filter(|(_, word)| ARC_MODES.contains(word)) {
                self.keep(mode.into(), mode.into());
            }
        }
        let value =
            |letter| words.iter().find(|word| word.0 == letter).and_then(|word| word.1.parse::<f64>().ok());
        let target_c = value("S").or(value("R"));
        match code {
            "M104" | "M109" => {
                let tool = value("T").map_or(step.state.tool, |tool| tool as u8);
                self.nozzles_c.extend(target_c.map(|target_c| (tool, target_c)));
            }
            "M140" | "M190" => self.bed_c = target_c.or(self.bed_c),
            "M141" | "M191" => self.chamber_c = target_c.or(self.chamber_c),
            // With P and no L, RepRapFirmware's G10 sets a tool's temperatures.
            _ if SETTINGS.contains(&code)
                || code == "G10" && value("P").is_some() && value("L").is_none() =>
            {
                let chooses = |name: &str| match code {
                    "M201" | "M203" | "M204" | "M205" => false,
                    _ => ["P", "T", "D", "FAN", "HEATER", "EXTRUDER"].contains(&name),
                };
                let form = words
                    .iter()
                    .flat_map(|(name, value)| [" ", name, if chooses(name) { value } else { "" }]);
                self.keep([code].into_iter().chain(form).collect(), step.text.clone());
            }
            _ => {}
        }
    }

    fn keep(&mut self, form: String, text: String) {
        self.settings.retain(|(known, _)| *known != form);
        self.settings.push((form, text));
        self.settings.drain(..self.settings.len().saturating_sub(MOST_SETTINGS));
    }

    /// A start macro sets temperatures that the job does not show. The printer's last report has them.
    pub fn fill_from(&mut self, heaters: &[Heater], tool: u8) {
        for Heater { name, target_c, .. } in heaters {
            match (name.as_str(), target_c) {
                ("B", _) => self.bed_c = self.bed_c.or(*target_c),
                ("C", _) => self.chamber_c = self.chamber_c.or(*target_c),
                (name, Some(target_c)) => {
                    let tool = name
                        .strip_prefix('T')
                        .and_then(|n| if n.is_empty() { Some(tool) } else { n.parse().ok() });
                    if let Some(tool) = tool {
                        self.nozzles_c.entry(tool).or_insert(*target_c);
                    }
                }
                _ => {}
            }
        }
    }
}

/// As `G1 X10` has, and a macro has not.
fn has_letter_words(text: &str) -> bool {
    text.as_bytes().get(1).is_some_and(u8::is_ascii_digit)
}

/// A command's first code or a macro's name, and the rest as names and values.
fn code_and_arguments(text: &str) -> (&str, Vec<(&str, &str)>) {
    if !has_letter_words(text) {
        let mut words = text.split_whitespace();
        return (words.next().unwrap_or(""), words.filter_map(|word| word.split_once('=')).collect());
    }
    let mut words = split_words(text).map(|(_, word)| word);
    (words.next().unwrap_or(""), words.map(|word| (&word[..1], word[1..].trim())).collect())
}

/// Where an interrupted job is taken up.
pub struct Rejoin {
    pub layer: u32,
    /// Just before that layer's first bead, with `raised_mm` in its Z.
    pub state: State,
    /// How far above the job's Z a loop had put the layers.
    pub raised_mm: f64,
    pub remembered: Remembered,
    /// The planned time of the layers below.
    pub done_s: f64,
    /// The highest that any bead may lie.
    pub top_mm: f64,
    /// The nozzle's height in the job's coordinates, and whether the printer must be told it.
    pub head_z_mm: f64,
    pub sets_z: bool,
    pub home_xy: bool,
    /// The build stopped in a hold, which had already drawn the material back.
    pub retracted: bool,
}

impl Rejoin {
    pub fn script(&self, hold: &Hold, motion: &Motion, job: &Summary) -> Vec<String> {
        let State { offset_mm, tool, speed_percent, flow_percent, relative_extrusion, extruder_mm, .. } =
            self.state;
        let moves = |hold: &Hold| {
            Moves::new(hold, motion, job, self.state, Some(self.top_mm))
                .from_above(self.top_mm, self.head_z_mm)
        };
        let several_tools = job.tools.iter().any(|tool| *tool != 0);
        let mut lines = vec!["G21".to_owned(), "G90".into()];
        lines.extend(self.sets_z.then(|| format!("G92 Z{}", number(self.head_z_mm))));
        // The nozzle may have frozen into the part, so it is melted free before it moves. It is heated last, so
        // that it does not stand there hot.
        lines.extend(self.heat(several_tools));
        lines.extend(moves(hold).rise().lines);
        if self.home_xy {
            lines.push("G28 X Y".into());
            // Homing forgets the job's own G92, which can be stated again only at a known place.
            if let (Some([x, y, _]), true) = (moves(hold).head_mm(true), offset_mm[..2] != [0.0; 2]) {
                lines.push(format!("G1 X{} Y{}", number(x), number(y)));
                lines.push(format!("G92 X{} Y{}", number(x - offset_mm[0]), number(y - offset_mm[1])));
            }
        }
        lines.extend(several_tools.then(|| format!("T{tool}")));
        lines.extend(self.remembered.settings.iter().map(|(_, text)| text.clone()));
        lines.push(format!("M220 S{}", number(speed_percent)));
        if job.has_extruder {
            lines.push(format!("M221 S{}", number(flow_percent)));
            lines.push(if relative_extrusion { "M83" } else { "M82" }.into());
            lines.push(format!("G92 E{}", number(extruder_mm)));
        }
        let retract_mm = if self.retracted { 0.0 } else { hold.retract_mm };
        lines.extend(moves(&Hold { retract_mm, ..hold.clone() }).leave().lines);
        lines.extend(moves(hold).come_back().lines);
        lines.extend(moves(hold).switch_on());
        lines
    }

    fn heat(&self, several_tools: bool) -> Vec<String> {
        let Remembered { nozzles_c, bed_c, chamber_c, .. } = &self.remembered;
        let hot =
            |words: String, target_c: f64| (target_c > 0.0).then(|| format!("{words}S{}", number(target_c)));
        let surroundings = [("M140 ", bed_c), ("M141 ", chamber_c), ("M190 ", bed_c), ("M191 ", chamber_c)];
        let nozzles = ["M104 ", "M109 "].into_iter().flat_map(|code| {
            nozzles_c.iter().filter(move |(tool, _)| several_tools || **tool == 0).filter_map(
                move |(tool, target_c)| {
                    hot(if several_tools { format!("{code}T{tool} ") } else { code.into() }, *target_c)
                },
            )
        });
        surroundings
            .into_iter()
            .filter_map(|(code, target_c)| hot(code.into(), (*target_c)?))
            .chain(nozzles)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use layerloop_toolpath::{Limits, Steps, check};

    use super::Remembered;

    #[test]
    fn arc_modes_are_remembered_from_anywhere_in_a_line_and_without_the_rest_of_it() {
        for (lines, expected) in [
            ("G90 G18", vec!["G18"]),
            ("g90.1\nG91.1\nG21G90.1", vec!["G91.1", "G90.1"]),
            ("G17 G2 X20 Y0 I5 J0", vec!["G17"]),
            ("G1 G19 X15", vec!["G19"]),
            ("M3 G18\nM05 G90.1", vec!["G18", "G90.1"]),
            ("M117 G18\nRESPOND MSG=G19", vec![]),
        ] {
            let job = format!("G90\nM83\nG1 X0 Y0 Z1 F600\nG1 X10 E1\n{lines}\n");
            let summary = check(job.as_bytes(), Limits::default()).unwrap();
            let mut remembered = Remembered::default();
            for step in Steps::new(job.as_bytes(), &summary, Limits::default()) {
                remembered.note(&step.unwrap());
            }
            let restated: Vec<&str> = remembered.settings.iter().map(|(_, text)| text.as_str()).collect();
            assert_eq!(restated, expected, "{lines}");
        }
    }
}
