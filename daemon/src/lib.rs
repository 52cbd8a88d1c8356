//! Closed-loop control for additive-manufacturing machines.
