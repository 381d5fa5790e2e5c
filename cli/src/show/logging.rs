//! `show logging`.

use std::io::{self, Write};
use std::net::SocketAddr;

use config::syntax::Phrase;
use oper::Node;
use oper::log::Entry;
use serde::Serialize;

use super::Output;
use crate::error::Result;
use crate::router::Router;

#[derive(Default, Serialize)]
struct Log {
    hosts: Vec<SocketAddr>,
    entries: Vec<Entry>,
    /// The nodes whose sysmgr did not answer.
    unreachable: Vec<Node>,
}

pub fn logging(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let mut log = Log::default();
    // The log is wanted most when the store is down.
    if let Ok(config) = router.management() {
        log.hosts = config.log_hosts.iter().map(|host| host.address).collect();
    }
    for node in Node::ALL {
        match router.log(node)? {
            Some(entries) => log.entries.extend(entries),
            None => log.unreachable.push(node),
        }
    }
    log.entries.sort_by_key(|entry| entry.time_microseconds);
    let wanted = phrase.number("count").unwrap_or(usize::MAX);
    log.entries.drain(..log.entries.len().saturating_sub(wanted));
    out.answer(&log, Log::write)
}

impl Log {
    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "Syslog logging: enabled")?;
        for host in &self.hosts {
            writeln!(out, "    Logging to {}, port {}", host.ip(), host.port())?;
        }
        writeln!(out, "\nLog Buffer ({} messages):\n", self.entries.len())?;
        self.entries.iter().try_for_each(|entry| writeln!(out, "{entry}"))?;
        let mut unreachable = self.unreachable.iter();
        unreachable.try_for_each(|node| writeln!(out, "% {} does not answer", node.location()))
    }
}
