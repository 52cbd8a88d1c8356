//! How a real lens bends the picture that a pinhole would give: OpenCV's model of five terms.

/// Beyond this tangent of the angle off the axis, about 72 degrees, the model is never asked.
const WIDEST: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lens {
    pub focal_px: [f64; 2],
    pub centre_px: [f64; 2],
    /// k1, k2, p1, p2, k3.
    pub distortion: [f64; 5],
}

impl Lens {
    /// How far off the axis the model holds. Further out its polynomial turns back, and would show in the
    /// picture what lies beside it.
    pub(crate) fn reach(&self) -> f64 {
        let [k1, k2, _, _, k3] = self.distortion;
        let grows = |r2: f64| 1.0 + r2 * (3.0 * k1 + r2 * (5.0 * k2 + r2 * 7.0 * k3)) > 0.0;
        let radii = (1..=600).map(|step| WIDEST * f64::from(step) / 600.0);
        radii.take_while(|radius| grows(radius * radius)).last().unwrap_or(0.0)
    }

    /// From a pinhole's pixel to the real one. None beyond `reach`.
    pub(crate) fn bend(&self, ideal_px: [f64; 2], reach: f64) -> Option<[f64; 2]> {
        let ray = self.ray(ideal_px);
        (ray[0].hypot(ray[1]) <= reach).then(|| self.pixel(self.bent(ray)))
    }

    /// The other way. None for a pixel that no ray reaches.
    pub(crate) fn straighten(&self, px: [f64; 2]) -> Option<[f64; 2]> {
        let seen = self.ray(px);
        let mut ray = seen;
        for _ in 0..200 {
            let bent = self.bent(ray);
            let miss = [0, 1].map(|axis| seen[axis] - bent[axis]);
            if miss[0].hypot(miss[1]) < 1e-9 {
                return Some(self.pixel(ray));
            }
            ray = [0, 1].map(|axis| ray[axis] + 0.7 * miss[axis]);
        }
        None
    }

    fn bent(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        let ([k1, k2, p1, p2, k3], r2) = (self.distortion, x * x + y * y);
        let radial = 1.0 + r2 * (k1 + r2 * (k2 + r2 * k3));
        [
            x * radial + 2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x),
            y * radial + 2.0 * p2 * x * y + p1 * (r2 + 2.0 * y * y),
        ]
    }

    fn ray(&self, px: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|axis| (px[axis] - self.centre_px[axis]) / self.focal_px[axis])
    }

    fn pixel(&self, ray: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|axis| self.centre_px[axis] + self.focal_px[axis] * ray[axis])
    }
}
