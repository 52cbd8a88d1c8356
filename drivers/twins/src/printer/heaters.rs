//! Hot ends, bed and chamber. Each runs straight to its target and stays there.

const ROOM_C: f64 = 24.0;
pub(super) const MOST_TOOLS: usize = 8;

#[derive(Clone, Copy, Debug)]
pub(super) struct Heater {
    pub target_c: f64,
    set_at_s: f64,
    from_c: f64,
    heating_k_s: f64,
}

impl Heater {
    fn off(heating_k_s: f64) -> Self {
        Self { target_c: 0.0, set_at_s: 0.0, from_c: ROOM_C, heating_k_s: heating_k_s.max(1e-3) }
    }

    pub fn set(&mut self, target_c: f64, now_s: f64) {
        *self = Self {
            target_c: target_c.clamp(0.0, 500.0),
            set_at_s: now_s,
            from_c: self.actual_c(now_s),
            ..*self
        };
    }

    fn rate_k_s(&self) -> f64 {
        if self.target_c > self.from_c { self.heating_k_s } else { -self.heating_k_s / 3.0 }
    }

    pub fn settles_at_s(&self) -> f64 {
        self.set_at_s + (self.target_c.max(ROOM_C) - self.from_c) / self.rate_k_s()
    }

    pub fn actual_c(&self, now_s: f64) -> f64 {
        self.from_c + self.rate_k_s() * (now_s.min(self.settles_at_s()) - self.set_at_s)
    }
}

pub(super) struct Heaters {
    /// As many as the job has named, and one at least.
    pub tools: Vec<Heater>,
    pub bed: Heater,
    /// Present once the job has heated it.
    pub chamber: Option<Heater>,
    spare: Heater,
}

impl Heaters {
    pub fn new(heating_k_s: f64) -> Self {
        let spare = Heater::off(heating_k_s);
        Self { tools: vec![spare], bed: Heater::off(heating_k_s / 3.0), chamber: None, spare }
    }

    pub fn tool(&mut self, index: usize) -> &mut Heater {
        let index = index.min(MOST_TOOLS - 1);
        self.tools.resize(self.tools.len().max(index + 1), self.spare);
        &mut self.tools[index]
    }

    pub fn chamber(&mut self) -> &mut Heater {
        self.chamber.get_or_insert(self.spare)
    }

    pub fn tool_c(&self, index: usize, now_s: f64) -> f64 {
        self.tools.get(index).unwrap_or(&self.spare).actual_c(now_s)
    }

    pub fn targets_c(&self) -> Vec<f64> {
        self.tools.iter().chain([&self.bed]).chain(&self.chamber).map(|heater| heater.target_c).collect()
    }

    pub fn all_off(&mut self, now_s: f64) {
        for heater in self.tools.iter_mut().chain([&mut self.bed]).chain(&mut self.chamber) {
            heater.set(0.0, now_s);
        }
    }
}
