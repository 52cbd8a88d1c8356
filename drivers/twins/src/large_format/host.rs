//! Serves a `Cell` on a real pty and a real pipe, so that the real drivers can run against it.

use std::{
    io,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use layerloop_clock::Clock;

use super::Cell;
use crate::serve::{FramePipe, Pty, Worker, lock};

/// Stops, and removes its port and pipe, when dropped.
pub struct Host {
    cell: Arc<Mutex<Cell>>,
    clock: Clock,
    port: PathBuf,
    fifo: PathBuf,
    printer: Worker,
    camera: Worker,
}

impl Host {
    pub fn spawn(cell: Cell, folder: &Path, clock: Clock) -> io::Result<Self> {
        let (port, fifo) = (folder.join("printer.pty"), folder.join("ir.fifo"));
        let (pty, pipe) = (Pty::open(&port)?, FramePipe::create(&fifo)?);
        let frame_period_s = cell.frame_period_s;
        let cell = Arc::new(Mutex::new(cell));
        let (for_printer, for_camera) = (Arc::clone(&cell), Arc::clone(&cell));
        let printer = Worker::spawn("twin-printer", move |bell| {
            pty.serve(bell, clock, |heard| {
                let mut cell = lock(&for_printer);
                let now_s = clock.now_s();
                cell.receive(heard, now_s);
                (cell.advance(now_s), cell.next_event_s())
            })
        })?;
        let camera = Worker::spawn("twin-camera", move |bell| {
            let plugged_in = || lock(&for_camera).camera() != super::CameraFault::Unplugged;
            pipe.serve(bell, clock, frame_period_s, plugged_in, || lock(&for_camera).frame(clock.now_s()))
        })?;
        Ok(Self { cell, clock, port, fifo, printer, camera })
    }

    /// A symbolic link to the printer's pty.
    pub fn port(&self) -> &Path {
        &self.port
    }

    pub fn fifo(&self) -> &Path {
        &self.fifo
    }

    /// Looks at the cell, or changes it, as it is now. Printer and camera wait meanwhile.
    pub fn with<T>(&self, action: impl FnOnce(&mut Cell) -> T) -> T {
        let mut cell = lock(&self.cell);
        cell.run_until(self.clock.now_s());
        let result = action(&mut cell);
        drop(cell);
        self.printer.wake();
        self.camera.wake();
        result
    }
}
