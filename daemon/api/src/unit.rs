//! The unit that a metric's name ends in.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    pub ending: &'static str,
    pub symbol: &'static str,
    /// What metrics in this unit are, as a plot's title.
    pub quantity: &'static str,
}

const fn unit(ending: &'static str, symbol: &'static str, quantity: &'static str) -> Unit {
    Unit { ending, symbol, quantity }
}

impl Unit {
    /// One that ends in another comes before it.
    pub const ALL: [Self; 15] = [
        unit("_c", "°C", "temperatures"),
        unit("_v", "V", "drives"),
        unit("_w", "W", "powers"),
        unit("_k", "K", "errors and noise"),
        unit("_per_s", "/s", "rates"),
        unit("_hz", "Hz", "frequencies"),
        unit("_mm_s", "mm/s", "speeds"),
        unit("_k2_s", "K²·s", "thermal variance"),
        unit("_s", "s", "times"),
        unit("_mm", "mm", "sizes"),
        unit("_um", "µm", "small sizes"),
        unit("_mm2", "mm²", "areas"),
        unit("_px", "px", "sizes in the picture"),
        unit("_percent", "%", "shares"),
        Self::COUNT,
    ];
    pub const COUNT: Self = unit("", "", "counts");

    /// With the name in words.
    pub fn of(name: &str) -> (Self, String) {
        let found = Self::ALL.into_iter().find_map(|unit| Some((unit, name.strip_suffix(unit.ending)?)));
        let (unit, stem) = found.unwrap_or((Self::COUNT, name));
        (unit, stem.replace('_', " "))
    }
}
