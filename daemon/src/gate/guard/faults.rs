//! The guard's trips, in words.

use layerloop_api::{Priority, Reading};

use super::response::Mismatch;
use super::{Guard, Sensor};
use crate::gate::watch::Silence;
use crate::loops::Condition;

impl Guard {
    /// The device's name, and how a message calls it.
    fn sensor(&self) -> (&str, String) {
        match &self.zones.sensor {
            Sensor::Camera { name, .. } => (name, format!("Camera {name}")),
            Sensor::Signal { signal, .. } => (&signal.device, format!("{}.{}", signal.device, signal.name)),
        }
    }

    fn trip(
        &self,
        code: &'static str,
        message: String,
        check: &str,
        reading: Reading,
        since_s: f64,
    ) -> Condition {
        Condition {
            code,
            device: Some(self.sensor().0.into()),
            priority: Priority::Critical,
            message,
            check: check.into(),
            reading: Some(reading).filter(|reading| reading.value.is_finite()),
            since_s: Some(since_s),
            ..Condition::default()
        }
    }

    pub(super) fn out_of_range(&self, place: usize, celsius: f64, since_s: f64) -> Condition {
        let (place, (_, sensor), trip_c) = (&self.places[place], self.sensor(), self.zones.trip_c);
        let reads = format!("{sensor} reads {celsius:.1} °C at {place}");
        let (code, message, check) = match celsius {
            f64::INFINITY => (
                "reading_clipped",
                format!("{sensor} clips at {place}, which is at least as hot as it can read"),
                "Check that the heater is really off, and the camera's gain mode",
            ),
            _ if celsius >= trip_c => (
                "over_temperature",
                format!("{reads}, at or above trip_c of {trip_c} °C"),
                "Check that the heater is really off, and that its channel and its sensor belong together",
            ),
            _ => (
                "reading_impossible",
                format!("{reads}, which cannot be true"),
                match self.camera() {
                    Some(_) => "Check the camera's mode, its `format` and `kelvin_per_count`",
                    None => "Check the sensor's wiring, and the signal's `type` and `scale`",
                },
            ),
        };
        self.trip(code, message, check, Reading { name: format!("{place}_c"), value: celsius }, since_s)
    }

    pub(super) fn mismatch(&self, place: usize, celsius: f64, mismatch: Mismatch) -> Condition {
        let place = &self.places[place];
        let (code, since_s, message, check) = match mismatch {
            Mismatch::NoRise { since_s } => (
                "heating_no_rise",
                since_s,
                format!(
                    "The heater of {place} is on, but it has not risen {} K in {} s, and reads {celsius:.1} °C",
                    self.rise_k, self.rise_within_s
                ),
                "Check the heater and its fuse, and that the sensor is in place. A slow heater needs a longer \
                 protection.rise_within_s",
            ),
            Mismatch::Unheated { since_s, rise_k } => (
                "rise_without_heating",
                since_s,
                format!("The heater of {place} is off, but it has risen {rise_k:.1} K, to {celsius:.1} °C"),
                "Cut the heaters' power now, since its relay may be stuck on. Then check that its channel and \
                 its sensor belong together",
            ),
        };
        let reading = Reading { name: format!("{place}_c"), value: celsius };
        Condition {
            device: Some(self.zones.dac.clone()),
            ..self.trip(code, message, check, reading, since_s)
        }
    }

    pub(super) fn silence(&self, silence: &Silence, now_s: f64) -> Condition {
        let unwatched = match &self.places[..] {
            [place] => place.clone(),
            [first, .., last] => format!("every zone from {first} to {last}"),
            [] => String::new(),
        };
        match &self.zones.sensor {
            Sensor::Camera { name, .. } => silence.of_camera(name, &unwatched, now_s),
            Sensor::Signal { signal, .. } => silence.of_signal(signal, &unwatched, now_s),
        }
    }
}
