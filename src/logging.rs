//! Writes each event to standard error as one line in XR's form, and hands it to `syslog`.
//!
//! A reader that has gone or fallen behind costs lines, never a session.

use std::fmt::{self, Write as _};
use std::io::{self, Write as _};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::anyhow;
use nix::poll::{PollFd, PollFlags, poll};
use oper::Node;
use oper::log::Entry;
use syslog::Keeper;
use tracing::Level;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

const LEVEL_VARIABLE: &str = "HOLDFAST_LOG";
/// How long the first line waits for a reader that has fallen behind. Those after it do not wait.
const PATIENCE_MS: u8 = 20;

static KEEPER: OnceLock<Keeper> = OnceLock::new();

/// Sends this process's events, and its panics, to standard error.
pub fn start(node: Node, process: &'static str) -> anyhow::Result<()> {
    let level = match std::env::var(LEVEL_VARIABLE).unwrap_or_default().as_str() {
        "" => LevelFilter::INFO,
        name => name.parse().map_err(|_| {
            anyhow!("{LEVEL_VARIABLE} is {name:?}: use off, error, warn, info, debug or trace")
        })?,
    };
    let log = Log { node, process, to_journal: is_under_journald(), lost: AtomicU64::new(0) };
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(log).with(level))?;
    if std::env::var_os("RUST_BACKTRACE").is_none() {
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!("%OS-PROCESS-2-PANIC : {panic}");
            flush();
        }));
    }
    Ok(())
}

/// From now on, events also go to `show logging` and to the log hosts.
pub fn keep_in(state_dir: &Path) -> io::Result<()> {
    Keeper::start(state_dir).map(|keeper| _ = KEEPER.set(keeper))
}

/// For a process that is about to end.
pub fn flush() {
    KEEPER.get().into_iter().for_each(Keeper::flush);
}

/// systemd names the device and inode of the journal's stream: see systemd.exec(5).
fn is_under_journald() -> bool {
    let stream =
        nix::sys::stat::fstat(io::stderr()).map(|it| format!("{}:{}", it.st_dev, it.st_ino));
    stream.is_ok_and(|stream| std::env::var("JOURNAL_STREAM") == Ok(stream))
}

struct Log {
    node: Node,
    process: &'static str,
    /// journald takes a line's severity from a prefix.
    to_journal: bool,
    /// Lines dropped since the last one that was written.
    lost: AtomicU64,
}

impl<S: tracing::Subscriber> Layer<S> for Log {
    fn on_event(&self, event: &tracing::Event, _: Context<S>) {
        let mut message = String::new();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            let _ = match field.name() {
                "message" => write!(message, "{value:?}"),
                name => write!(message, " {name}={value:?}"),
            };
        });
        let entry = self.entry(*event.metadata().level(), &message);
        self.print(&entry);
        if let Some(keeper) = KEEPER.get() {
            keeper.keep(entry);
        }
    }
}

impl Log {
    fn entry(&self, level: Level, message: &str) -> Entry {
        let severity = match level {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        syslog::entry(self.node, self.process, severity, message)
    }

    fn print(&self, entry: &Entry) {
        let lost = self.lost.swap(0, Ordering::Relaxed);
        let notice = || format!("%OS-SYSLOG-4-LOST : {lost} lines were lost to a slow reader");
        let is_open = lost == 0 || self.write(&self.entry(Level::WARN, &notice()), 0);
        if !(is_open && self.write(entry, PATIENCE_MS)) {
            self.lost.fetch_add(if is_open { 1 } else { lost + 1 }, Ordering::Relaxed);
        }
    }

    /// In one piece, so that the lines of two processes never mix.
    fn write(&self, entry: &Entry, patience_ms: u8) -> bool {
        let prefix = if self.to_journal { format!("<{}>", entry.severity) } else { String::new() };
        let mut out = io::stderr();
        poll(&mut [PollFd::new(out.as_fd(), PollFlags::POLLOUT)], patience_ms) != Ok(0)
            && out.write_all(format!("{prefix}{entry}\n").as_bytes()).is_ok()
    }
}
