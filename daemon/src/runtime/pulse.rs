//! Whether a thread is stuck in its work, as seen from another.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);

/// Real milliseconds at which the work in hand began, and zero while there is none.
#[derive(Clone, Default)]
pub struct Pulse(Arc<AtomicU64>);

fn now_ms() -> u64 {
    ORIGIN.elapsed().as_millis() as u64 + 1
}

impl Pulse {
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        self.0.store(now_ms(), Ordering::Relaxed);
        let result = work();
        self.0.store(0, Ordering::Relaxed);
        result
    }

    /// A thread that died in its work stays busy for ever.
    pub fn busy_for(&self) -> Duration {
        match self.0.load(Ordering::Relaxed) {
            0 => Duration::ZERO,
            since_ms => Duration::from_millis(now_ms().saturating_sub(since_ms)),
        }
    }
}
