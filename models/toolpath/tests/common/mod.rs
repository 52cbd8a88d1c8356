//! Reads a job all three ways, and holds the three to agree.
#![allow(dead_code, reason = "each test file uses a part")]

use layerloop_toolpath::{Error, Layer, Layers, Limits, Step, StepKind, Steps, Summary, check};

pub struct Job {
    pub summary: Summary,
    pub steps: Vec<Step>,
    pub layers: Vec<Layer>,
}

pub fn read(text: impl AsRef<[u8]>) -> Job {
    read_with(text, Limits::default())
}

pub fn read_with(text: impl AsRef<[u8]>, limits: Limits) -> Job {
    try_read(text.as_ref(), limits).unwrap()
}

pub fn refusal(text: impl AsRef<[u8]>) -> Error {
    let text = text.as_ref();
    check(text, Limits::default()).err().unwrap_or_else(|| panic!("accepted {}", text.escape_ascii()))
}

pub fn try_read(bytes: &[u8], limits: Limits) -> Result<Job, Error> {
    let summary = check(bytes, limits)?;
    let steps = Steps::new(bytes, &summary, limits).map(Result::unwrap).collect();
    let layers = Layers::new(bytes, &summary, limits).map(Result::unwrap).collect();
    let job = Job { summary, steps, layers };
    job.assert_consistent();
    Ok(job)
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}

impl Job {
    pub fn texts(&self, layer: u32) -> Vec<&str> {
        self.steps.iter().filter(|step| step.layer == layer).map(|step| step.text.as_str()).collect()
    }

    pub fn last(&self) -> &Step {
        self.steps.last().unwrap()
    }

    fn assert_consistent(&self) {
        let summary = &self.summary;
        assert_eq!(self.steps.len() as u64, summary.commands);
        assert_eq!(self.layers.len() as u32, summary.layers);
        assert_eq!(self.layers.iter().filter(|layer| layer.continuous).count() as u32, summary.spiral_layers);
        assert!(self.steps.iter().all(|step| step.duration_s >= 0.0 && step.duration_s.is_finite()));
        assert!(self.steps.is_sorted_by(|a, b| a.line < b.line && a.layer <= b.layer));
        let total_s = self.steps.iter().map(|step| step.duration_s).sum();
        assert_near(total_s, summary.duration_s, 1e-9 * summary.duration_s);

        let groups: Vec<_> =
            self.steps.chunk_by(|a, b| a.layer == b.layer).filter(|g| g[0].layer > 0).collect();
        assert_eq!(groups.len(), self.layers.len());
        for ((number, layer), steps) in (1..).zip(&self.layers).zip(groups) {
            assert_eq!((layer.number, steps[0].layer, layer.first_line), (number, number, steps[0].line));
            assert_eq!(layer.duration_s, steps.iter().map(|step| step.duration_s).sum::<f64>());
            assert!(steps.iter().any(|step| step.kind == StepKind::Bead));
            assert!(
                [0.0, layer.lead_dwell_s, layer.beads_s[0], layer.beads_s[1], layer.duration_s].is_sorted()
            );
            let positions = layer.positions(20, 0.0);
            assert!(!positions.is_empty() && positions.is_sorted_by_key(|position| position.at_s));
            for position in positions {
                assert!([layer.beads_s[0], position.at_s, layer.beads_s[1]].is_sorted());
                assert!(layer.head_at(position.at_s).iter().chain(&position.mm).all(|mm| mm.is_finite()));
            }
        }
    }
}
