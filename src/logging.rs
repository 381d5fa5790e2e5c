//! Writes each event to standard error as one line, in XR's form:
//!
//! `RP/0/RP0/CPU0:Dec 20 02:11:06.123 UTC: bgp[123]: %ROUTING-BGP-5-ADJCHANGE : ...`
//!
//! A reader that has gone or fallen behind costs lines, never a session.

use std::fmt::{self, Write as _};
use std::io::{self, Write as _};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::anyhow;
use jiff::Timestamp;
use nix::poll::{PollFd, PollFlags, poll};
use oper::Node;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

const LEVEL_VARIABLE: &str = "HOLDFAST_LOG";
/// The most that a pipe takes in one piece, so that the lines of two processes never mix.
const LINE_LIMIT: usize = 4096;
/// How long the first line waits for a reader that has fallen behind. Those after it do not wait.
const PATIENCE_MS: u8 = 20;

/// Sends this process's events, and its panics, to standard error.
pub fn start(node: Node, process: &'static str) -> anyhow::Result<()> {
    let level = match std::env::var(LEVEL_VARIABLE).unwrap_or_default().as_str() {
        "" => LevelFilter::INFO,
        name => name.parse().map_err(|_| {
            anyhow!("{LEVEL_VARIABLE} is {name:?}: use off, error, warn, info, debug or trace")
        })?,
    };
    let log = Log { node, process, lost: AtomicU64::new(0) };
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(log).with(level))?;
    if std::env::var_os("RUST_BACKTRACE").is_none() {
        std::panic::set_hook(Box::new(|panic| tracing::error!("%OS-PROCESS-2-PANIC : {panic}")));
    }
    Ok(())
}

struct Log {
    node: Node,
    process: &'static str,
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
        let lost = self.lost.swap(0, Ordering::Relaxed);
        let notice = || format!("%OS-SYSLOG-4-LOST : {lost} lines were lost to a slow reader");
        let is_open = lost == 0 || self.write(&notice(), 0);
        if !(is_open && self.write(&message, PATIENCE_MS)) {
            self.lost.fetch_add(if is_open { 1 } else { lost + 1 }, Ordering::Relaxed);
        }
    }
}

impl Log {
    fn write(&self, message: &str, patience_ms: u8) -> bool {
        let mut out = io::stderr();
        poll(&mut [PollFd::new(out.as_fd(), PollFlags::POLLOUT)], patience_ms) != Ok(0)
            && out.write_all(self.line(Timestamp::now(), message).as_bytes()).is_ok()
    }

    fn line(&self, time: Timestamp, message: &str) -> String {
        let card = if self.node == Node::Lc0 { "LC" } else { "RP" };
        let (location, time) = (self.node.location(), time.strftime("%b %e %H:%M:%S%.3f"));
        let (process, pid) = (self.process, std::process::id());
        let mut line = format!("{card}/{location}:{time} UTC: {process}[{pid}]: ");
        for character in message.chars() {
            if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') {
                line.extend(character.escape_default());
            } else {
                line.push(character);
            }
        }
        if line.len() >= LINE_LIMIT {
            line.truncate(line.floor_char_boundary(LINE_LIMIT - "...\n".len()));
            line.push_str("...");
        }
        line + "\n"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(node: Node, message: &str) -> String {
        let log = Log { node, process: "bgp", lost: AtomicU64::new(0) };
        log.line("2026-12-20T02:11:06.1234Z".parse().unwrap(), message)
    }

    #[test]
    fn a_line_has_xr_s_form_and_no_control_characters() {
        let pid = std::process::id();
        assert_eq!(
            line(Node::Rp1, "%A-B-5-C : né\n\x1b[2J"),
            format!(
                "RP/0/RP1/CPU0:Dec 20 02:11:06.123 UTC: bgp[{pid}]: %A-B-5-C : né\\n\\u{{1b}}[2J\n"
            )
        );
    }

    #[test]
    fn a_long_line_is_cut() {
        let line = line(Node::Lc0, &"é".repeat(5000));
        assert!(line.starts_with("LC/0/0/CPU0:") && line.ends_with("é...\n"));
        assert!(line.len() <= LINE_LIMIT);
    }
}
