//! Duan's step pattern: tracks whose flow doubles over their middle third, out and back at two speeds.

use std::f64::consts::PI;
use std::sync::Arc;

use layerloop_corners::StepTrack;
use layerloop_drivers::Frame;
use layerloop_toolpath::Layers;
use layerloop_vision::{BeadGauge, Projection};

use super::Session;
use super::tour::{progress, warm_up};
use crate::gate::HEATERS_OFF;
use crate::loops::corners::Filmed;
use crate::machine::Machine;

/// The first is the paper's. Going out and back, one of each pair is not hidden behind the nozzle.
pub const SPEEDS_MM_S: [f64; 4] = [10.0, 10.0, 25.0, 25.0];
/// From one track to the next, in bead widths.
const APART: f64 = 10.0;
/// The share of a track's start that its corner disturbs.
const DISTURBED: f64 = 0.2;

pub struct StepPattern {
    pub corner_mm: [f64; 2],
    pub track_mm: f64,
    pub width_mm: f64,
    pub height_mm: f64,
    pub filament_diameter_mm: f64,
    pub nozzle_c: f64,
    pub bed_c: Option<f64>,
}

/// Each frame, with its time after the first move was sent.
pub type Film = Vec<(f64, Arc<Frame>)>;

impl StepPattern {
    /// Opposite `corner_mm`.
    pub fn far_corner_mm(&self) -> [f64; 2] {
        [self.corner_mm[0] + self.track_mm, self.corner_mm[1] + 6.0 * APART * self.width_mm]
    }

    fn approach(&self) -> [String; 3] {
        let [x, y] = self.corner_mm;
        [
            self.lift(),
            format!("G1 X{:.3} Y{y:.3} F3000", x + self.track_mm),
            format!("G1 Z{} F600", self.height_mm),
        ]
    }

    /// A line that fills the nozzle, the tracks, and an arm before and after each.
    fn beads(&self) -> Vec<String> {
        let per_mm = self.width_mm * self.height_mm / (PI * self.filament_diameter_mm.powi(2) / 4.0);
        let ([x, y], arm_mm) = (self.corner_mm, APART * self.width_mm);
        let bead = |axis: char, to_mm: f64, fed_mm: f64, speed_mm_s: f64| {
            format!("G1 {axis}{to_mm:.3} E{:.5} F{}", per_mm * fed_mm, 60.0 * speed_mm_s)
        };
        let mut lines = vec![bead('X', x, self.track_mm, SPEEDS_MM_S[0])];
        for (track, speed_mm_s) in (1..).zip(SPEEDS_MM_S) {
            lines.push(bead('Y', y + f64::from(track) * arm_mm, arm_mm, speed_mm_s));
            for (third, flow) in [(1.0, 1.0), (2.0, 2.0), (3.0, 1.0)] {
                let share = if track % 2 == 1 { third / 3.0 } else { 1.0 - third / 3.0 };
                lines.push(bead('X', x + share * self.track_mm, flow * self.track_mm / 3.0, speed_mm_s));
            }
        }
        lines.push(bead('Y', self.far_corner_mm()[1], 2.0 * arm_mm, SPEEDS_MM_S[3]));
        lines
    }

    /// Where the head is left.
    pub fn top_mm(&self) -> f64 {
        self.height_mm + 10.0
    }

    fn lift(&self) -> String {
        format!("G1 Z{:.3} F600", self.top_mm())
    }

    /// A job of its own.
    pub fn gcode(&self) -> String {
        let about =
            format!("; Step pattern: from the second line on, the tracks run at {SPEEDS_MM_S:?} mm/s");
        let mut lines = vec![about, "G21".into(), "G90".into(), "M83".into()];
        lines.extend(self.bed_c.map(|bed_c| format!("M190 S{bed_c}")));
        lines.extend([format!("M109 S{}", self.nozzle_c), "G28".into()]);
        lines.extend(self.approach().into_iter().chain(self.beads()).chain([self.lift()]));
        lines.extend(HEATERS_OFF.map(String::from));
        lines.join("\n") + "\n"
    }

    /// What `print` will do, for a person to agree to.
    pub fn plan(&self, machine: &Machine) -> String {
        let ([x, y], [far_x, far_y]) = (self.corner_mm, self.far_corner_mm());
        format!(
            "This will MOVE and HEAT {}. The bed must be empty, and everyone clear of the machine.\n  \
             1. Open the printer's port, which resets some boards.\n  \
             2. Heat the nozzle to {} °C{}, and home all axes (G28).\n  \
             3. Print one layer at Z{}, from X{x} Y{y} to X{far_x} Y{far_y}.\n  \
             4. Lift the head, and turn the heaters off. Ctrl-C or `layerloop safe` turns them off sooner.",
            machine.general.name,
            self.nozzle_c,
            self.bed_c.map(|bed_c| format!(" and the bed to {bed_c} °C")).unwrap_or_default(),
            self.height_mm,
        )
    }

    pub fn print(&self, session: &mut Session) -> Result<Film, String> {
        // Nothing moves for a camera that does not work.
        session.frame(0.0)?;
        session.connect()?;
        let [up, above, down] = self.approach();
        if let Some(bed_c) = self.bed_c {
            session.send(&format!("M140 S{bed_c}"))?;
        }
        for line in ["G21", "G90", "M83", &format!("M104 S{}", self.nozzle_c), "G28", &up, &above, "M400"] {
            session.send(line)?;
        }
        progress("Heating");
        self.bed_c.map_or(Ok(()), |bed_c| warm_up(session, 'B', bed_c))?;
        warm_up(session, 'T', self.nozzle_c)?;
        progress("Printing the pattern");
        session.send(&down)?;
        session.send("M400")?;
        let start_s = session.now_s();
        let lines = self.beads().into_iter().chain([self.lift(), "M400".into(), "M82".into()]);
        let frames = session.film(|session| lines.into_iter().try_for_each(|line| session.send(&line)))?;
        Ok(frames.into_iter().map(|frame| (frame.at_s - start_s, frame)).collect())
    }

    /// The widths along each track that the film shows whole.
    pub fn measure(
        &self,
        film: &Film,
        machine: &Machine,
        view: &Projection,
        threshold: f64,
    ) -> Result<Vec<StepTrack>, String> {
        let (gcode, limits) = (self.gcode(), machine.job_limits());
        let summary =
            layerloop_toolpath::check(gcode.as_bytes(), limits).map_err(|error| error.to_string())?;
        let layer =
            Layers::new(gcode.as_bytes(), &summary, limits).next().ok_or("the pattern has no layer")?;
        let mut filmed = Filmed::new(Arc::new(layer.map_err(|error| error.to_string())?), self.width_mm);
        let (mut gauge, first_s) = (BeadGauge::new(view.clone(), threshold), filmed.layer.beads_s[0]);
        for (at_s, frame) in film {
            filmed.look(&mut gauge, frame, first_s + at_s);
        }
        let track = |(number, speed_mm_s): (u32, f64)| {
            let start_mm = f64::from(number) * (self.track_mm + APART * self.width_mm);
            let rows = filmed.widths().map(|(cut, width_mm)| [cut.laid_mm - start_mm, width_mm]);
            let widths_mm = rows.filter(|row| (DISTURBED..1.0).contains(&(row[0] / self.track_mm))).collect();
            StepTrack { speed_mm_s, widths_mm }
        };
        let tracks: Vec<_> =
            (1..).zip(SPEEDS_MM_S).map(track).filter(|track| track.is_whole(self.track_mm)).collect();
        if tracks.is_empty() {
            return Err(format!(
                "the camera saw no whole track: {} of {} frames showed the bead. Check its landmarks, which are \
                 relative to the nozzle's tip",
                filmed.measured,
                film.len()
            ));
        }
        Ok(tracks)
    }
}
