//! `layerloop-video`: the camera plug-in behind the `video` driver. docs/plugins.md has its protocol.

mod source;

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::process::ExitCode;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use layerloop_drivers::PixelFormat;
use layerloop_drivers::plugin::PROTOCOL;
use layerloop_drivers::plugin::video::Settings;
use serde::Deserialize;
use serde_json::{Value, json};

use self::source::Source;

#[derive(Deserialize)]
struct Hello {
    #[serde(default)]
    probe: bool,
    settings: Settings,
    format: PixelFormat,
    /// Without a size, frames of any are sent.
    width: Option<usize>,
    height: Option<usize>,
    timeout_s: Option<f32>,
}

struct Host {
    output: File,
    /// Closes with our input.
    open: Receiver<()>,
    /// The longest that we may be silent.
    keep_alive: Duration,
}

impl Host {
    fn say(&mut self, header: Value, body: &[u8]) -> Result<(), String> {
        let line = format!("{header}\n");
        [line.as_bytes(), body]
            .iter()
            .try_for_each(|part| self.output.write_all(part))
            .map_err(|error| error.to_string())
    }

    /// False if our input has closed.
    fn wait(&mut self, until: Instant) -> Result<bool, String> {
        loop {
            let left = until.saturating_duration_since(Instant::now());
            let open = self.open.recv_timeout(left.min(self.keep_alive)) == Err(RecvTimeoutError::Timeout);
            if !open || left <= self.keep_alive {
                return Ok(open);
            }
            self.say(json!({ "type": "alive" }), &[])?;
        }
    }
}

fn main() -> ExitCode {
    if std::env::args_os().len() > 1 || io::stdin().is_terminal() {
        let _ = writeln!(
            io::stderr(),
            "layerloop starts this program for a camera with driver = \"video\". It takes no arguments."
        );
        return ExitCode::from(2);
    }
    let Ok(output) = io::stdout().as_fd().try_clone_to_owned().map(File::from) else {
        return ExitCode::FAILURE;
    };
    // Libraries print what they like, and none of it may land among the frames.
    let _ = nix::unistd::dup2_stdout(io::stderr());
    let mut hello = String::new();
    let _ = io::stdin().read_line(&mut hello);
    let (reading, open) = mpsc::channel();
    std::thread::spawn(move || {
        let _reading = reading;
        io::copy(&mut io::stdin(), &mut io::sink())
    });
    let mut host = Host { output, open, keep_alive: Duration::MAX };
    let hello = serde_json::from_str(&hello).map_err(|error| format!("a bad `hello`: {error}"));
    match hello.and_then(|hello| serve(&hello, &mut host)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(detail) => {
            let _ = host.say(json!({ "type": "fault", "detail": detail }), &[]);
            ExitCode::FAILURE
        }
    }
}

fn serve(hello: &Hello, host: &mut Host) -> Result<(), String> {
    let Hello { settings, format, .. } = hello;
    if let Some(timeout_s) = hello.timeout_s {
        host.keep_alive = Duration::try_from_secs_f32(timeout_s / 3.0).unwrap_or(Duration::MAX);
    }
    let ready = |detail: String| json!({ "type": "ready", "protocol": PROTOCOL, "detail": detail });
    // A GigE camera, and many a network camera, serves one client, which may be a running daemon.
    if hello.probe && settings.path.is_none() {
        let detail = "the stream was left unopened; `check-plugin` tries it";
        return host.say(ready(detail.into()), &[]);
    }
    let mut source = Source::open(settings, *format)?;
    let mut frame = source.read()?.ok_or_else(|| format!("{} gave no frame", source.name))?;
    let size = (frame.width, frame.height);
    let wanted = (hello.width.unwrap_or(size.0), hello.height.unwrap_or(size.1));
    if size != wanted {
        return Err(format!(
            "{} has frames of {}x{}, and the machine file says {}x{}",
            source.name, size.0, size.1, wanted.0, wanted.1
        ));
    }
    let period = match settings.fps.or(source.fps()) {
        _ if settings.unpaced || settings.path.is_none() => Duration::ZERO,
        Some(fps) => Duration::try_from_secs_f64(fps.recip()).map_err(|_| "`fps` must be above 0")?,
        None => return Err(format!("{} does not give its frame rate; set `fps`", source.name)),
    };
    host.say(ready(format!("{}, {}x{}", source.name, size.0, size.1)), &[])?;

    let mut due = Instant::now();
    while !hello.probe && host.wait(due)? {
        let mut header = json!({ "type": "frame", "width": frame.width, "height": frame.height, "bytes": frame.bytes.len() });
        if let Some(bits) = source.reduced_from_bits {
            header["reduced_from_bits"] = bits.into();
        }
        host.say(header, &frame.bytes)?;
        // Time lost is not made up in a burst.
        due = (due + period).max(Instant::now());
        let mut next = source.read()?;
        if next.is_none() && settings.repeat {
            source = Source::open(settings, *format)?;
            next = source.read()?;
        }
        frame = match next {
            Some(next) => next,
            None if settings.path.is_some() => return host.say(json!({ "type": "end" }), &[]),
            None => return Err(format!("{} has stopped", source.name)),
        };
    }
    Ok(())
}
