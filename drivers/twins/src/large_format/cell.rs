//! Printer, part and camera together, on whatever time the caller gives.

use super::{Scenario, Truth, camera::Camera, optics::half_turn, part::Part, scenario::Stream};
use crate::printer::Firmware;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CameraFault {
    None,
    /// No frames. A `Host` closes its pipe.
    Unplugged,
    /// One frame is repeated, noise and all.
    Frozen,
    /// Frames show only a lens cap at room temperature.
    Covered,
}

pub struct Cell {
    firmware: Firmware,
    part: Part,
    camera: Camera,
    rear_camera: Option<Camera>,
    camera_fault: CameraFault,
    frozen_frame: Option<Vec<u16>>,
    /// A `Host` reads it once, when it starts.
    pub frame_period_s: f64,
}

impl Cell {
    pub fn new(scenario: &Scenario) -> Self {
        let mut firmware = Firmware::new(scenario.printer());
        firmware.take_beads();
        Self {
            firmware,
            part: Part::new(scenario),
            camera: Camera::new(scenario.random(Stream::Noise)),
            rear_camera: None,
            camera_fault: CameraFault::None,
            frozen_frame: None,
            frame_period_s: scenario.frame_period_s(),
        }
    }

    /// Takes bytes for the printer. Its answer comes from `advance`.
    pub fn receive(&mut self, bytes: &[u8], now_s: f64) {
        self.run_until(now_s);
        self.firmware.receive(bytes, now_s);
    }

    /// Runs to this time, and returns what the printer has said since the last call.
    pub fn advance(&mut self, now_s: f64) -> Vec<u8> {
        self.run_until(now_s);
        self.firmware.advance(now_s)
    }

    /// When `advance` next has something to do, or infinity. Frames are the caller's to schedule.
    pub fn next_event_s(&self) -> f64 {
        self.firmware.next_event_s()
    }

    /// 320 by 240 pixels, row by row, in hundredths of a kelvin. Empty while the camera is unplugged.
    pub fn frame(&mut self, now_s: f64) -> Vec<u16> {
        self.run_until(now_s);
        match self.camera_fault {
            CameraFault::None => self.live_frame(),
            CameraFault::Unplugged => Vec::new(),
            CameraFault::Covered => self.camera.covered_frame(),
            CameraFault::Frozen => {
                let frame = self.frozen_frame.take().unwrap_or_else(|| self.live_frame());
                self.frozen_frame.insert(frame).clone()
            }
        }
    }

    /// A second camera, opposite the first. It shows only what is laid from now on, and has no faults.
    pub fn add_rear_camera(&mut self, scenario: &Scenario) {
        self.rear_camera = Some(Camera::new(scenario.random(Stream::RearNoise)));
    }

    pub fn rear_frame(&mut self, now_s: f64) -> Option<Vec<u16>> {
        self.rear_camera.as_ref()?;
        self.run_until(now_s);
        self.part.cool_until(self.firmware.now_s());
        let nozzle_mm = half_turn(self.firmware.position_mm());
        Some(self.rear_camera.as_mut()?.frame(&self.part, nozzle_mm, self.firmware.nozzle_c()))
    }

    /// Turns the first camera, so that its picture is this far right and down from the calibrated one.
    pub fn nudge_camera(&mut self, shift_px: [f64; 2]) {
        self.camera.nudge_px = shift_px;
    }

    pub fn firmware(&self) -> &Firmware {
        &self.firmware
    }

    pub fn firmware_mut(&mut self) -> &mut Firmware {
        &mut self.firmware
    }

    pub fn set_camera(&mut self, fault: CameraFault) {
        if fault != self.camera_fault {
            (self.camera_fault, self.frozen_frame) = (fault, None);
        }
    }

    pub fn camera(&self) -> CameraFault {
        self.camera_fault
    }

    pub fn truth(&self) -> Truth {
        self.part.truth()
    }

    pub(super) fn run_until(&mut self, now_s: f64) {
        self.firmware.run_until(now_s);
        for bead in self.firmware.take_beads() {
            if let Some(laid) = self.part.lay(&bead) {
                self.camera.draw_bead(bead.mm, &self.part, laid.column);
                if let Some(rear) = &mut self.rear_camera {
                    rear.draw_bead(half_turn(bead.mm), &self.part, laid.column);
                }
            }
        }
    }

    fn live_frame(&mut self) -> Vec<u16> {
        self.part.cool_until(self.firmware.now_s());
        self.camera.frame(&self.part, self.firmware.position_mm(), self.firmware.nozzle_c())
    }
}
