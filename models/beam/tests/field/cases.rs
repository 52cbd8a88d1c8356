//! Problems for the tests and the benchmark, and the bridge to the general solvers.

use std::io::Write;
use std::process::{Command, Stdio};

use layerloop_beam::field::{Effort, Field, Problem, solve};
use layerloop_beam::transport::Body;
use layerloop_beam::{Mask, Settings};

pub const EXACT: Effort = Effort { tolerance: 0.003, most_iterations: 50_000 };
pub const ROUGH: Effort = Effort { tolerance: 0.1, most_iterations: 3000 };

#[derive(Clone)]
pub struct Case {
    pub settings: Settings,
    pub mask: Mask,
    pub steps: usize,
    /// The least power, as a share of the gun's.
    pub least: f64,
    /// At the left edge. It falls by a fifth with each voxel to the right or down.
    pub warm_k: f32,
}

/// A general solver's answer.
#[derive(Debug)]
pub struct Answer {
    pub status: String,
    pub seconds: f64,
    pub variance_k2_s: f64,
    pub excess_k: f64,
}

impl Case {
    /// The paper's exposure of 9.72 ms, in so many steps.
    pub fn new(mask: Mask, steps: usize) -> Self {
        let settings = Settings { step_us: 9720 / steps as u32, ..Settings::PAPER };
        Self { settings, mask, steps, least: 1.0, warm_k: 0.0 }
    }

    /// A block with a thinner arm.
    pub fn flag(width: usize, height: usize, steps: usize) -> Self {
        let within =
            |at: usize, of: usize, from: f64, to: f64| (from..to).contains(&((at as f64 + 0.5) / of as f64));
        let block = |x, y| within(x, width, 0.15, 0.6) && within(y, height, 0.15, 0.85);
        let arm = |x, y| within(x, width, 0.6, 0.87) && within(y, height, 0.15, 0.35);
        Self::new(Mask::from_fn(width, height, |x, y| block(x, y) || arm(x, y)), steps)
    }

    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    /// With this share of the power at which an even field just melts the mask.
    pub fn at_even_power(mut self, share: f64) -> Self {
        let [mut weak_w, mut strong_w] = [0.0, 100.0 * self.mask.count() as f64];
        for _ in 0..20 {
            self.settings.gun.power_w = 0.5 * (weak_w + strong_w);
            let melts = self.pose(layerloop_beam::field::shortest).is_some();
            *(if melts { &mut strong_w } else { &mut weak_w }) = self.settings.gun.power_w;
        }
        self.settings.gun.power_w = share * strong_w;
        self
    }

    pub fn pose<T>(&self, ask: impl FnOnce(&Problem) -> T) -> T {
        let Self { settings, mask, .. } = self;
        let body = Body::new(settings, self.size(), |voxel| f32::from(self.is_solid(voxel)));
        let mut start = body.at_rest();
        self.voxels().for_each(|voxel| start[body.index(voxel)] = self.start_k(voxel));
        let above = |k: f64| (k - settings.start_k) as f32;
        ask(&Problem {
            body: &body,
            start: &start,
            melt: &mask.melts,
            free: &mask.melts,
            heating_k_s: [self.least, 1.0].map(|share| share * settings.heating_k_s()),
            step_s: 1e-6 * f64::from(settings.step_us),
            steps: self.steps,
            solidus_k: above(settings.material.solidus_k),
            liquidus_k: above(settings.material.liquidus_k),
            cap_k: settings.cap_k.map(above),
        })
    }

    pub fn solve(&self, effort: &Effort) -> Field {
        self.pose(|problem| solve(problem, effort, &|| true))
    }

    /// The variance of these shares, and their worst excess over a bound, from a plain simulation.
    pub fn judge(&self, shares: &[Vec<f32>]) -> (f64, f32) {
        self.pose(|problem| {
            let Problem { body, step_s, .. } = *problem;
            let parts = (step_s / body.longest_step_s()).ceil();
            let (part_s, most_k_s) = ((step_s / parts) as f32, problem.heating_k_s[1] as f32);
            let (mut now, mut next) = (problem.start.to_vec(), body.at_rest());
            let melted =
                |state: &[f32]| Vec::from_iter(self.mask.voxels().map(|[x, y]| state[body.index([x, y, 0])]));
            let (mut variance_k2_s, mut excess_k) = (0.0, f32::MIN);
            for shares in shares {
                for _ in 0..parts as usize {
                    body.conduct(&now, &mut next, part_s);
                    for (voxel, share) in self.voxels().zip(shares) {
                        next[body.index(voxel)] += part_s * (share * most_k_s + body.ambient_k_s());
                    }
                    std::mem::swap(&mut now, &mut next);
                }
                let (mask_k, count) = (melted(&now), self.mask.count() as f64);
                let mean_k = mask_k.iter().map(|k| f64::from(*k)).sum::<f64>() / count;
                variance_k2_s +=
                    step_s * mask_k.iter().map(|k| (f64::from(*k) - mean_k).powi(2)).sum::<f64>() / count;
                for (at, voxel) in self.voxels().enumerate() {
                    let solidus_k =
                        if problem.free.get(at) == Some(&true) { f32::MAX } else { problem.solidus_k };
                    excess_k = excess_k
                        .max(now[body.index(voxel)] - solidus_k.min(problem.cap_k.unwrap_or(f32::MAX)));
                }
            }
            (variance_k2_s, melted(&now).iter().map(|k| problem.liquidus_k - k).fold(excess_k, f32::max))
        })
    }

    /// How far from a peer's variance ours may be: 1 % of it, or 0.1 % of the uniform field's.
    pub fn allowed_k2_s(&self, peer_k2_s: f64) -> f64 {
        let uniform =
            self.mask.melts.iter().map(|melts| f32::from(*melts) / self.mask.count() as f32).collect();
        (0.01 * peer_k2_s).max(0.001 * self.judge(&vec![uniform; self.steps]).0)
    }

    /// `command` is a Python. The answer is None if the time limit ended it.
    pub fn ask(
        &self,
        mut command: Command,
        peer: &str,
        accuracy: &str,
        limit_s: u32,
    ) -> std::io::Result<Option<Answer>> {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/peers/beam_qp.py");
        command
            .envs(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"].map(|name| (name, "1")));
        command.args([script, peer, accuracy, &limit_s.to_string()]);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        child.stdin.take().map(|mut pipe| pipe.write_all(self.json().as_bytes())).transpose()?;
        let output = child.wait_with_output()?;
        const SIGPROF: i32 = 27;
        if std::os::unix::process::ExitStatusExt::signal(&output.status) == Some(SIGPROF) {
            return Ok(None);
        }
        let text = String::from_utf8_lossy(&output.stdout);
        let [status, seconds, variance_k2_s, excess_k] = text.split_whitespace().collect::<Vec<_>>()[..]
        else {
            return Err(std::io::Error::other(format!(
                "{peer} ended with {} and said {text:?}",
                output.status
            )));
        };
        let [seconds, variance_k2_s, excess_k] =
            [seconds, variance_k2_s, excess_k].map(|word| word.parse().unwrap_or(f64::NAN));
        Ok(Some(Answer { status: status.to_owned(), seconds, variance_k2_s, excess_k }))
    }

    fn json(&self) -> String {
        let Settings { material, .. } = &self.settings;
        let powder = material.powder_conductivity_w_m_k.unwrap_or(material.conductivity_w_m_k);
        let conductivities = self
            .voxels()
            .map(|voxel| if self.is_solid(voxel) { material.conductivity_w_m_k } else { powder });
        let fields = self.pose(|problem| {
            [
                ("size", format!("{:?}", self.size())),
                ("steps", problem.steps.to_string()),
                ("step_s", problem.step_s.to_string()),
                ("voxel_m", (1e-6 * self.settings.voxel_um).to_string()),
                ("heat_j_m3_k", (material.density_kg_m3 * material.specific_heat_j_kg_k).to_string()),
                ("conductivity_w_m_k", format!("{:?}", Vec::from_iter(conductivities))),
                ("convection_w_m2_k", self.settings.convection_w_m2_k.to_string()),
                ("ambient_k", (self.settings.ambient_k - self.settings.start_k).to_string()),
                ("start_k", format!("{:?}", Vec::from_iter(self.voxels().map(|voxel| self.start_k(voxel))))),
                ("heating_k_s", format!("{:?}", problem.heating_k_s)),
                ("melt", format!("{:?}", problem.melt)),
                ("free", format!("{:?}", problem.free)),
                ("solidus_k", problem.solidus_k.to_string()),
                ("liquidus_k", problem.liquidus_k.to_string()),
                ("cap_k", problem.cap_k.map_or("null".to_owned(), |k| k.to_string())),
            ]
        });
        format!("{{{}}}", fields.map(|(name, value)| format!("{name:?}: {value}")).join(", "))
    }

    fn size(&self) -> [usize; 3] {
        [self.mask.width, self.mask.height, self.settings.depth_voxels]
    }

    fn voxels(&self) -> impl Iterator<Item = [usize; 3]> + use<> {
        let [columns, rows, depth] = self.size();
        (0..columns * rows * depth).map(move |at| [at % columns, at / columns % rows, at / (columns * rows)])
    }

    fn is_solid(&self, [x, y, _]: [usize; 3]) -> bool {
        self.mask.melts[y * self.mask.width + x]
    }

    fn start_k(&self, [x, _, z]: [usize; 3]) -> f32 {
        self.warm_k * 0.8_f32.powi((x + z) as i32)
    }
}
