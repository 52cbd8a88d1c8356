//! The `modbus-io` driver: scalar signals, polled.

use std::collections::BTreeMap;
use std::sync::Arc;

use layerloop_clock::Clock;
use serde::Deserialize;

use super::{Endpoint, Link, Point};
use crate::{Device, Probe, Sample, Section, SettingError, SignalEvent, SignalSpec, Signals, Sink, block_on};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    signals: BTreeMap<String, Point>,
    period_s: Option<f64>,
    stale_after_s: Option<f64>,
}

#[derive(Clone)]
struct ModbusIo {
    endpoint: Endpoint,
    points: Vec<Point>,
    period_s: f64,
    spec: SignalSpec,
}

pub fn configure(section: &Section) -> Result<Device, SettingError> {
    let (endpoint, own) = Endpoint::take(section)?;
    let Keys { signals, period_s, stale_after_s } = own.parse()?;
    section.require(!signals.is_empty(), "signals", "must name at least one signal")?;
    signals
        .iter()
        .try_for_each(|(name, point)| point.validate(section, &format!("signals.{name}"), false))?;
    let period_s = period_s.unwrap_or(0.1);
    let stale_after_s = stale_after_s.unwrap_or((3.0 * period_s).max(2.0));
    section.positive("period_s", period_s)?;
    section.require(stale_after_s > period_s, "stale_after_s", "must be above period_s")?;
    let (names, points) = signals.into_iter().unzip();
    Ok(Device::Signals(Box::new(ModbusIo {
        endpoint,
        points,
        period_s,
        spec: SignalSpec { names, stale_after_s },
    })))
}

impl ModbusIo {
    async fn read_all(&self, link: &mut Link) -> Result<Vec<f64>, String> {
        let mut values = Vec::new();
        for point in &self.points {
            values.push(link.read(point).await?);
        }
        Ok(values)
    }

    async fn poll(self, clock: Clock, sink: Sink<SignalEvent>) {
        let mut link = self.endpoint.link();
        // None once it has been reported stale.
        let mut newest_s = Some(clock.now_s());
        loop {
            // A sample is as old as its first value.
            let at_s = clock.now_s();
            match self.read_all(&mut link).await {
                Ok(values) => {
                    newest_s = Some(at_s);
                    sink(SignalEvent::Sample(Arc::new(Sample { at_s, values })));
                }
                Err(why) => {
                    if newest_s
                        .take_if(|newest_s| clock.now_s() >= *newest_s + self.spec.stale_after_s)
                        .is_some()
                    {
                        sink(SignalEvent::Stale(why));
                    }
                }
            }
            tokio::time::sleep(clock.until(at_s + self.period_s)).await;
        }
    }
}

impl Signals for ModbusIo {
    fn spec(&self) -> &SignalSpec {
        &self.spec
    }

    fn probe(&self) -> Probe {
        let values = block_on(async { self.read_all(&mut self.endpoint.link()).await })?;
        let named =
            self.spec.names.iter().zip(values).map(|(name, value)| format!("{name} = {}", value as f32));
        Ok(format!("{}: {}", self.endpoint, named.collect::<Vec<_>>().join(", ")))
    }

    fn start(&self, clock: Clock, sink: Sink<SignalEvent>) -> tokio::task::AbortHandle {
        tokio::spawn(self.clone().poll(clock, sink)).abort_handle()
    }
}
