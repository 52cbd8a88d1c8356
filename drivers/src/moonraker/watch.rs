//! Keeps a link to Moonraker and a subscription to Klipper, and reports what they say.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::sync::Notify;

use super::Session;
use super::rpc::Down;
use super::status::{self, Klipper};
use crate::ControllerEvent;

/// Real time between two attempts, and between two queries. A subscription that has gone quiet looks like a
/// machine at rest, so only an answer proves that values are fresh.
const PERIOD: Duration = Duration::from_secs(1);

impl Session {
    pub(super) async fn watch(&self) {
        loop {
            let klipper_changed = Notify::new();
            let hear = |method: &str, content: &Value| {
                if method.starts_with("notify_klippy_") {
                    return klipper_changed.notify_one();
                }
                let mut klipper = self.klipper();
                klipper.hear(method, content);
                self.report(&mut klipper);
            };
            let why = match self.rpc.open(&self.server, hear).await {
                Ok(pump) => tokio::select! {
                    why = pump => why,
                    why = self.follow_klipper(&klipper_changed) => why,
                },
                Err(why) => why,
            };
            self.report_down(why.into());
            tokio::time::sleep(PERIOD).await;
        }
    }

    /// Ends when Moonraker itself no longer answers.
    async fn follow_klipper(&self, changed: &Notify) -> String {
        loop {
            if let Err(why) = self.rpc.call("server.info", json!({}), self.server.timeout).await {
                return why;
            }
            match self.subscribe().await {
                // Klipper forgets its subscribers when it restarts, so any change calls for a new subscription.
                Ok(()) => {
                    while !changes_soon(changed).await && self.refresh().await.is_ok() {
                        self.repeat_failed_stop().await;
                    }
                }
                Err(down) => {
                    self.report_down(down);
                    changes_soon(changed).await;
                }
            }
        }
    }

    async fn subscribe(&self) -> Result<(), Down> {
        let timeout = self.server.timeout;
        self.rpc.require_klipper(timeout).await?;
        let wanted = status::wanted(&self.rpc.call("printer.objects.list", json!({}), timeout).await?)?;
        self.klipper().wanted = wanted.clone();
        self.rpc.call("printer.objects.subscribe", wanted, timeout).await?;
        Ok(self.refresh().await?)
    }

    /// Asks Klipper for every value, and reports them whether or not they have changed.
    pub(super) async fn refresh(&self) -> Result<(), String> {
        let not_ready = || "Klipper is not ready".to_owned();
        let wanted = Some(self.klipper().wanted.clone()).filter(Value::is_object).ok_or_else(not_ready)?;
        self.rpc.call("printer.objects.query", wanted, self.server.timeout).await?;
        let mut klipper = self.klipper();
        klipper.is_ready().then_some(()).ok_or_else(not_ready)?;
        klipper.reported = None;
        self.report(&mut klipper);
        (self.sink)(ControllerEvent::Heaters { readings: klipper.heaters() });
        Ok(())
    }

    pub(super) fn report(&self, klipper: &mut Klipper) {
        if !klipper.is_ready() {
            return;
        }
        let (state, layer) = klipper.state();
        let report =
            ControllerEvent::Report { state, layer, detail: klipper.text("print_stats", "message").into() };
        klipper.down = None;
        if klipper.reported.replace(report.clone()).as_ref() != Some(&report) {
            (self.sink)(report);
        }
    }

    fn report_down(&self, down: Down) {
        let mut klipper = self.klipper();
        klipper.forget();
        if klipper.down.replace(down.clone()).as_ref() != Some(&down) {
            (self.sink)(ControllerEvent::Down { detail: down.detail, job_lost: down.job_lost });
        }
    }
}

async fn changes_soon(changed: &Notify) -> bool {
    tokio::time::timeout(PERIOD, changed.notified()).await.is_ok()
}
