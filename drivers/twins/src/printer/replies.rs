//! What each firmware says.

use super::{Dialect, heaters::Heater, heaters::Heaters};

impl Dialect {
    pub(super) fn identity(self, emergency_parser: bool) -> String {
        match self {
            Self::Marlin => format!(
                "FIRMWARE_NAME:Marlin 2.1.2 (simulated) PROTOCOL_VERSION:1.0 MACHINE_TYPE:layerloop twin \
                 EXTRUDER_COUNT:1\nCap:AUTOREPORT_TEMP:1\nCap:AUTOREPORT_POS:0\nCap:EMERGENCY_PARSER:{}\n\
                 Cap:HOST_ACTION_COMMANDS:1\nCap:PROMPT_SUPPORT:0\nCap:THERMAL_PROTECTION:1\nCap:ARCS:1",
                u8::from(emergency_parser)
            ),
            Self::Prusa => {
                "FIRMWARE_NAME:Prusa-Firmware 3.14.0 (simulated) based on Marlin PROTOCOL_VERSION:1.0 \
                 MACHINE_TYPE:layerloop twin EXTRUDER_COUNT:1\nCap:AUTOREPORT_TEMP:1\nCap:AUTOREPORT_FANS:0\n\
                 Cap:AUTOREPORT_POSITION:0\nCap:EXTENDED_M20:0\nCap:PRUSA_MMU2:0"
                    .into()
            }
            Self::RepRap => {
                "FIRMWARE_NAME: RepRapFirmware for layerloop twin (simulated) FIRMWARE_VERSION: 3.5.3".into()
            }
            Self::Klipper => "FIRMWARE_NAME:Klipper FIRMWARE_VERSION:v0.12.0-simulated".into(),
        }
    }

    pub(super) fn banner(self) -> &'static str {
        match self {
            Self::Klipper => "// Klipper state: Disconnect\n// Klipper state: Ready",
            _ => "start",
        }
    }

    pub(super) fn halt(self) -> &'static str {
        match self {
            Self::Marlin => "Error:Printer halted. kill() called!\n//action:poweroff",
            Self::Prusa => "Error:Printer halted. kill() called!",
            Self::RepRap => "Emergency Stop! Reset the controller to continue.",
            Self::Klipper => "// Klipper state: Shutdown",
        }
    }

    pub(super) fn unknown(self, text: &str) -> String {
        let name = text.split_whitespace().next().unwrap_or_default().to_uppercase();
        match self {
            Self::Marlin | Self::Prusa => format!("echo:Unknown command: \"{text}\""),
            Self::RepRap => format!("Warning: {name}: Command is not supported"),
            Self::Klipper => format!("// Unknown command:\"{name}\""),
        }
    }

    pub(super) fn error(self, text: &str) -> String {
        match self {
            Self::Klipper => format!("!! {text}"),
            _ => format!("Error:{text}"),
        }
    }

    pub(super) fn cold_extrusion(self) -> &'static str {
        match self {
            Self::Marlin | Self::Prusa => "echo: cold extrusion prevented",
            Self::RepRap => {
                "Warning: Tool 0 was not driven because its heater temperatures were not high enough"
            }
            Self::Klipper => "!! Extrude below minimum temp",
        }
    }

    pub(super) fn position(self, [x, y, z]: [f64; 3], e: f64, machine_mm: [f64; 3]) -> String {
        let [mx, my, mz] = machine_mm;
        let [sx, sy, sz] = machine_mm.map(|mm| (mm * 80.0).round() as i64);
        match self {
            Self::Marlin => format!("X:{x:.2} Y:{y:.2} Z:{z:.2} E:{e:.2} Count X:{sx} Y:{sy} Z:{sz}"),
            Self::Prusa => {
                format!("X:{x:.2} Y:{y:.2} Z:{z:.2} E:{e:.2} Count X: {mx:.2} Y:{my:.2} Z:{mz:.2} E:{e:.2}")
            }
            Self::RepRap => format!(
                "X:{x:.3} Y:{y:.3} Z:{z:.3} E:{e:.3} E0:{e:.1} Count {sx} {sy} {sz} Machine {mx:.3} {my:.3} {mz:.3}"
            ),
            Self::Klipper => format!("X:{x:.3} Y:{y:.3} Z:{z:.3} E:{e:.3}"),
        }
    }

    pub(super) fn temperatures(self, heaters: &Heaters, tool: usize, now_s: f64) -> String {
        let reading = |name: &str, heater: &Heater| {
            let digits = if self == Self::Marlin { 2 } else { 1 };
            format!("{name}:{:.digits$} /{:.digits$}", heater.actual_c(now_s), heater.target_c)
        };
        let active = heaters.tools.get(tool).filter(|_| self != Self::Klipper);
        let mut parts: Vec<String> = active.map(|heater| reading("T", heater)).into_iter().collect();
        parts.push(reading("B", &heaters.bed));
        parts.extend(heaters.chamber.map(|heater| reading("C", &heater)));
        if self == Self::Klipper || heaters.tools.len() > 1 {
            parts.extend(heaters.tools.iter().enumerate().map(|(index, h)| reading(&format!("T{index}"), h)));
        }
        if self.is_marlin_family() {
            let power = |heater: &Heater| if heater.target_c > 0.0 { 127 } else { 0 };
            parts.push(format!("@:{} B@:{}", active.map_or(0, power), power(&heaters.bed)));
        }
        parts.join(" ")
    }
}
