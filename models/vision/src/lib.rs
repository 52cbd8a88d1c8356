//! From machine positions to pixels, and from pixels to readings.
