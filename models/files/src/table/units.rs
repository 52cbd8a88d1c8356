//! The units that a table may state, in a heading, in a row under it or beside its numbers.

#[derive(Debug, PartialEq)]
pub(super) struct Unit {
    /// In lower case. The first is the one that ends our column names.
    spellings: &'static [&'static str],
    quantity: Quantity,
    /// In seconds or millimetres.
    size: f64,
}

#[derive(Debug, PartialEq)]
enum Quantity {
    Time,
    Length,
    Pixels,
    /// Never converted: K is also a type of thermocouple, and the unit of a difference.
    Temperature,
}

const fn unit(spellings: &'static [&'static str], quantity: Quantity, size: f64) -> Unit {
    Unit { spellings, quantity, size }
}

static UNITS: [Unit; 14] = [
    unit(&["s", "sec", "secs", "second", "seconds"], Quantity::Time, 1.0),
    unit(&["ms", "msec", "milliseconds"], Quantity::Time, 1e-3),
    unit(&["us", "µs", "μs", "microseconds"], Quantity::Time, 1e-6),
    unit(&["min", "mins", "minutes"], Quantity::Time, 60.0),
    unit(&["h", "hr", "hours"], Quantity::Time, 3600.0),
    unit(&["mm", "millimetres", "millimeters"], Quantity::Length, 1.0),
    unit(&["um", "µm", "μm"], Quantity::Length, 1e-3),
    unit(&["cm"], Quantity::Length, 10.0),
    unit(&["m", "metres", "meters"], Quantity::Length, 1e3),
    unit(&["in", "inch", "inches"], Quantity::Length, 25.4),
    unit(&["px", "pixel", "pixels"], Quantity::Pixels, 1.0),
    unit(&["c", "°c", "ºc", "℃", "degc", "celsius"], Quantity::Temperature, 1.0),
    unit(&["f", "°f", "ºf", "℉", "degf", "fahrenheit"], Quantity::Temperature, 1.0),
    unit(&["k", "°k", "kelvin"], Quantity::Temperature, 1.0),
];

impl Unit {
    pub fn named(text: &str) -> Option<&'static Self> {
        let text = text.trim_matches(['(', ')', '[', ']']).to_lowercase().replace(char::is_whitespace, "");
        UNITS.iter().find(|unit| unit.spellings.contains(&&*text))
    }

    pub fn name(&self) -> &'static str {
        match self.spellings[0] {
            "c" => "°C",
            "f" => "°F",
            "k" => "K",
            name => name,
        }
    }

    pub fn measures_as(&self, other: &Self) -> bool {
        self.quantity == other.quantity
    }

    /// What turns a value in this unit into one in `other`.
    pub fn factor_to(&self, other: &Self) -> Option<f64> {
        let converts = self.measures_as(other) && self.quantity != Quantity::Temperature;
        (converts || self == other).then(|| self.size / other.size)
    }
}
