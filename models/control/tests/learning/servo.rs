//! The axes of Desai's thesis.

/// A drive under its feedback compensator. Each is a numerator and a denominator in 1/z.
#[derive(Clone, Copy, Debug)]
pub struct Servo {
    pub drive: [[f64; 5]; 2],
    pub compensator: [[f64; 2]; 2],
}

impl Servo {
    /// X is Eq. 5.3 under Eq. 5.4, and Y is Eq. 5.2 under Eq. 5.5.
    pub const DESAI: [Self; 2] = [
        Self {
            drive: [[0.0, -0.0001, 0.0096, 0.0158, 0.0061], [1.0, -1.726, 0.449, 0.742, -0.465]],
            compensator: [[1.6331, -1.6331 * 0.9684], [1.0, -1.0]],
        },
        Self {
            drive: [[0.0, 0.0012, 0.0083, 0.0132, 0.0062], [1.0, -1.451, -0.121, 1.018, -0.446]],
            compensator: [[1.2072, -1.1791], [1.0, -1.0]],
        },
    ];

    /// The positions that feedback alone gives, from rest at `start_mm`.
    pub fn follow(&self, start_mm: f64, command_mm: &[f64]) -> Vec<f64> {
        let [open, lags] = [0, 1].map(|part| product(self.drive[part], self.compensator[part]));
        let mut moved_mm: Vec<f64> = Vec::new();
        for row in 0..command_mm.len() {
            // The drive takes a row to answer, so only earlier rows count.
            let term = |back: usize| {
                open[back] * (command_mm[row - back] - start_mm)
                    - (open[back] + lags[back]) * moved_mm[row - back]
            };
            let now_mm: f64 = (1..open.len().min(row + 1)).map(term).sum();
            moved_mm.push(now_mm);
        }
        moved_mm.iter().map(|mm| start_mm + mm).collect()
    }
}

fn product(long: [f64; 5], [now, before]: [f64; 2]) -> [f64; 6] {
    let term = |power: usize| long.get(power).copied().unwrap_or(0.0);
    std::array::from_fn(|power| now * term(power) + before * power.checked_sub(1).map_or(0.0, term))
}
