//! The log on standard error. A thread of its own writes it, so a reader that stalls holds up nothing else.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;

/// Beyond this the oldest lines are dropped, since the newest say how things ended.
const MOST_BYTES: usize = 256 << 10;
const LAST_LINES_WITHIN: Duration = Duration::from_secs(1);

static LOG: OnceLock<Log> = OnceLock::new();

/// From here on, `tracing` and panics go to the log.
pub fn start() {
    let Ok(stderr) = io::stderr().as_fd().try_clone_to_owned().map(File::from) else { return };
    let colour = stderr.is_terminal() && std::env::var_os("NO_COLOR").is_none();
    // The variable is inherited, so it counts only if it names this very stream.
    let journal = std::env::var("JOURNAL_STREAM").is_ok_and(|named| Some(named) == identity(&stderr));
    let log = LOG.get_or_init(|| Log::spawn(stderr, journal)).clone();
    let builder = tracing_subscriber::fmt().with_writer(log).with_ansi(colour).with_target(false);
    let builder = builder.log_internal_errors(false);
    let _ = if journal { builder.without_time().with_level(false).try_init() } else { builder.try_init() };
    std::panic::set_hook(Box::new(|panic| {
        let trace = std::backtrace::Backtrace::capture();
        let captured = trace.status() == std::backtrace::BacktraceStatus::Captured;
        let trace = if captured { format!("\n{trace}") } else { String::new() };
        tracing::error!(
            "thread {} {panic}{trace}",
            std::thread::current().name().unwrap_or("without a name")
        );
        // The process ends with its main thread.
        if std::thread::current().name() == Some("main") {
            finish();
        }
    }));
}

/// Why the command failed: after the log's last lines, or at once if there is no log.
pub fn last_error(message: &str) {
    let line = format!("error: {message}\n");
    match LOG.get() {
        Some(log) => log.push(Level::ERROR, &line),
        None => drop(io::stderr().write_all(line.as_bytes())),
    }
}

/// Gives the last lines a moment to get out. False if they did not, and standard output would stall with them.
pub fn finish() -> bool {
    LOG.get().is_none_or(Log::drain) || identity(io::stdout()) != identity(io::stderr())
}

/// The device and inode, as systemd writes them.
fn identity(stream: impl AsFd) -> Option<String> {
    let metadata = File::from(stream.as_fd().try_clone_to_owned().ok()?).metadata().ok()?;
    Some(format!("{}:{}", metadata.dev(), metadata.ino()))
}

#[derive(Default)]
struct Backlog {
    entries: VecDeque<String>,
    bytes: usize,
    dropped: u64,
    writing: bool,
}

#[derive(Clone)]
struct Log {
    shared: Arc<(Mutex<Backlog>, Condvar)>,
    journal: bool,
}

impl Log {
    fn spawn(sink: impl Write + Send + 'static, journal: bool) -> Self {
        let log = Self { shared: Arc::default(), journal };
        let writer = log.clone();
        std::thread::spawn(move || writer.write_to(sink));
        log
    }

    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.shared.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The journal makes an entry of each line, and reads its syslog priority from the front.
    fn marked(&self, level: Level, text: &str) -> String {
        let priority = match level {
            _ if !self.journal => return text.into(),
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        text.lines().map(|line| format!("<{priority}>{line}\n")).collect()
    }

    fn push(&self, level: Level, text: &str) {
        let entry = self.marked(level, text);
        let mut backlog = self.backlog();
        while backlog.bytes + entry.len() > MOST_BYTES
            && let Some(oldest) = backlog.entries.pop_front()
        {
            backlog.bytes -= oldest.len();
            backlog.dropped += 1;
        }
        backlog.bytes += entry.len();
        backlog.entries.push_back(entry);
        self.shared.1.notify_all();
    }

    fn write_to(&self, mut sink: impl Write) {
        let mut backlog = self.backlog();
        loop {
            let Some(entry) = backlog.entries.pop_front() else {
                backlog.writing = false;
                self.shared.1.notify_all();
                backlog = self.shared.1.wait(backlog).unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            backlog.bytes -= entry.len();
            backlog.writing = true;
            let dropped = std::mem::take(&mut backlog.dropped);
            drop(backlog);
            let gap = format!("{dropped} log lines were dropped, since nothing read them\n");
            let gap = if dropped > 0 { self.marked(Level::WARN, &gap) } else { String::new() };
            let written = sink.write_all((gap + &entry).as_bytes());
            backlog = self.backlog();
            if written.is_err() {
                backlog.dropped += dropped + 1;
            }
        }
    }

    fn drain(&self) -> bool {
        let busy = |backlog: &mut Backlog| backlog.writing || !backlog.entries.is_empty();
        let waited = self.shared.1.wait_timeout_while(self.backlog(), LAST_LINES_WITHIN, busy);
        waited.is_ok_and(|(_, waited)| !waited.timed_out())
    }
}

/// `tracing` hands over each event in one write.
struct EventWriter<'a>(&'a Log, Level);

impl Write for EventWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.push(self.1, &String::from_utf8_lossy(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<'a> MakeWriter<'a> for Log {
    type Writer = EventWriter<'a>;

    fn make_writer(&'a self) -> EventWriter<'a> {
        EventWriter(self, Level::INFO)
    }

    fn make_writer_for(&'a self, event: &Metadata<'_>) -> EventWriter<'a> {
        EventWriter(self, *event.level())
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};

    use super::*;

    #[test]
    fn a_stalled_reader_loses_the_oldest_lines_and_is_told_how_many() {
        let (reader, writer) = io::pipe().unwrap();
        let log = Log::spawn(writer, false);
        (0..20_000).for_each(|number| log.push(Level::INFO, &format!("{number:099}\n")));
        assert!(log.backlog().bytes <= MOST_BYTES);

        let (mut next, mut dropped) = (0, 0);
        let mut lines = BufReader::new(reader).lines();
        while next < 20_000 {
            let line = lines.next().unwrap().unwrap();
            if let Some((count, _)) = line.split_once(" log lines were dropped") {
                let count: u64 = count.parse().unwrap();
                (next, dropped) = (next + count, dropped + count);
            } else {
                assert_eq!(line.parse(), Ok(next));
                next += 1;
            }
        }
        assert!(next == 20_000 && dropped > 0);
    }

    #[test]
    fn a_line_break_in_a_message_cannot_choose_its_own_priority() {
        let log = Log { shared: Arc::default(), journal: true };
        assert_eq!(log.marked(Level::WARN, "one\n<0>two\n"), "<4>one\n<4><0>two\n");
    }
}
