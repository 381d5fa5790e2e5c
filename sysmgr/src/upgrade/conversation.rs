//! What `holdfast upgrade` and `holdfast run` say to each other.
//!
//! They may be of any two builds, so they speak lines of JSON over a plain socket.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use ipc::Site;
use serde::{Deserialize, Serialize};

pub const SOCKET: &str = "upgrade";
const REQUEST_PATIENCE: Duration = Duration::from_secs(5);
const REQUEST_LIMIT: u64 = 32 << 10;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Request {
    UpgradeTo(PathBuf),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Report {
    Progress(String),
    Done,
    Failed(String),
}

/// Has the router in `state_dir` move to `binary`, and passes on each line of progress.
pub fn request(state_dir: &Path, binary: &Path, progress: impl Fn(&str)) -> anyhow::Result<()> {
    let request = Request::UpgradeTo(std::path::absolute(binary)?);
    let stream = Site::open(state_dir).and_then(|it| UnixStream::connect(it.socket_named(SOCKET)));
    let stream =
        stream.with_context(|| format!("cannot reach a router in {}", state_dir.display()))?;
    // A router that is busy refuses without listening.
    let _ = (&stream).write_all(line(&request)?.as_bytes());
    for line in BufReader::new(stream).lines().map_while(Result::ok) {
        match serde_json::from_str(&line).context("cannot understand the router")? {
            Report::Progress(text) => progress(&text),
            Report::Done => return Ok(()),
            Report::Failed(reason) => bail!(reason),
        }
    }
    bail!("the router has stopped")
}

fn line(message: &impl Serialize) -> serde_json::Result<String> {
    Ok(serde_json::to_string(message)? + "\n")
}

/// Whoever has asked for an upgrade, and may since have gone. The log hears all that it does.
#[derive(Clone)]
pub struct Caller(Arc<UnixStream>);

impl Caller {
    pub fn new(stream: UnixStream) -> Self {
        Self(stream.into())
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }

    pub fn wanted_binary(&self) -> io::Result<PathBuf> {
        self.0.set_read_timeout(Some(REQUEST_PATIENCE))?;
        let mut line = String::new();
        BufReader::new(self.0.as_ref().take(REQUEST_LIMIT)).read_line(&mut line)?;
        let Request::UpgradeTo(binary) = serde_json::from_str(&line)?;
        Ok(binary)
    }

    pub fn tell(&self, text: String) {
        tracing::info!("%INSTALL-UPGRADE-6-PROGRESS : {text}");
        self.send(&Report::Progress(text));
    }

    pub fn finish(self, outcome: anyhow::Result<()>) {
        match outcome {
            Ok(()) => {
                tracing::info!("%INSTALL-UPGRADE-5-DONE : The upgrade is complete");
                self.send(&Report::Done);
            }
            Err(error) => {
                tracing::warn!("%INSTALL-UPGRADE-4-FAILED : {error:#}");
                self.send(&Report::Failed(format!("{error:#}")));
            }
        }
    }

    fn send(&self, report: &Report) {
        if let (Ok(()), Ok(line)) = (self.0.set_nonblocking(true), line(report)) {
            let _ = self.0.as_ref().write_all(line.as_bytes());
        }
    }
}
