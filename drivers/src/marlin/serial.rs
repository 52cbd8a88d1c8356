//! Joins the [`Protocol`] to a serial port.

use std::future::poll_fn;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use layerloop_clock::Clock;
use nix::fcntl::FlockArg;
use nix::unistd::{AccessFlags, access};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::sync::{Mutex, mpsc};
use tokio_serial::{ClearBuffer, SerialPort, SerialPortBuilderExt, SerialStream};

use super::firmware::Family;
use super::settings::Settings;
use super::wire::FRAMING_BYTES;
use super::{Output, Protocol};
use crate::{Device, Printer, PrinterCommand, PrinterEvent, PrinterLink, Probe, Section, SettingError, Sink};

/// Far more than the protocol writes to a port that takes nothing, unless the device babbles `ok`.
const MOST_UNSENT_BYTES: usize = 1 << 16;
const LINGER: Duration = Duration::from_secs(2);

pub fn configure(section: &Section) -> Result<Device, SettingError> {
    let settings = Settings::read(section)?;
    let port = settings.port.as_deref().filter(|port| !port.as_os_str().is_empty());
    let port = port.ok_or_else(|| section.error("port", "is required, for example \"/dev/ttyACM0\""))?;
    let path = section.resolve(port);
    Ok(Device::Printer(Box::new(SerialPrinter { path, settings, in_use: Arc::default() })))
}

#[derive(Clone)]
struct SerialPrinter {
    path: PathBuf,
    settings: Settings,
    /// Makes a new connection wait until the one before it has closed the port.
    in_use: Arc<Mutex<()>>,
}

impl Printer for SerialPrinter {
    fn probe(&self) -> Probe {
        inspect(&self.path)?;
        Ok(format!(
            "{} is there and may be used; not opened, as that resets many boards",
            self.path.display()
        ))
    }

    fn longest_command(&self) -> usize {
        self.settings.firmware.unwrap_or(Family::Marlin).longest_line() - FRAMING_BYTES
    }

    fn connect(&self, clock: Clock, sink: Sink<PrinterEvent>) -> PrinterLink {
        let (link, commands) = mpsc::unbounded_channel();
        tokio::spawn(self.clone().serve(clock, commands, sink));
        link
    }
}

impl SerialPrinter {
    async fn serve(
        self,
        clock: Clock,
        mut commands: mpsc::UnboundedReceiver<PrinterCommand>,
        sink: Sink<PrinterEvent>,
    ) {
        let turn = tokio::time::timeout(2 * LINGER, self.in_use.clone().lock_owned()).await;
        let mut protocol = Protocol::new(self.settings.clone(), clock.now_s());
        let opened = if turn.is_ok() { self.open() } else { Err(in_use(&self.path)) };
        let detail = match opened {
            Ok(stream) => {
                let mut port = Port { stream, unsent: Vec::new() };
                let outcome = port.converse(&mut protocol, clock, &mut commands, &sink).await;
                // Closing a tty waits for its output to drain, which a stuck device draws out to 30 s.
                drop(std::thread::Builder::new().spawn(move || drop((port, turn))));
                let Err(error) = outcome else { return };
                format!("lost {}: {error}; check the printer's power and cable", self.path.display())
            }
            Err(detail) => {
                drop(turn);
                detail
            }
        };
        protocol.disconnect(detail, clock.now_s()).events.into_iter().for_each(&sink);
        while let Some(command) = commands.recv().await {
            protocol.command(command, clock.now_s()).events.into_iter().for_each(&sink);
        }
    }

    fn open(&self) -> Result<SerialStream, String> {
        inspect(&self.path)?;
        let (path, baud) = (self.path.display(), self.settings.baud);
        // A pty stays exclusive after its user is killed, and then only root can open it. A lock does not.
        let is_pty = self.path.canonicalize().is_ok_and(|path| path.starts_with("/dev/pts"));
        let port = tokio_serial::new(self.path.to_string_lossy(), baud).exclusive(!is_pty);
        let stream = port.open_native_async().map_err(|error| {
            if error.kind == tokio_serial::ErrorKind::NoDevice {
                in_use(&self.path)
            } else {
                format!("cannot open {path} at {baud} baud: {error}; check that `port` names the printer's serial port")
            }
        })?;
        #[expect(deprecated, reason = "its successor takes only files that it can own")]
        nix::fcntl::flock(stream.as_raw_fd(), FlockArg::LockExclusiveNonblock)
            .map_err(|_| in_use(&self.path))?;
        // Klipper's pty keeps what was written while nobody listened, old shutdowns included.
        drop(stream.clear(ClearBuffer::Input));
        Ok(stream)
    }
}

fn in_use(path: &Path) -> String {
    format!("{} is in use; stop the other program (OctoPrint, a slicer, another layerloop)", path.display())
}

/// What can be known of a port without opening it.
fn inspect(port: &Path) -> Result<(), String> {
    let path = port.display();
    let metadata = port.metadata().map_err(|error| {
        format!(
            "cannot find {path}: {error}; connect and switch on the printer, and look in /dev/serial/by-id"
        )
    })?;
    if !metadata.file_type().is_char_device() {
        return Err(format!("{path} is not a serial port; set `port` to the printer's device"));
    }
    access(port, AccessFlags::R_OK | AccessFlags::W_OK).map_err(|_| {
        format!("no permission to use {path}; add this user to the port's group, usually `dialout`")
    })
}

struct Port {
    stream: SerialStream,
    unsent: Vec<u8>,
}

impl Port {
    /// Runs until the sender drops the link, or the port fails.
    async fn converse(
        &mut self,
        protocol: &mut Protocol,
        clock: Clock,
        commands: &mut mpsc::UnboundedReceiver<PrinterCommand>,
        sink: &Sink<PrinterEvent>,
    ) -> io::Result<()> {
        let mut buffer = [0; 4096];
        loop {
            let Output { bytes, events } = tokio::select! {
                // Replies come before the timer, so that a stall of ours is not blamed on the printer.
                biased;
                command = commands.recv() => {
                    let Some(command) = command else { break };
                    if command == PrinterCommand::EmergencyStop && !self.unsent.is_empty() {
                        self.unsent.clear();
                        drop(self.stream.clear(ClearBuffer::Output));
                    }
                    protocol.command(command, clock.now_s())
                }
                count = self.exchange(&mut buffer) => protocol.receive(&buffer[..count?], clock.now_s()),
                () = tokio::time::sleep(clock.until(protocol.deadline_s())) => protocol.tick(clock.now_s()),
            };
            // The sender may exit on `Stopped`, so the last lines reach the kernel first.
            let written = self.write(&bytes);
            events.into_iter().for_each(sink);
            written?;
        }
        drop(tokio::time::timeout(LINGER, self.stream.write_all(&self.unsent)).await);
        Ok(())
    }

    /// Hands the kernel what it takes at once, and keeps the rest.
    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.unsent.extend_from_slice(bytes);
        if !bytes.is_empty() {
            match self.stream.try_write(&self.unsent) {
                Ok(count) => drop(self.unsent.drain(..count)),
                Err(error)
                    if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {}
                Err(error) => return Err(error),
            }
        }
        if self.unsent.len() > MOST_UNSENT_BYTES {
            Err(io::Error::other("it takes no more data"))
        } else {
            Ok(())
        }
    }

    /// Waits for bytes to read, and meanwhile writes what is unsent. Cancelling it loses nothing.
    async fn exchange(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        poll_fn(|context| {
            while !self.unsent.is_empty() {
                match Pin::new(&mut self.stream).poll_write(context, &self.unsent)? {
                    Poll::Ready(0) => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                    Poll::Ready(count) => drop(self.unsent.drain(..count)),
                    Poll::Pending => break,
                }
            }
            let mut read = ReadBuf::new(buffer);
            std::task::ready!(Pin::new(&mut self.stream).poll_read(context, &mut read))?;
            Poll::Ready(match read.filled().len() {
                0 => Err(io::Error::other("the other end hung up")),
                count => Ok(count),
            })
        })
        .await
    }
}
