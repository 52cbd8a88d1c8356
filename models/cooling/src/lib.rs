//! Cooling curves, their forecast and the layer time.
