//! Signals become messages to the engine.

use nix::sys::signal::Signal;
use tokio::signal::unix::{SignalKind, signal};

use super::Mailbox;
use crate::engine::Input;

pub fn forward(mailbox: &Mailbox) -> std::io::Result<()> {
    let mailbox = mailbox.clone();
    on_stop_signal(move |name| mailbox.post(Input::Shutdown(format!("the daemon was stopped by {name}"))))
}

/// Gives `stop` the name of each signal that asks the program to end. Call it inside a tokio runtime.
pub fn on_stop_signal(stop: impl Fn(&'static str) + Clone + Send + 'static) -> std::io::Result<()> {
    let kinds = [
        (SignalKind::terminate(), "SIGTERM"),
        (SignalKind::interrupt(), "SIGINT"),
        (SignalKind::hangup(), "SIGHUP"),
    ];
    for (kind, name) in kinds {
        // Under `nohup`, a closed terminal must not end a build.
        if name == "SIGHUP" && is_ignored(kind) {
            continue;
        }
        let (mut signals, stop) = (signal(kind)?, stop.clone());
        tokio::spawn(async move {
            while signals.recv().await.is_some() {
                stop(name);
            }
        });
    }
    // Handled, a limit on file size is one more refused write. Unhandled, it would kill the daemon.
    signal(SignalKind::from_raw(Signal::SIGXFSZ as i32)).map(drop)
}

fn is_ignored(kind: SignalKind) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (kind.as_raw_value() - 1) & 1 == 1)
}
