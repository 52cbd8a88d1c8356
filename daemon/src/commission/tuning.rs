//! From an experiment's log to settings for the machine file.

use layerloop_control::{BedModel, Gains, Log, tune_pid};
use serde_json::{Value, json};

use super::Trial;
use crate::figures::{Mark, Plot, Series};
use crate::loops::{Heater, Tuned};

/// Settings from a model that explains less of the log are not offered.
const LEAST_FIT_PERCENT: f64 = 50.0;

pub struct Tuning {
    /// Ready for the loop's section.
    pub toml: String,
    pub values: Value,
    /// The worst reading's.
    pub fit_percent: f64,
}

/// To four significant digits.
fn short(value: f64) -> f64 {
    format!("{value:.3e}").parse().unwrap_or(value)
}

fn toml_name(name: &str) -> String {
    let bare = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if bare { name.into() } else { json!(name).to_string() }
}

impl Trial {
    fn column(&self, rows: &[Vec<f64>], index: usize) -> Vec<f64> {
        rows[self.from..].iter().map(|row| row[index]).collect()
    }

    pub fn tuning(&self, name: &str, heater: &Heater) -> Result<Tuning, String> {
        if self.time_s.is_empty() {
            return Err("nothing was measured".into());
        }
        let tuning = match heater.tuned {
            Tuned::Model { .. } => self.model(name)?,
            _ => self.gains(name, heater)?,
        };
        match tuning.fit_percent {
            fit if fit >= LEAST_FIT_PERCENT => Ok(tuning),
            fit => Err(format!(
                "the best model fits only {fit:.0} % of the log; keep the recoater, fans and doors still, and try again"
            )),
        }
    }

    fn model(&self, name: &str) -> Result<Tuning, String> {
        let from = self.from;
        let (model, fit_percent) =
            BedModel::fit(&self.time_s[from..], &self.volts[from..], &self.celsius[from..])?;
        let list = |values: &[f64]| values.iter().map(|value| short(*value)).collect::<Vec<f64>>();
        let (lag_s, loss_per_s) = (short(model.lag_s), list(&model.loss_per_s));
        let gains: Vec<_> = model.gain_k_per_v_s.iter().map(|row| list(row)).collect();
        let rows: String = gains.iter().map(|row| format!("  {row:?},\n")).collect();
        let toml = format!(
            "# Put this table in the machine file, in the place of any model that the loop has.\n\
             # Its rows are the zones, then squares that cover the bed.\n\
             [loops.{}.model]\nversion = 1\nlag_s = {lag_s:?}\nloss_per_s = {loss_per_s:?}\n\
             gain_k_per_v_s = [\n{rows}]\n",
            toml_name(name)
        );
        let model =
            json!({ "version": 1, "lag_s": lag_s, "loss_per_s": loss_per_s, "gain_k_per_v_s": gains });
        Ok(Tuning { toml, values: json!({ "model": model }), fit_percent })
    }

    fn gains(&self, name: &str, heater: &Heater) -> Result<Tuning, String> {
        let (guard, input) = (&heater.guard, self.column(&self.volts, 0));
        let (mut found, mut fit_percent) = (Vec::new(), f64::INFINITY);
        for index in 0..self.celsius.first().map_or(0, Vec::len) {
            let log = Log {
                time_s: &self.time_s[self.from..],
                input: &input,
                output: &self.column(&self.celsius, index),
            };
            let (Gains { kp, ti_s, td_s }, fitted) = tune_pid(&log, guard.zones.period_s)
                .map_err(|error| format!("{}: {error}", guard.places[index]))?;
            fit_percent = fit_percent.min(fitted.fit_percent);
            found.push([kp, ti_s, td_s].map(short));
        }
        let keys = |[kp, ti_s, td_s]: [f64; 3], between: &str| {
            format!("kp = {kp:?}{between}ti_s = {ti_s:?}{between}td_s = {td_s:?}")
        };
        let settings = match (&heater.tuned, &guard.zones.sensor) {
            (Tuned::ZoneGains, crate::gate::Sensor::Camera { spots_px, .. }) => {
                let zones = guard.zones.heaters.iter().zip(spots_px).zip(found);
                let zone = |(((name, channel), px), gains): ((&(String, u32), _), _)| {
                    format!(
                        "  {{ name = {}, channel = {channel}, px = {px:?}, {} }},\n",
                        json!(name),
                        keys(gains, ", ")
                    )
                };
                format!("zones = [\n{}]", zones.map(zone).collect::<String>())
            }
            _ => keys(*found.first().ok_or("nothing was measured")?, "\n"),
        };
        let toml =
            format!("# Put this in [loops.{}], in the place of what it has.\n{settings}\n", toml_name(name));
        Ok(Tuning { values: crate::machine::values(&toml)?, toml, fit_percent })
    }

    pub fn plot(&self, heater: &Heater) -> Plot {
        let guard = &heater.guard;
        let series = |(index, label): (usize, &String)| Series {
            label: label.clone(),
            trace: self.time_s.iter().zip(&self.celsius).map(|(at_s, row)| [*at_s, row[index]]).collect(),
            mark: Mark::Line,
        };
        let single = matches!(heater.tuned, Tuned::Gains { .. }).then(|| vec!["reading".to_owned()]);
        Plot {
            title: "The experiment".into(),
            x_label: "seconds".into(),
            y_label: "°C".into(),
            series: single.as_ref().unwrap_or(&guard.places).iter().enumerate().map(series).collect(),
            levels: vec![("setpoint".into(), guard.zones.setpoint_c), ("trip".into(), guard.zones.trip_c)],
            ..Plot::default()
        }
    }
}
