//! Between blocking code and tokio, in both directions.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::task::AbortHandle;

/// Runs a probe to its end. Never call it inside a runtime.
pub fn block_on<T>(work: impl Future<Output = Result<T, String>>) -> Result<T, String> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|error| error.to_string())?;
    let result = runtime.block_on(work);
    // A name lookup that hangs must not hold the caller.
    runtime.shutdown_background();
    result
}

/// Whether the driver on a thread should end.
#[derive(Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn is_asked(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

struct StopOnDrop(Stop);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.0.store(true, Ordering::Relaxed);
    }
}

/// Runs a blocking driver on a thread of its own, which aborting the returned task asks to stop.
pub fn on_thread(work: impl FnOnce(Stop) + Send + 'static) -> AbortHandle {
    let stop = Stop::default();
    let guard = StopOnDrop(stop.clone());
    std::thread::spawn(move || work(stop));
    let wait = async move {
        let _guard = guard;
        std::future::pending::<()>().await
    };
    tokio::spawn(wait).abort_handle()
}
