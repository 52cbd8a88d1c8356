//! Scores frames against a baseline, in their order.

use crate::charts::{Medians, Sample};
use crate::prepare::Pool;
use crate::{Model, Net, Picture, Preparer};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Score {
    pub t2: f64,
    pub s2: f64,
    pub anomaly: bool,
    /// There is no pool. That is an anomaly only where the baseline never had the laser off.
    pub laser_off: bool,
    pub area_px: f64,
    /// What the paper's area chart says.
    pub area_anomaly: bool,
}

pub struct Detector {
    model: Model,
    preparer: Preparer,
    net: Net,
    medians: Medians,
    last_area_px: Option<f32>,
}

pub(crate) fn sample(net: &mut Net, frame: &[f32], pool: Option<Pool>) -> Result<Sample, String> {
    net.run(frame)?;
    Ok(Sample {
        code: net.code.iter().copied().chain([pool.map_or(0.0, |pool| pool.offset)]).collect(),
        residual: frame.iter().zip(&net.reconstruction).map(|(seen, made)| seen - made).collect(),
    })
}

impl Detector {
    pub fn new(model: &Model) -> Result<Self, String> {
        let net = Net::new(&model.net()?)?;
        let side = net.preparation.side;
        if side != model.preparation.side || !model.charts.fits(net.code.len() + 1, side * side) {
            return Err("the model is damaged: its charts are not of its net".into());
        }
        Ok(Self {
            preparer: Preparer::new(model.preparation, model.view),
            medians: Medians::new(net.window()),
            model: model.clone(),
            net,
            last_area_px: None,
        })
    }

    /// A window passes over the frames in which the laser is off.
    pub fn score(&mut self, picture: &Picture) -> Result<Score, String> {
        let (pool, model) = (self.preparer.prepare(picture), &self.model);
        if pool.is_none() && model.dark_is_usual {
            self.last_area_px = None;
            self.net.reconstruction.clone_from(&self.preparer.frame);
            return Ok(Score { laser_off: true, ..Score::default() });
        }
        let statistics = model.charts.statistics(&sample(&mut self.net, &self.preparer.frame, pool)?);
        let ([t2, s2], area_px) =
            (self.medians.push(statistics).map(f64::from), pool.map_or(0.0, |it| it.area_px));
        Ok(Score {
            t2,
            s2,
            anomaly: t2 > model.limits.t2 || s2 > model.limits.s2,
            laser_off: pool.is_none(),
            area_px: area_px.into(),
            area_anomaly: model.area.signals(area_px, self.last_area_px.replace(area_px)),
        })
    }

    /// The side of the last prepared frame, that frame, and its reconstruction.
    pub fn seen(&self) -> (usize, &[f32], &[f32]) {
        (self.model.preparation.side, &self.preparer.frame, &self.net.reconstruction)
    }
}
