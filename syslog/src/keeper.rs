//! The thread that keeps one process's lines, so that a slow disk never holds up a session.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;
use std::{io, thread};

use nix::sys::signal::{SigSet, SigmaskHow};
use oper::log::Entry;

use crate::{buffer, hosts};

const QUEUE_LIMIT: usize = 4096;
const FLUSH_PATIENCE: Duration = Duration::from_millis(20);

enum Job {
    Keep(Box<Entry>),
    /// Dropped once all before it is done.
    Flush(mpsc::Sender<()>),
}

pub struct Keeper {
    jobs: SyncSender<Job>,
    lost: Arc<AtomicU64>,
}

impl Keeper {
    pub fn start(state_dir: &Path) -> io::Result<Self> {
        let (jobs, queue) = mpsc::sync_channel(QUEUE_LIMIT);
        let keeper = Self { jobs, lost: Arc::default() };
        let (state_dir, lost) = (state_dir.to_owned(), keeper.lost.clone());
        // The thread inherits the mask, and must take none of the process's signals.
        let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
        let started =
            thread::Builder::new().name("syslog".into()).spawn(|| work(state_dir, queue, lost));
        mask.thread_set_mask()?;
        started.map(|_| keeper)
    }

    /// Never waits.
    pub fn keep(&self, entry: Entry) {
        if self.jobs.try_send(Job::Keep(entry.into())).is_err() {
            self.lost.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Gives the last words of a process a moment to be kept.
    pub fn flush(&self) {
        let (marker, done) = mpsc::channel();
        if self.jobs.try_send(Job::Flush(marker)).is_ok() {
            let _ = done.recv_timeout(FLUSH_PATIENCE);
        }
    }
}

fn work(state_dir: PathBuf, queue: Receiver<Job>, lost: Arc<AtomicU64>) {
    let keep = |entry: &Entry| {
        // A full disk costs the line; standard error still has it.
        let _ = buffer::append(&state_dir, entry);
        hosts::send(&state_dir, entry);
    };
    for job in queue {
        match job {
            Job::Keep(entry) => {
                keep(&entry);
                if let count @ 1.. = lost.swap(0, Ordering::Relaxed) {
                    let text = format!("%OS-SYSLOG-4-LOST : {count} lines came too fast to keep");
                    keep(&crate::entry(entry.node, &entry.process, 4, &text));
                }
            }
            Job::Flush(marker) => drop(marker),
        }
    }
}
