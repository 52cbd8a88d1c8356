//! Colours. Everything is drawn in 24 bits, and reduced at the end to what the terminal has.

use ratatui::style::{Color, Style};

pub const BACKGROUND: Color = Color::Rgb(16, 19, 26);
pub const RAISED: Color = Color::Rgb(33, 39, 52);
pub const BORDER: Color = Color::Rgb(66, 76, 96);
pub const MUTED: Color = Color::Rgb(139, 149, 168);
pub const TEXT: Color = Color::Rgb(222, 227, 236);
pub const GOOD: Color = Color::Rgb(104, 211, 145);
pub const CAUTION: Color = Color::Rgb(246, 193, 84);
pub const DANGER: Color = Color::Rgb(255, 107, 107);
pub const ACCENT: Color = Color::Rgb(110, 178, 255);
pub const SIMULATED: Color = Color::Rgb(200, 160, 255);
/// Far from every colour of the heat palette.
pub const HIDDEN: Color = Color::Rgb(0, 235, 235);

/// For the lines of a plot, in turn.
pub const LINES: [Color; 9] = [
    Color::Rgb(255, 150, 90),
    Color::Rgb(240, 228, 150),
    ACCENT,
    SIMULATED,
    Color::Rgb(255, 150, 200),
    GOOD,
    HIDDEN,
    TEXT,
    Color::Rgb(190, 160, 120),
];

/// Brightness rises with heat, so the picture also reads in grey and to colour-blind eyes.
const HEAT: [Color; 7] = [
    Color::Rgb(6, 6, 24),
    Color::Rgb(48, 16, 104),
    Color::Rgb(124, 28, 124),
    Color::Rgb(200, 56, 84),
    Color::Rgb(242, 120, 32),
    Color::Rgb(252, 196, 52),
    Color::Rgb(255, 252, 214),
];
const SHADES: [char; 5] = [' ', '░', '▒', '▓', '█'];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Colours {
    True,
    Indexed,
    None,
}

impl Colours {
    pub fn detect(variable: impl Fn(&str) -> Option<String>) -> Self {
        let value = |name| variable(name).unwrap_or_default();
        let term = value("TERM");
        if !value("NO_COLOR").is_empty() || term == "dumb" || term.starts_with("vt") {
            Self::None
        } else if matches!(value("COLORTERM").as_str(), "truecolor" | "24bit") || term.ends_with("-direct") {
            Self::True
        } else {
            Self::Indexed
        }
    }

    pub fn reduce(self, colour: Color) -> Color {
        match (self, colour) {
            (Self::None, _) => Color::Reset,
            (Self::Indexed, Color::Rgb(..)) => Color::Indexed(nearest_index(channels(colour))),
            _ => colour,
        }
    }
}

/// Reversed instead of given a background, so that it is still a block without colour.
pub fn badge(colour: Color) -> Style {
    Style::new().fg(colour).bg(BACKGROUND).reversed().bold()
}

/// The colour of a temperature, from 0 at the bottom of the scale to 1 at its top.
pub fn heat(level: f64) -> Color {
    let position = level.clamp(0.0, 1.0) * (HEAT.len() - 1) as f64;
    let stop = (position as usize).min(HEAT.len() - 2);
    mix(HEAT[stop], HEAT[stop + 1], position - stop as f64)
}

/// The heat palette as red, green and blue, for pictures outside the console.
pub fn heat_rgb(level: f64) -> [u8; 3] {
    channels(heat(level)).map(|value| value as u8)
}

/// [`heat`] for a terminal without colour.
pub fn shade(level: f64) -> char {
    SHADES[((level * SHADES.len() as f64) as usize).min(SHADES.len() - 1)]
}

pub fn mix(from: Color, to: Color, share: f64) -> Color {
    let (from, to) = (channels(from), channels(to));
    let [r, g, b] = [0, 1, 2].map(|i| (from[i] + (to[i] - from[i]) * share).round() as u8);
    Color::Rgb(r, g, b)
}

/// Too close for the eye to tell apart in a picture: at most a fortieth of the heat palette.
pub fn look_alike(one: Color, other: Color) -> bool {
    channels(one).into_iter().zip(channels(other)).all(|(one, other)| (one - other).abs() <= 8.0)
}

/// Black or white, whichever shows on `background`.
pub fn ink_on(background: Color) -> Color {
    if brightness(background) > 130.0 { Color::Rgb(0, 0, 0) } else { Color::Rgb(255, 255, 255) }
}

/// The dull grey of old data.
pub fn faded(colour: Color) -> Color {
    let grey = brightness(colour) as u8;
    if colour == BACKGROUND { colour } else { mix(BACKGROUND, Color::Rgb(grey, grey, grey), 0.6) }
}

fn brightness(colour: Color) -> f64 {
    let [r, g, b] = channels(colour);
    0.299 * r + 0.587 * g + 0.114 * b
}

fn channels(colour: Color) -> [f64; 3] {
    match colour {
        Color::Rgb(r, g, b) => [r, g, b].map(f64::from),
        _ => [0.0; 3],
    }
}

/// The closest of xterm's 6 × 6 × 6 cube and its 24 greys. The first 16 are left out: users redefine them.
fn nearest_index(rgb: [f64; 3]) -> u8 {
    let error = |other: [f64; 3]| (0..3).map(|i| (rgb[i] - other[i]).powi(2)).sum::<f64>();
    let steps = rgb.map(|value| if value < 48.0 { 0 } else { (((value - 35.0) / 40.0) as u8).clamp(1, 5) });
    let cube = steps.map(|step| if step == 0 { 0.0 } else { 55.0 + 40.0 * f64::from(step) });
    let grey_step = (((rgb.iter().sum::<f64>() / 3.0 - 3.0) / 10.0) as u8).min(23);
    if error([8.0 + 10.0 * f64::from(grey_step); 3]) < error(cube) {
        232 + grey_step
    } else {
        16 + 36 * steps[0] + 6 * steps[1] + steps[2]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_environment_chooses_the_colours() {
        let detect = |set: &[(&str, &str)]| {
            Colours::detect(|name| set.iter().find(|(key, _)| *key == name).map(|(_, value)| (*value).into()))
        };
        assert_eq!(detect(&[("TERM", "xterm-256color")]), Colours::Indexed);
        assert_eq!(detect(&[("COLORTERM", "truecolor"), ("NO_COLOR", "")]), Colours::True);
        assert_eq!(detect(&[("COLORTERM", "truecolor"), ("NO_COLOR", "1")]), Colours::None);
    }

    #[test]
    fn colours_of_the_256_map_to_themselves() {
        for (rgb, index) in
            [((255, 0, 0), 196), ((0, 95, 0), 22), ((135, 175, 215), 110), ((88, 88, 88), 240)]
        {
            assert_eq!(Colours::Indexed.reduce(Color::Rgb(rgb.0, rgb.1, rgb.2)), Color::Indexed(index));
        }
    }

    #[test]
    fn hotter_is_always_brighter() {
        let ramp: Vec<f64> = (0..=50).map(|step| brightness(heat(f64::from(step) / 50.0))).collect();
        assert!(ramp.is_sorted(), "{ramp:?}");
    }
}
