//! The thread that hands layers to a beam machine, and watches it take them.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use layerloop_drivers::Beam;

use super::Mailbox;
use crate::build::{BeamCommand, BeamEvent};
use crate::engine::Input;
use crate::machine::Machine;
use crate::text::file_name;

const LOOK_EVERY: Duration = Duration::from_millis(100);

/// The queue needs no bound: the engine sends a layer only when the last has been answered.
pub fn start(machine: Arc<Machine>, mailbox: Mailbox) -> Sender<BeamCommand> {
    let (sender, commands) = mpsc::channel();
    if machine.beam().is_some() {
        std::thread::spawn(move || machine.beam().map(|beam| serve(beam, &commands, &mailbox)));
    }
    sender
}

fn serve(beam: &dyn Beam, commands: &Receiver<BeamCommand>, mailbox: &Mailbox) {
    mailbox.post(Input::BeamProbed(beam.probe()));
    let (mut watched, mut told): (Option<PathBuf>, _) = (None, None);
    loop {
        let mut exposure = None;
        match commands.recv_timeout(if watched.is_some() { LOOK_EVERY } else { Duration::MAX }) {
            Ok(BeamCommand::Watch(record)) => (watched, told) = (record, None),
            Ok(BeamCommand::Hand(layer)) => exposure = Some(layer),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        let Some(record) = &watched else { continue };
        let handed = exposure.map_or(Ok(()), |exposure| beam.hand(record, exposure.layer, &exposure.obp));
        let counts = handed.and_then(|()| Ok([beam.handed(record)?, beam.waiting(record)?]));
        if told.as_ref() != Some(&counts) {
            told = Some(counts.clone());
            let failed = counts.is_err();
            mailbox.post(Input::Beam(BeamEvent { build: file_name(record), counts }));
            watched.take_if(|_| failed);
        }
    }
}
