//! The `modbus-dac` driver: an analogue output module, with its channels in consecutive holding registers.

use std::time::{Duration, Instant};

use serde::Deserialize;
use tokio::runtime::{Builder, Runtime};

use super::point::Table;
use super::watchdog::Watchdog;
use super::{Endpoint, Link, Point};
use crate::{ChannelFault, Dac, DacLink, DacSpec, Device, Probe, Section, SettingError, block_on};

/// With or without a watchdog, this keeps the connection open and shows a module that has gone or restarted.
const LONGEST_SILENCE: Duration = Duration::from_secs(1);
/// One write takes at most 123 registers, and a channel may have two.
const MOST_CHANNELS_A_WRITE: usize = 61;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    limit_v: [f64; 2],
    safe_v: f64,
    first: Point,
    watchdog: Option<Watchdog>,
}

#[derive(Clone)]
struct ModbusDac {
    endpoint: Endpoint,
    spec: DacSpec,
    first: Point,
    watchdog: Option<Watchdog>,
}

pub fn configure(section: &Section) -> Result<Device, SettingError> {
    let (endpoint, own) = Endpoint::take(section)?;
    let Keys { limit_v, safe_v, first, watchdog } = own.parse()?;
    let dac = ModbusDac { endpoint, spec: DacSpec::new(section, limit_v, safe_v)?, first, watchdog };
    first.validate(section, "first", true)?;
    section.require(first.place().0 == Table::Holding, "first", "must be a `holding` register")?;
    let fits = [limit_v[0], limit_v[1], safe_v].into_iter().all(|value_v| dac.encode(value_v).is_ok());
    section.require(
        fits,
        "first",
        "cannot hold limit_v and safe_v; its `scale` is the volts in one count",
    )?;
    watchdog.map_or(Ok(()), |watchdog| watchdog.validate(section))?;
    Ok(Device::Dac(Box::new(dac)))
}

impl ModbusDac {
    fn point(&self, channel: u32) -> Result<Point, String> {
        let point =
            self.first.nth(channel).ok_or_else(|| format!("channel {channel} is past the last address"))?;
        match self.watchdog.iter().flat_map(Watchdog::points).any(|other| other.overlaps(&point)) {
            true => Err(format!("channel {channel} would be {point}, which is the watchdog's")),
            false => Ok(point),
        }
    }

    fn encode(&self, value_v: f64) -> Result<Vec<u16>, String> {
        let DacSpec { limit_v: [lowest_v, highest_v], safe_v } = self.spec;
        let words = self.first.encode_within(value_v, [lowest_v.min(safe_v), highest_v]);
        words.ok_or_else(|| format!("{value_v} V does not fit {}", self.first))
    }
}

impl Dac for ModbusDac {
    fn spec(&self) -> DacSpec {
        self.spec
    }

    fn probe(&self, channels: &[u32]) -> Probe {
        block_on(async {
            let mut link = self.endpoint.link();
            // Channel 0 shows whether it answers, where no loop uses any.
            for channel in if channels.is_empty() { &[0] } else { channels } {
                link.read(&self.point(*channel)?).await?;
            }
            let watchdog = match &self.watchdog {
                Some(watchdog) => watchdog.probe(&mut link).await?,
                None => "no watchdog".into(),
            };
            Ok(format!("{}, {} channels, {watchdog}", self.endpoint, channels.len()))
        })
    }

    fn link(&self) -> Box<dyn DacLink> {
        let module = Module { dac: self.clone(), link: self.endpoint.link(), driven: None };
        Box::new(Blocking { module, runtime: None })
    }
}

struct Module {
    dac: ModbusDac,
    link: Link,
    /// When it was last driven. None while it is safe, when a watchdog that runs out does no harm.
    driven: Option<Instant>,
}

impl Module {
    async fn drive(&mut self, values: &[(u32, f64)]) -> Result<(), ChannelFault> {
        let Some(&(channel, _)) = values.first() else { return Ok(()) };
        self.tend_watchdog().await.map_err(|detail| (channel, detail))?;
        let began = Instant::now();
        self.write(values).await?;
        self.driven = Some(began);
        Ok(())
    }

    /// Some modules take writes again as if nothing had happened, so their silence is timed here too.
    async fn tend_watchdog(&mut self) -> Result<(), String> {
        let Some(watchdog) = self.dac.watchdog else { return Ok(()) };
        let Some(driven) = self.driven else {
            return self.link.twice(async |link| watchdog.arm(link).await).await;
        };
        if driven.elapsed() > watchdog.after()
            || self.link.twice(async |link| watchdog.says_expired(link).await).await?
        {
            let endpoint = &self.dac.endpoint;
            return Err(format!(
                "the watchdog of {endpoint} has run out; check the link and the computer's load"
            ));
        }
        Ok(())
    }

    /// Goes on only while the module answers, so that a dead one costs the same whatever its channels.
    async fn make_safe(&mut self, channels: &[u32], safe_v: f64) -> Result<(), ChannelFault> {
        self.driven = None;
        let mut values: Vec<_> = channels.iter().map(|channel| (*channel, safe_v)).collect();
        values.sort_by_key(|(channel, _)| *channel);
        let together = self.write(&values).await;
        if together.is_ok() || self.link.is_lost() {
            return together;
        }
        // A watchdog that has run out may bar every write. If that was not the cause, the writes will say so.
        if let Some(watchdog) = self.dac.watchdog {
            let _ = watchdog.restart(&mut self.link).await;
        }
        let mut result = Ok(());
        for value in values {
            result = result.and(self.write(&[value]).await);
            if self.link.is_lost() {
                break;
            }
        }
        result
    }

    /// Neighbouring channels share a request. The registers between others may be someone else's.
    async fn write(&mut self, values: &[(u32, f64)]) -> Result<(), ChannelFault> {
        let runs = values.chunk_by(|one, next| one.0.checked_add(1) == Some(next.0));
        for run in runs.flat_map(|run| run.chunks(MOST_CHANNELS_A_WRITE)) {
            let mut words = Vec::new();
            for &(channel, value_v) in run {
                let encoded = self.dac.point(channel).and_then(|_| self.dac.encode(value_v));
                words.extend(encoded.map_err(|detail| (channel, detail))?);
            }
            let at_start = |detail| (run[0].0, detail);
            let start = self.dac.point(run[0].0).map_err(at_start)?;
            self.link.twice(async |link| link.write_words(&start, &words).await).await.map_err(at_start)?;
        }
        Ok(())
    }
}

/// A runtime of its own, so that the outputs can be made safe whatever has become of the daemon's.
struct Blocking {
    module: Module,
    runtime: Option<Runtime>,
}

impl Blocking {
    fn run(
        &mut self,
        work: impl AsyncFnOnce(&mut Module) -> Result<(), ChannelFault>,
    ) -> Result<(), ChannelFault> {
        let runtime = match &mut self.runtime {
            Some(runtime) => runtime,
            none => {
                let built = Builder::new_current_thread().enable_all().build();
                none.insert(built.map_err(|error| (0, format!("cannot start a Modbus client: {error}")))?)
            }
        };
        let result = runtime.block_on(work(&mut self.module));
        // `safe` is another process, and must be able to open the port while the daemon runs.
        self.module.link.release_port();
        result
    }
}

impl DacLink for Blocking {
    fn write(&mut self, channel: u32, value_v: f64) -> Result<(), String> {
        self.drive(&[(channel, value_v)]).map_err(|(_, detail)| detail)
    }

    fn drive(&mut self, values: &[(u32, f64)]) -> Result<(), ChannelFault> {
        self.run(async |module| module.drive(values).await)
    }

    fn make_safe(&mut self, channels: &[u32], safe_v: f64) -> Result<(), ChannelFault> {
        self.run(async |module| module.make_safe(channels, safe_v).await)
    }

    fn rewrite_every(&self) -> Option<Duration> {
        let watchdog = self.module.dac.watchdog;
        Some(watchdog.map_or(LONGEST_SILENCE, |watchdog| (watchdog.after() / 4).min(LONGEST_SILENCE)))
    }
}

impl Drop for Blocking {
    fn drop(&mut self) {
        // A name lookup that hangs must not hold the caller.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
