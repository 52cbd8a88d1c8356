//! The time from starting the binary to `READY=1`, with 1,000 stored builds beside that with 100. Every build
//! was really run, so journal, index and outbox are as they would be.

use std::time::{Duration, Instant};

use layerloop_api::{Client, Command, Reply, Request};
use layerloop_stats::quantile;
use nix::sys::signal::Signal;

use crate::bed::{Bed, Sight};
use crate::broker::Broker;
use crate::manager::Manager;
use crate::support::{Process, binary};

/// Runs a daemon while `work` is done, and gives the milliseconds that it took to be ready.
fn serve(bed: &Bed, work: impl FnOnce(&mut Process)) -> f64 {
    let (manager, began) = (Manager::new(""), Instant::now());
    let mut daemon = manager.start(binary(bed.folder.path()).args(["run", "--config", "machine.toml"]));
    let took_ms = 1000.0 * began.elapsed().as_secs_f64();
    work(&mut daemon);
    daemon.signal(Signal::SIGTERM);
    assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
    took_ms
}

fn with_builds(builds: usize, broker: &Broker) -> Bed {
    let bed = Bed::new();
    bed.edit(|text| text + &broker.section());
    serve(&bed, |daemon| {
        let mut client = Client::connect(&bed.path("state")).unwrap();
        for _ in 0..builds {
            for (command, done) in
                [(Command::Start { job: None }, "build started"), (Command::Abort, "build aborted")]
            {
                assert!(matches!(client.ask(&Request::Command(command)).unwrap(), Reply::Status(_)));
                daemon.wait_for(done);
            }
        }
    });
    assert_eq!(std::fs::read_dir(bed.path("state/builds")).unwrap().count(), builds);
    bed.show(Sight::Nothing);
    bed
}

pub fn run(full: bool) {
    let (broker, builds, starts) =
        (Broker::start(), if full { [100, 1000] } else { [3, 30] }, if full { 31 } else { 3 });
    let beds = builds.map(|builds| with_builds(builds, &broker));
    let mut times_ms = [Vec::new(), Vec::new()];
    for _ in 0..starts {
        for (bed, times_ms) in beds.iter().zip(&mut times_ms) {
            times_ms.push(serve(bed, |_| std::thread::sleep(Duration::from_millis(50))));
        }
    }
    let [few, many] = times_ms.map(|mut times_ms| {
        let [low, median, high] = [0.25, 0.5, 0.75].map(|share| quantile(&mut times_ms, share).unwrap());
        format!("{median:.1} ms (quartiles {low:.1} and {high:.1})")
    });
    println!("Median start-up, {} stored builds | {many} | {} stored builds | {few}", builds[1], builds[0]);
}
