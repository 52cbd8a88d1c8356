//! The two requests that do not use the websocket: the upload, and the emergency stop.

use std::io;
use std::path::Path;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::Moonraker;

/// Moonraker reads a job's metadata before it answers, which is slow on a small computer.
const UPLOAD_ANSWER: Duration = Duration::from_secs(300);

impl Moonraker {
    /// `name` holds only letters, digits and `-_.`.
    pub(super) async fn upload(&self, job: &Path, name: &str) -> Result<(), String> {
        let unreadable = |error| format!("cannot read {}: {error}", job.display());
        let file = tokio::fs::File::open(job).await.map_err(unreadable)?;
        let bytes = file.metadata().await.map_err(unreadable)?.len();
        // The name is newer than the job, so no line of the job can be this boundary.
        let boundary = format!("--{name:.60}");
        let head = format!(
            "--{boundary}\r\nContent-Disposition: form-data; name=\"file\"; filename=\"{name}\"\r\n\r\n"
        );
        let tail = format!("\r\n--{boundary}--\r\n");
        let headers = format!(
            "Content-Type: multipart/form-data; boundary={boundary}\r\nContent-Length: {}\r\n",
            head.len() as u64 + bytes + tail.len() as u64
        );
        let body = head.as_bytes().chain(file.take(bytes)).chain(tail.as_bytes());
        self.post("/server/files/upload", &headers, body, UPLOAD_ANSWER).await
    }

    /// On a connection of its own, so that nothing that waits on the websocket can delay it.
    pub(super) async fn emergency_stop(&self) -> Result<(), String> {
        self.post("/printer/emergency_stop", "Content-Length: 0\r\n", tokio::io::empty(), self.timeout).await
    }

    async fn post(
        &self,
        path: &str,
        headers: &str,
        mut body: impl AsyncRead + Unpin,
        answer_within: Duration,
    ) -> Result<(), String> {
        let address = &self.address;
        let key = self.api_key()?.map_or(String::new(), |key| format!("X-Api-Key: {key}\r\n"));
        let exchange = async {
            let mut stream = timeout(self.timeout, TcpStream::connect(address)).await??;
            let mut block =
                format!("POST {path} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n{key}{headers}\r\n")
                    .into_bytes();
            while !block.is_empty() {
                timeout(self.timeout, stream.write_all(&block)).await??;
                block.clear();
                (&mut body).take(1 << 16).read_to_end(&mut block).await?;
            }
            let mut status = String::new();
            timeout(answer_within, BufReader::new(stream.take(200)).read_line(&mut status)).await??;
            io::Result::Ok(status)
        };
        let status = exchange.await.map_err(|error| format!("{path} at {address} failed: {error}"))?;
        match status.split(' ').nth(1) {
            Some("200" | "201") => Ok(()),
            _ => Err(format!("Moonraker answered {path} with {:?}", status.trim())),
        }
    }
}
