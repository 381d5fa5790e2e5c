//! The log of sessions going up and down, written by a thread of its own: the log is shared with
//! other processes, and no packet may wait for them.

use std::sync::mpsc;
use std::{io, thread};

use oper::bfd::{End, Path, State};

/// The batches that may wait. A log that is further behind loses lines.
const BACKLOG: usize = 4096;

/// Sessions, each with our end as it was after the change.
pub type Changes = Vec<(Path, End)>;

pub struct Log(mpsc::SyncSender<Changes>);

impl Log {
    pub fn start() -> io::Result<Self> {
        let (sender, batches) = mpsc::sync_channel(BACKLOG);
        let write_all = move || batches.into_iter().flatten().for_each(write);
        thread::Builder::new().name("log".into()).spawn(write_all)?;
        Ok(Self(sender))
    }

    pub fn add(&self, changes: Changes) {
        if !changes.is_empty() {
            let _ = self.0.try_send(changes);
        }
    }
}

fn write((path, local): (Path, End)) {
    match local.state {
        State::Up => {
            tracing::info!("%L2-BFD-6-SESSION_STATE_UP : BFD session to neighbor {path} is up")
        }
        _ => tracing::info!(
            "%L2-BFD-6-SESSION_STATE_DOWN : BFD session to neighbor {path} has gone down. \
             Reason: {}",
            local.diagnostic
        ),
    }
}
