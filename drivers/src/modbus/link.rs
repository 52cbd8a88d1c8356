//! A Modbus client that connects when it is first used, and again after any fault.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::Deserialize;
use tokio::net::TcpStream;
use tokio_modbus::client::{Client, Context, rtu, tcp};
use tokio_modbus::{Request, Response, Slave};
use tokio_serial::{ErrorKind, Parity, SerialPortBuilderExt, StopBits};

use super::point::{Point, Table};
use crate::{Section, SettingError};

const BUSY_PORT_WAIT: Duration = Duration::from_millis(3);
const KEYS: [&str; 7] = ["host", "port", "baud", "parity", "stop_bits", "unit", "timeout_s"];

#[derive(Deserialize)]
struct Keys {
    host: Option<String>,
    port: Option<PathBuf>,
    baud: Option<u32>,
    parity: Option<String>,
    stop_bits: Option<u8>,
    unit: Option<u8>,
    timeout_s: Option<f64>,
}

#[derive(Clone, Debug)]
enum Wire {
    Tcp(String),
    Rtu { port: PathBuf, baud: u32, parity: Parity, stop_bits: StopBits },
}

#[derive(Clone, Debug)]
pub struct Endpoint {
    wire: Wire,
    unit: u8,
    /// In real time, for connecting and for each answer.
    timeout: Duration,
}

impl Endpoint {
    /// Also gives the rest of the section, which is the driver's own.
    pub fn take(section: &Section) -> Result<(Self, Section), SettingError> {
        let (common, own) = section.split(&KEYS);
        let keys: Keys = common.parse()?;
        let wire = match (keys.host, keys.port) {
            (Some(host), None) => {
                let serial = keys.baud.is_some() || keys.parity.is_some() || keys.stop_bits.is_some();
                section.require(!serial, "host", "takes no `baud`, `parity` or `stop_bits`")?;
                Wire::Tcp(section.address("host", &host, 502)?)
            }
            (None, Some(port)) => {
                let parities = [("none", Parity::None), ("even", Parity::Even), ("odd", Parity::Odd)];
                let stop_bits = keys.stop_bits.unwrap_or(1).to_string();
                section.positive("baud", keys.baud.map_or(1.0, f64::from))?;
                Wire::Rtu {
                    port: section.resolve(&port),
                    baud: keys.baud.unwrap_or(9600),
                    parity: section.choose("parity", keys.parity.as_deref().unwrap_or("none"), &parities)?,
                    stop_bits: section.choose(
                        "stop_bits",
                        &stop_bits,
                        &[("1", StopBits::One), ("2", StopBits::Two)],
                    )?,
                }
            }
            _ => {
                return Err(
                    section.error("host", "give `host` for TCP or `port` for a serial line, and not both")
                );
            }
        };
        let unit = keys.unit.unwrap_or(1);
        section.require(
            unit > 0 || matches!(wire, Wire::Tcp(_)),
            "unit",
            "0 is a broadcast, which nothing answers",
        )?;
        let timeout_s = keys.timeout_s.unwrap_or(0.5);
        section.require((0.01..=60.0).contains(&timeout_s), "timeout_s", "must be from 0.01 to 60")?;
        Ok((Self { wire, unit, timeout: Duration::from_secs_f64(timeout_s) }, own))
    }

    pub fn link(&self) -> Link {
        Link { endpoint: self.clone(), context: None, is_lost: false }
    }

    async fn connect(&self) -> std::io::Result<Context> {
        match &self.wire {
            Wire::Tcp(address) => {
                let stream = TcpStream::connect(address).await?;
                stream.set_nodelay(true)?;
                Ok(tcp::attach_slave(stream, Slave(self.unit)))
            }
            Wire::Rtu { port, baud, parity, stop_bits } => {
                let builder =
                    tokio_serial::new(port.to_string_lossy(), *baud).parity(*parity).stop_bits(*stop_bits);
                let began = Instant::now();
                loop {
                    match builder.clone().open_native_async() {
                        // Another process has the port, perhaps only for one request.
                        Err(error)
                            if error.kind == ErrorKind::NoDevice && began.elapsed() < self.timeout / 2 =>
                        {
                            tokio::time::sleep(BUSY_PORT_WAIT).await;
                        }
                        opened => return Ok(rtu::attach_slave(opened?, Slave(self.unit))),
                    }
                }
            }
        }
    }

    /// The silence that parts two frames on a serial line: 3.5 characters, and at least 1.75 ms.
    fn gap(&self) -> Option<Duration> {
        let Wire::Rtu { baud, .. } = self.wire else { return None };
        Some(Duration::from_secs_f64((38.5 / f64::from(baud)).max(0.00175)))
    }
}

impl std::fmt::Display for Endpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.wire {
            Wire::Tcp(address) => write!(f, "{address} unit {}", self.unit),
            Wire::Rtu { port, .. } => write!(f, "{} unit {}", port.display(), self.unit),
        }
    }
}

pub struct Link {
    endpoint: Endpoint,
    context: Option<Context>,
    is_lost: bool,
}

impl Link {
    /// Whether the last request had no answer, not even a refusal.
    pub fn is_lost(&self) -> bool {
        self.is_lost
    }

    /// Tries once more if there was no answer: a frame can be damaged, and a kept connection closed.
    pub async fn twice<T>(&mut self, ask: impl AsyncFn(&mut Self) -> Result<T, String>) -> Result<T, String> {
        match ask(self).await {
            Err(_) if self.is_lost => ask(self).await,
            result => result,
        }
    }

    /// Lets another process have a serial port until the next request.
    pub fn release_port(&mut self) {
        if matches!(self.endpoint.wire, Wire::Rtu { .. }) {
            self.context = None;
        }
    }

    pub async fn read(&mut self, point: &Point) -> Result<f64, String> {
        let request = match point.place() {
            (Table::Holding, address) => Request::ReadHoldingRegisters(address, point.words()),
            (Table::Input, address) => Request::ReadInputRegisters(address, point.words()),
            (Table::Coil, address) => Request::ReadCoils(address, 1),
            (Table::Discrete, address) => Request::ReadDiscreteInputs(address, 1),
        };
        let value = match self.call(request, point).await? {
            Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words) => {
                point.decode(&words)
            }
            Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) => {
                bits.first().and_then(|bit| point.decode(&[u16::from(*bit)]))
            }
            _ => None,
        };
        value
            .filter(|value| value.is_finite())
            .ok_or_else(|| format!("{} gives no number for {point}", self.endpoint))
    }

    pub async fn write(&mut self, point: &Point, value: f64) -> Result<(), String> {
        let words = point.encode(value).ok_or_else(|| format!("{value} does not fit {point}"))?;
        self.write_words(point, &words).await
    }

    /// They start at `point`. Succeeds only if the device's answer repeats the request.
    pub async fn write_words(&mut self, point: &Point, words: &[u16]) -> Result<(), String> {
        let (request, echo) = match (point.place(), words) {
            ((Table::Coil, at), &[word]) => {
                (Request::WriteSingleCoil(at, word != 0), Response::WriteSingleCoil(at, word != 0))
            }
            ((_, at), &[word]) => {
                (Request::WriteSingleRegister(at, word), Response::WriteSingleRegister(at, word))
            }
            ((_, at), words) => (
                Request::WriteMultipleRegisters(at, words.into()),
                Response::WriteMultipleRegisters(at, words.len() as u16),
            ),
        };
        let answer = self.call(request, point).await?;
        if answer == echo {
            Ok(())
        } else {
            Err(format!("{} answered a write to {point} with {answer:?}", self.endpoint))
        }
    }

    /// The connection is kept only after a whole exchange, so no late answer is taken for the next one's.
    async fn call(&mut self, request: Request<'_>, point: &Point) -> Result<Response, String> {
        self.is_lost = true;
        let (endpoint, kept) = (&self.endpoint, self.context.take());
        let exchange = async {
            let mut context = match kept {
                Some(context) => context,
                None => {
                    endpoint.connect().await.map_err(|error| format!("cannot reach {endpoint}: {error}"))?
                }
            };
            if let Some(gap) = endpoint.gap() {
                tokio::time::sleep(gap).await;
            }
            let answer = context
                .call(request)
                .await
                .map_err(|error| format!("the link to {endpoint} failed: {error}"))?;
            Ok::<_, String>((context, answer))
        };
        let late = |_| {
            format!(
                "{endpoint} did not answer within {:.2?}; check its power, cable and `unit`",
                endpoint.timeout
            )
        };
        let (context, answer) = tokio::time::timeout(endpoint.timeout, exchange).await.map_err(late)??;
        (self.context, self.is_lost) = (Some(context), false);
        answer.map_err(|refusal| format!("{endpoint} refused {point}: {refusal}; addresses count from 0"))
    }
}
