//! The wall's G-code.

use std::fmt::Write;

use super::{LAYER_MM, LENGTH_MM, START_MM, WIDTH_MM, WIRE_MM2};

const HOP_MM: f64 = 3.0;

/// One bead for each layer at 10 mm/s. After each, the head rises and carries its sensor back along the wall.
pub fn job(layers: u32, to_and_fro: bool) -> String {
    let mut text = String::from("G21\nG90\nM83\nG28\nG1 Z10 F1200\n");
    let wire_mm = LENGTH_MM * WIDTH_MM * LAYER_MM / WIRE_MM2;
    for layer in 1..=layers {
        let ([x, y], z) = (START_MM, f64::from(layer) * LAYER_MM);
        let [from, to] = if to_and_fro && layer % 2 == 0 { [x + LENGTH_MM, x] } else { [x, x + LENGTH_MM] };
        let _ = write!(
            text,
            ";LAYER:{}\nG0 X{from} Y{y} F3000\nG0 Z{z} F1200\nG1 X{to} E{wire_mm:.3} F600\nG0 Z{} F1200\nG0 X{from}\n",
            layer - 1,
            z + HOP_MM
        );
    }
    text + &format!("G0 Z{}\nG0 X0 Y0 F3000\n", f64::from(layers) * LAYER_MM + 2.0 * HOP_MM)
}
