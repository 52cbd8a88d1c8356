//! A streaming G-code reader: layers, beads and their timing.
