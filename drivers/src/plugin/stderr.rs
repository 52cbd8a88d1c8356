//! A plug-in's standard error, on its way to the log at a bounded rate.

use std::io::{self, BufRead, BufReader, Read};
use std::process::ChildStderr;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use super::allowance::Allowance;
use super::secrets::Secrets;

const LINES_PER_S: f64 = 1.0;
const BURST_LINES: f64 = 30.0;
const KEPT_BYTES: u64 = 4096;
const PIECE_BYTES: usize = 64 << 10;

pub struct Stderr {
    last_line: Arc<Mutex<Vec<u8>>>,
    /// Closes when the pipe has been read to its end.
    ended: mpsc::Receiver<()>,
}

/// Rests after each read, so that a flood costs little processor time.
struct Slow(ChildStderr);

impl Read for Slow {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let bytes = self.0.read(into)?;
        std::thread::sleep(Duration::from_micros(4 * bytes as u64));
        Ok(bytes)
    }
}

impl Stderr {
    pub fn follow(pipe: ChildStderr, device: String, secrets: Secrets) -> io::Result<Self> {
        let last_line = Arc::new(Mutex::new(Vec::new()));
        let (running, ended) = mpsc::channel();
        let last = last_line.clone();
        std::thread::Builder::new().name("plug-in log".into()).spawn(move || {
            let _running = running;
            let mut pipe = BufReader::with_capacity(PIECE_BYTES, Slow(pipe));
            let (mut allowance, mut left_out) = (Allowance::new(LINES_PER_S, BURST_LINES), 0_u64);
            while let Some(line) = next_line(&mut pipe) {
                if line.trim_ascii().is_empty() {
                    continue;
                }
                if allowance.spend() {
                    let text = secrets.fit_to_show(&String::from_utf8_lossy(&line));
                    match std::mem::take(&mut left_out) {
                        0 => tracing::info!("{device}: {text}"),
                        lines => tracing::info!("{device}: {text} (after {lines} lines left out)"),
                    }
                } else {
                    left_out += 1;
                }
                *last.lock().unwrap_or_else(PoisonError::into_inner) = line;
            }
        })?;
        Ok(Self { last_line, ended })
    }

    /// Of a plug-in that has ended. It may hold a secret.
    pub fn last_line(&self) -> Option<String> {
        let _ = self.ended.recv_timeout(Duration::from_millis(300));
        let line = self.last_line.lock().unwrap_or_else(PoisonError::into_inner);
        (!line.is_empty()).then(|| String::from_utf8_lossy(line.trim_ascii()).into())
    }
}

fn next_line(pipe: &mut impl BufRead) -> Option<Vec<u8>> {
    let mut line = Vec::new();
    pipe.by_ref().take(KEPT_BYTES).read_until(b'\n', &mut line).ok().filter(|bytes| *bytes > 0)?;
    if !line.ends_with(b"\n") {
        let _ = pipe.skip_until(b'\n');
    }
    Some(line)
}
