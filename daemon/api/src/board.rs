//! A page that any loop can fill with maps, charts and gauges, for the console and the report alike.
//!
//! A number that is not finite means "unknown". It travels as `null`, and is read back as NaN.

use serde::{Deserialize, Deserializer, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Board {
    /// The kind of the loop that made it.
    pub kind: String,
    pub title: String,
    /// How to read it, in a sentence or two.
    pub help: String,
    /// The most important first: a small screen leaves out the last.
    pub panels: Vec<Panel>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "panel", rename_all = "snake_case")]
pub enum Panel {
    Map(Map),
    Chart(Chart),
    Gauges(Gauges),
}

/// A grid of values, drawn in square cells with a scale.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Map {
    pub title: String,
    /// The map is shown as stale while this camera is.
    pub camera: Option<String>,
    pub width: usize,
    /// Row by row from the top left.
    #[serde(deserialize_with = "nullable")]
    pub values: Vec<f32>,
    /// The ends of the scale. Unless they rise, the values' own are used.
    #[serde(deserialize_with = "nullable")]
    pub range: [f32; 2],
    pub unit: String,
    /// Black to white, for a picture that is not of heat.
    pub grey: bool,
    pub marks: Vec<MapMark>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct MapMark {
    /// From 0 to 1 across the map, and from 0 to 1 down it.
    #[serde(deserialize_with = "nullable")]
    pub at: [f32; 2],
    /// Empty for a dot.
    pub label: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Chart {
    pub title: String,
    pub x_unit: String,
    pub y_unit: String,
    pub lines: Vec<ChartLine>,
    /// Limits and setpoints, by name, drawn dashed.
    #[serde(deserialize_with = "nullable")]
    pub levels: Vec<(String, f64)>,
    /// A unit is as long on both axes, as a path in the plane needs.
    pub same_scale: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ChartLine {
    pub label: String,
    /// An unknown point is left out.
    #[serde(deserialize_with = "nullable")]
    pub points: Vec<[f64; 2]>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Gauges {
    pub title: String,
    /// A few words beside the title.
    pub aside: String,
    pub rows: Vec<Gauge>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Gauge {
    pub name: String,
    /// With its unit.
    pub value: String,
    /// From 0 to 1, drawn as a bar.
    pub share: Option<f64>,
    /// Follows the bar.
    pub note: String,
    pub warn: bool,
}

impl Map {
    /// The number of whole rows.
    pub fn height(&self) -> usize {
        self.values.len().checked_div(self.width).unwrap_or(0)
    }

    /// The ends of the scale: always finite and rising.
    pub fn scale(&self) -> [f64; 2] {
        let [low, high] = self.range.map(f64::from);
        if low < high && (high - low).is_finite() {
            return [low, high];
        }
        let known = || self.values.iter().filter(|value| value.is_finite()).map(|&value| f64::from(value));
        match (known().reduce(f64::min), known().reduce(f64::max)) {
            (Some(low), Some(high)) if low < high => [low, high],
            (Some(only), _) => [only, only + (0.01 * only.abs()).max(1.0)],
            _ => [0.0, 1.0],
        }
    }
}

/// A value whose numbers may have become `null` on the wire.
trait Nullable {
    type Wire: for<'de> Deserialize<'de>;
    fn from_wire(wire: Self::Wire) -> Self;
}

impl Nullable for f32 {
    type Wire = Option<f32>;
    fn from_wire(wire: Self::Wire) -> Self {
        wire.unwrap_or(f32::NAN)
    }
}

impl Nullable for f64 {
    type Wire = Option<f64>;
    fn from_wire(wire: Self::Wire) -> Self {
        wire.unwrap_or(f64::NAN)
    }
}

impl Nullable for (String, f64) {
    type Wire = (String, Option<f64>);
    fn from_wire((name, value): Self::Wire) -> Self {
        (name, f64::from_wire(value))
    }
}

impl<T: Nullable> Nullable for [T; 2] {
    type Wire = [T::Wire; 2];
    fn from_wire(wire: Self::Wire) -> Self {
        wire.map(T::from_wire)
    }
}

impl<T: Nullable> Nullable for Vec<T> {
    type Wire = Vec<T::Wire>;
    fn from_wire(wire: Self::Wire) -> Self {
        wire.into_iter().map(T::from_wire).collect()
    }
}

fn nullable<'de, D: Deserializer<'de>, T: Nullable>(deserializer: D) -> Result<T, D::Error> {
    T::Wire::deserialize(deserializer).map(T::from_wire)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::View;

    #[test]
    fn numbers_that_are_not_finite_leave_a_view_readable() {
        let marks = vec![MapMark { at: [f32::NAN, 0.5], label: "a".into() }];
        let map =
            Map { width: 2, values: vec![1.0, f32::NAN], range: [f32::NAN; 2], marks, ..Map::default() };
        let lines = vec![ChartLine { label: "b".into(), points: vec![[0.0, f64::INFINITY], [1.0, 2.0]] }];
        let chart = Chart { lines, levels: vec![("limit".into(), f64::NAN)], ..Chart::default() };
        let rows = vec![Gauge { share: Some(f64::NAN), ..Gauge::default() }];
        let gauges = Gauges { rows, ..Gauges::default() };
        let panels = vec![Panel::Map(map), Panel::Chart(chart), Panel::Gauges(gauges)];
        let sent = serde_json::to_string(&View::Board(Board { panels, ..Board::default() })).unwrap();
        let read: View = serde_json::from_str(&sent).unwrap();
        assert_eq!(serde_json::to_string(&read).unwrap(), sent);
    }

    #[test]
    fn a_map_without_a_range_is_scaled_by_its_known_values() {
        let map = |values: &[f32]| Map { width: 1, values: values.to_vec(), ..Map::default() };
        assert_eq!(map(&[3.0, f32::NAN, -1.0]).scale(), [-1.0, 3.0]);
        assert_eq!(map(&[3.0]).scale(), [3.0, 4.0]);
        assert_eq!(map(&[]).scale(), [0.0, 1.0]);
    }
}
