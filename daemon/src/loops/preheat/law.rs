//! The bed's three controllers.

use layerloop_control::{Mpc, Pid};

use crate::gate::{Cover, Step};

#[derive(Clone)]
pub enum Law {
    /// The pyrometer is a signal's place. Without one, the zones' mean is held.
    SingleLoop {
        pid: Pid,
        pyrometer: Option<(usize, Cover)>,
    },
    MultiZone(Vec<Pid>),
    /// The cells are squares of the image that count beside the zones.
    Mpc {
        mpc: Box<Mpc>,
        cells: Vec<(([usize; 2], usize), Cover)>,
    },
}

pub struct Asked {
    /// NaN for a zone that cannot be judged now.
    pub volts: Vec<f64>,
    /// What the controller holds, where that is not each zone.
    pub single_c: Option<f64>,
}

impl Law {
    /// `believed_c` has each zone's last reading that nothing hid.
    pub fn step(&mut self, setpoint_c: f64, step: &Step, believed_c: &[f64], limits_v: &[[f64; 2]]) -> Asked {
        let run = |pid: &mut Pid, celsius: f64, limit_v| {
            if celsius.is_nan() { f64::NAN } else { pid.step(setpoint_c, celsius, step.dt_s, limit_v) }
        };
        match self {
            Self::SingleLoop { pid, pyrometer } => {
                let celsius = match pyrometer {
                    Some((slot, cover)) => {
                        step.signals[*slot].map_or(f64::NAN, |c| cover.read(c, step.now_s))
                    }
                    None if step.readings_c.iter().all(|celsius| celsius.is_nan()) => f64::NAN,
                    None => believed_c.iter().sum::<f64>() / believed_c.len() as f64,
                };
                let widest_v =
                    limits_v.iter().copied().max_by(|a, b| a[1].total_cmp(&b[1])).unwrap_or_default();
                Asked { volts: vec![run(pid, celsius, widest_v); limits_v.len()], single_c: Some(celsius) }
            }
            Self::MultiZone(pids) => {
                let zones = pids.iter_mut().zip(step.readings_c).zip(limits_v);
                let volts = zones.map(|((pid, celsius), limit_v)| run(pid, *celsius, *limit_v)).collect();
                Asked { volts, single_c: None }
            }
            Self::Mpc { mpc, cells } => {
                let cells_c = cells.iter_mut().map(|((px, radius_px), cover)| {
                    let celsius = step.frame.map(|frame| frame.mean_celsius(*px, *radius_px));
                    celsius.filter(|c| c.is_finite()).map_or(f64::NAN, |c| cover.read(c, step.now_s))
                });
                let readings_c: Vec<f64> = step.readings_c.iter().copied().chain(cells_c).collect();
                let area_c = &readings_c[step.readings_c.len()..];
                let single_c = (!area_c.is_empty()).then(|| area_c.iter().sum::<f64>() / area_c.len() as f64);
                Asked { volts: mpc.step(setpoint_c, &readings_c, step.dt_s, limits_v), single_c }
            }
        }
    }
}
