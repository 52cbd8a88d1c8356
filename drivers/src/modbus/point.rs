//! One value in a Modbus device: where it is, and how it is coded.

use serde::Deserialize;

use crate::{Section, SettingError};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Table {
    Holding,
    Input,
    Coil,
    Discrete,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Coding {
    #[default]
    U16,
    I16,
    U32,
    I32,
    F32,
}

/// As the machine file gives it: `{ holding = 12, type = "i16", scale = 0.1 }`. Addresses count from 0.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Point {
    holding: Option<u16>,
    input: Option<u16>,
    coil: Option<u16>,
    discrete: Option<u16>,
    #[serde(default, rename = "type")]
    coding: Coding,
    #[serde(default)]
    low_word_first: bool,
    /// One bit of a register, counted from the lowest.
    bit: Option<u8>,
    /// The value is the stored number × `scale` + `offset`.
    scale: Option<f64>,
    #[serde(default)]
    offset: f64,
}

impl Point {
    pub fn validate(&self, section: &Section, key: &str, written: bool) -> Result<(), SettingError> {
        let tables = [self.holding, self.input, self.coil, self.discrete].iter().flatten().count();
        section.require(tables == 1, key, "must give one of `holding`, `input`, `coil` and `discrete`")?;
        let (table, address) = self.place();
        let is_register = matches!(table, Table::Holding | Table::Input);
        section.require(is_register || self.coding == Coding::U16, key, "only a register has a `type`")?;
        section.require(
            address.checked_add(self.words() - 1).is_some(),
            key,
            "runs past the last address",
        )?;
        let sound_bit = self.bit.is_none_or(|bit| bit < 16 && is_register && self.words() == 1);
        section.require(sound_bit, key, "`bit` is from 0 to 15, of a 16-bit register")?;
        section.require(self.scale != Some(0.0), key, "`scale` must not be 0")?;
        let writable = matches!(table, Table::Holding | Table::Coil) && self.bit.is_none();
        section.require(
            writable || !written,
            key,
            "is written, so it must be a `coil` or a whole `holding` register",
        )
    }

    pub(super) fn place(&self) -> (Table, u16) {
        let tables = [Table::Holding, Table::Input, Table::Coil, Table::Discrete];
        let given = tables.into_iter().zip([self.holding, self.input, self.coil, self.discrete]);
        given.into_iter().find_map(|(table, address)| Some((table, address?))).unwrap_or((Table::Holding, 0))
    }

    /// The holding register, coded alike, that lies so many values further on.
    pub(super) fn nth(&self, count: u32) -> Option<Self> {
        let further = u16::try_from(count).ok()?.checked_mul(self.words())?;
        let address = self.holding?.checked_add(further)?;
        address.checked_add(self.words() - 1).map(|_| Self { holding: Some(address), ..*self })
    }

    pub(super) fn is_flag(&self) -> bool {
        self.bit.is_some() || matches!(self.place().0, Table::Coil | Table::Discrete)
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        let ((table, at), (other_table, other_at)) = (self.place(), other.place());
        table == other_table
            && at.abs_diff(other_at) < if at < other_at { self.words() } else { other.words() }
    }

    pub(super) fn words(&self) -> u16 {
        if matches!(self.coding, Coding::U16 | Coding::I16) { 1 } else { 2 }
    }

    /// None unless there are as many words as it has.
    pub(super) fn decode(&self, words: &[u16]) -> Option<f64> {
        let whole = match (words, self.words()) {
            (&[word], 1) => u32::from(self.bit.map_or(word, |bit| word >> bit & 1)),
            (&[low, high], 2) if self.low_word_first => u32::from(high) << 16 | u32::from(low),
            (&[high, low], 2) => u32::from(high) << 16 | u32::from(low),
            _ => return None,
        };
        let stored = match self.coding {
            Coding::U16 | Coding::U32 => f64::from(whole),
            Coding::I16 => f64::from(whole as i16),
            Coding::I32 => f64::from(whole as i32),
            Coding::F32 => f64::from(f32::from_bits(whole)),
        };
        Some(stored * self.scale.unwrap_or(1.0) + self.offset)
    }

    /// The nearest that it can hold without passing the limits.
    pub(super) fn encode_within(&self, value: f64, [lowest, highest]: [f64; 2]) -> Option<Vec<u16>> {
        const SLACK: f64 = 1e-9;
        let value = value.clamp(lowest, highest);
        let step = match self.coding {
            Coding::F32 => (value - self.offset) * f64::from(f32::EPSILON),
            _ => self.scale.unwrap_or(1.0),
        };
        let nearest = self.encode(value)?;
        let neighbours = [value - step, value + step].into_iter().filter_map(|value| self.encode(value));
        let is_within = |held: f64| (lowest - SLACK..=highest + SLACK).contains(&held);
        [nearest].into_iter().chain(neighbours).find(|words| self.decode(words).is_some_and(is_within))
    }

    /// None if the value does not fit.
    pub fn encode(&self, value: f64) -> Option<Vec<u16>> {
        let stored =
            Some((value - self.offset) / self.scale.unwrap_or(1.0)).filter(|stored| stored.is_finite())?;
        let rounded = stored.round() as i64;
        let whole = match self.coding {
            Coding::U16 => return Some(vec![u16::try_from(rounded).ok()?]),
            Coding::I16 => return Some(vec![i16::try_from(rounded).ok()? as u16]),
            Coding::U32 => u32::try_from(rounded).ok()?,
            Coding::I32 => i32::try_from(rounded).ok()? as u32,
            Coding::F32 => (stored as f32).to_bits(),
        };
        let [high, low] = [(whole >> 16) as u16, whole as u16];
        Some(if self.low_word_first { vec![low, high] } else { vec![high, low] })
    }
}

impl std::fmt::Display for Point {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (table, address) = self.place();
        write!(f, "{} {address}", format!("{table:?}").to_lowercase())
    }
}
