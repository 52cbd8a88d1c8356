//! The control socket. Queries are answered from what the engine last published, so no client can delay it.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use layerloop_api::{Command, JobFile, Recovery, Reply, Request, SocketAddress, Status, View};
use layerloop_files::is_packed_job;
use layerloop_thermal::is_named_as_frames;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{Semaphore, oneshot, watch};

use super::recording::Recent;
use super::{Mailbox, Message};
use crate::job::{Job, JobError};
use crate::machine::Machine;
use crate::record::Catalogue;

const MOST_CLIENTS: usize = 64;
const LONGEST_REQUEST: u64 = 16 * 1024;
const MOST_JOBS: usize = 5000;
const JOB_EXTENSIONS: [&str; 7] = ["gcode", "gco", "g", "nc", "ngc", "bgcode", "bgc"];

#[derive(Clone)]
pub struct Server {
    pub machine: Arc<Machine>,
    pub status: watch::Receiver<Status>,
    pub views: watch::Receiver<Vec<Arc<View>>>,
    pub recent: Recent,
    pub catalogue: Catalogue,
    pub mailbox: Mailbox,
}

/// The caller holds the state folder's lock, so a socket that is already there is a dead daemon's.
pub fn bind(state_dir: &Path) -> io::Result<UnixListener> {
    remove(state_dir);
    let address = SocketAddress::of(state_dir)?;
    let listener = UnixListener::bind(address.path())?;
    fs::set_permissions(address.path(), Permissions::from_mode(0o660))?;
    Ok(listener)
}

pub fn remove(state_dir: &Path) {
    let _ = SocketAddress::of(state_dir).and_then(|address| fs::remove_file(address.path()));
}

impl Server {
    pub async fn serve(self, listener: UnixListener) {
        let places = Arc::new(Semaphore::new(MOST_CLIENTS));
        while let Ok(place) = places.clone().acquire_owned().await {
            match listener.accept().await {
                Ok((stream, _)) => {
                    let server = self.clone();
                    tokio::spawn(async move { (server.converse(stream).await, place) });
                }
                Err(error) => {
                    tracing::warn!("control socket: {error}");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }

    async fn converse(&self, stream: UnixStream) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        loop {
            let mut line = Vec::new();
            if (&mut stream).take(LONGEST_REQUEST).read_until(b'\n', &mut line).await? == 0 {
                return Ok(());
            }
            let reply = match serde_json::from_slice(&line) {
                Ok(request) => self.answer(request).await,
                Err(error) => Reply::Refused { reason: format!("not a request: {error}"), bad_input: true },
            };
            stream.write_all((serde_json::to_string(&reply)? + "\n").as_bytes()).await?;
            if line.last() != Some(&b'\n') {
                return Ok(());
            }
        }
    }

    async fn answer(&self, request: Request) -> Reply {
        let done = match request {
            Request::Status => Ok(()),
            Request::Views => {
                return Reply::Views(self.views.borrow().iter().map(|view| View::clone(view)).collect());
            }
            Request::Events { after } => return Reply::Events(self.recent.after(after)),
            Request::Builds { most } => {
                let catalogue = self.catalogue.clone();
                let listed = tokio::task::spawn_blocking(move || catalogue.latest(most)).await;
                let listed = listed.unwrap_or_else(|error| Err(error.into()));
                return listed
                    .map_or_else(|error| refused(format!("cannot list the builds: {error}")), Reply::Builds);
            }
            Request::Jobs => {
                let folder = self.machine.general.jobs_dir.clone();
                let parts = self.machine.exposing().is_some();
                let listed = tokio::task::spawn_blocking(move || list_jobs(folder, parts)).await;
                return listed.unwrap_or_else(|error| refused(error.to_string()));
            }
            Request::Command(Command::Start { job }) => self.start(job).await,
            Request::Command(Command::Recover(answers)) => self.recover(answers).await,
            Request::Command(Command::Resume) if self.status.borrow().interruption.is_some() => {
                self.recover(Recovery::default()).await
            }
            Request::Command(command) => self.ask(|reply| Message::Command(command, reply)).await,
        };
        done.map_or_else(|refusal| refusal, |()| Reply::Status(Box::new(self.status.borrow().clone())))
    }

    async fn start(&self, job: Option<PathBuf>) -> Result<(), Reply> {
        let job = job.map(|job| self.machine.general.jobs_dir.join(job));
        let path = self.ask(|reply| Message::JobToStart(job, reply)).await?;
        self.begin(move |machine| Job::prepare(path.as_deref(), machine)).await
    }

    async fn recover(&self, answers: Recovery) -> Result<(), Reply> {
        let interrupted = self.ask(Message::BuildToRecover).await?;
        self.begin(move |machine| Job::recover(&interrupted, answers, machine)).await
    }

    async fn begin(
        &self,
        prepare: impl FnOnce(&Machine) -> Result<Job, JobError> + Send + 'static,
    ) -> Result<(), Reply> {
        let machine = self.machine.clone();
        let prepared = tokio::task::spawn_blocking(move || prepare(&machine)).await;
        let job = prepared.map_err(|error| refused(error.to_string()))?.map_err(|error| Reply::Refused {
            bad_input: !matches!(error, JobError::Record { .. }),
            reason: error.to_string(),
        })?;
        self.ask(|reply| Message::Start(Box::new(job), reply)).await
    }

    async fn ask<T>(
        &self,
        message: impl FnOnce(oneshot::Sender<Result<T, String>>) -> Message,
    ) -> Result<T, Reply> {
        let (reply, answer) = oneshot::channel();
        self.mailbox.send(message(reply));
        answer.await.unwrap_or_else(|_| Err("the daemon is stopping".into())).map_err(refused)
    }
}

fn refused(reason: String) -> Reply {
    Reply::Refused { reason, bad_input: false }
}

/// With `parts`, a beam machine's: masks, folders of masks and meshes.
fn list_jobs(folder: PathBuf, parts: bool) -> Reply {
    let entries = match fs::read_dir(&folder) {
        Ok(entries) => entries,
        Err(error) => return refused(format!("cannot list jobs_dir {}: {error}", folder.display())),
    };
    let job = |entry: io::Result<fs::DirEntry>| {
        let path = entry.ok()?.path();
        let name = path.to_str()?.to_ascii_lowercase();
        let extension = Path::new(name.trim_end_matches(".gz")).extension().unwrap_or_default();
        let metadata = fs::metadata(&path).ok()?;
        let is_job = match (parts, metadata.is_file()) {
            (true, true) => extension == "stl" || is_named_as_frames(&path),
            (true, false) => fs::read_dir(&path).ok()?.flatten().any(|mask| is_named_as_frames(&mask.path())),
            (false, true) => JOB_EXTENSIONS.iter().any(|known| extension == *known) || is_packed_job(&path),
            (false, false) => false,
        };
        is_job.then_some(JobFile { path, bytes: metadata.len() })
    };
    let mut files: Vec<JobFile> = entries.filter_map(job).take(MOST_JOBS).collect();
    files.sort_by(|one, other| one.path.cmp(&other.path));
    Reply::Jobs { folder, files }
}
