//! `show version`.

use std::io::{self, Write};

use config::syntax::Phrase;
use oper::Node;
use serde::Serialize;

use super::Output;
use crate::error::Result;
use crate::router::Router;

const UNITS: [(&str, u64); 4] =
    [("week", 7 * 24 * 60), ("day", 24 * 60), ("hour", 60), ("minute", 1)];

#[derive(Serialize)]
struct Version {
    version: &'static str,
    hostname: String,
    /// That of the oldest process; `None` if no sysmgr answers.
    uptime_seconds: Option<u64>,
    kernel: String,
    machine: String,
}

pub fn version(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    let mut processes = Vec::new();
    for node in Node::ALL {
        processes.extend(router.processes(node)?.unwrap_or_default());
    }
    let system = nix::sys::utsname::uname().map_err(io::Error::from)?;
    let version = Version {
        version: env!("CARGO_PKG_VERSION"),
        hostname: router.management()?.hostname.unwrap_or_else(|| "holdfast".to_owned()),
        uptime_seconds: processes.iter().map(|process| process.uptime_seconds).max(),
        kernel: system.release().display().to_string(),
        machine: system.machine().display().to_string(),
    };
    out.answer(&version, Version::write)
}

impl Version {
    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "Holdfast Software, Version {}\n", self.version)?;
        if let Some(seconds) = self.uptime_seconds {
            writeln!(out, "{} uptime is {}", self.hostname, in_words(seconds))?;
        }
        writeln!(out, "Linux {} on {}", self.kernel, self.machine)
    }
}

fn in_words(seconds: u64) -> String {
    let (mut minutes, mut parts) = (seconds / 60, Vec::new());
    for (unit, length) in UNITS {
        let count = minutes / length;
        minutes %= length;
        if count > 0 || length == 1 {
            parts.push(format!("{count} {unit}{}", if count == 1 { "" } else { "s" }));
        }
    }
    parts.join(", ")
}

#[test]
fn an_uptime_is_in_words() {
    assert_eq!([59, 1_213_260].map(in_words), ["0 minutes", "2 weeks, 1 hour, 1 minute"]);
}
