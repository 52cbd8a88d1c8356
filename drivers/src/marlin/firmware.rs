//! How the firmwares differ.

use serde::Deserialize;

use super::command::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Family {
    Marlin,
    Prusa,
    RepRapFirmware,
    Klipper,
    /// It gave no name.
    #[serde(skip)]
    Nameless,
    #[serde(skip)]
    Other,
}

/// Whether the firmware turns down a line whose number is not the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numbering {
    Enforced,
    Ignored,
    Unproven,
}

impl Family {
    pub fn named(name: &str) -> Self {
        let name = name.to_ascii_lowercase();
        // Marlin comes last because others say that they are based on it.
        [
            ("klipper", Self::Klipper),
            ("reprapfirmware", Self::RepRapFirmware),
            ("prusa", Self::Prusa),
            ("marlin", Self::Marlin),
        ]
        .into_iter()
        .find_map(|(word, family)| name.contains(word).then_some(family))
        .unwrap_or(Self::Other)
    }

    pub fn numbering(self) -> Numbering {
        match self {
            Self::Marlin | Self::Prusa => Numbering::Enforced,
            Self::RepRapFirmware | Self::Klipper => Numbering::Ignored,
            Self::Nameless | Self::Other => Numbering::Unproven,
        }
    }

    pub fn fixed_planner(self) -> bool {
        matches!(self, Self::Marlin | Self::Prusa | Self::Nameless)
    }

    /// Whether the answer to such a command comes only after all motion has ended.
    pub fn proves_laid(self, kind: Kind) -> bool {
        kind == Kind::FinishMoves || (kind == Kind::Dwell && !matches!(self, Self::Klipper | Self::Other))
    }

    pub fn has_m108(self) -> bool {
        !matches!(self, Self::Prusa | Self::Klipper)
    }

    /// In bytes, with the line number and checksum.
    pub fn longest_line(self) -> usize {
        match self {
            Self::Marlin | Self::Prusa | Self::Nameless | Self::Other => 95,
            Self::RepRapFirmware => 255,
            // Its parser has no limit; this one bounds our own buffers.
            Self::Klipper => 16_384,
        }
    }
}

/// What the handshake learned.
#[derive(Clone, Debug)]
pub struct Firmware {
    pub family: Family,
    pub name: String,
    pub auto_reports: bool,
    /// `M105` is answered with `ok T:...`, which tells a probe's `ok` from any other.
    pub marks_probes: bool,
}
