//! The gate: every outgoing BGP segment waits in a netfilter queue until we let it pass.
//!
//! The rules outlive the process, and a queue with no owner drops. So when a speaker dies, the
//! RST and FIN of its sockets never leave the host, and neither do the RSTs with which the kernel
//! answers the peers until the sockets are back.
//!
//! In a VRF a segment mostly waits twice: on the VRF's device, and then on its link.

mod queue;
mod rules;
mod segment;
mod sentry;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::io;
use std::os::fd::RawFd;

use anyhow::Context;

use self::queue::{PacketId, Queue};
use self::rules::Rules;
pub(crate) use self::segment::Segment;
use self::sentry::Sentry;
use crate::scopes::Scopes;

const QUEUE_NUMBER: u16 = bgp_wire::PORT;

pub(crate) struct Gate {
    rules: Rules,
    sentry: Sentry,
    queue: Queue,
    /// The last packet that has been read and that no post-it covers yet.
    uncovered: Option<PacketId>,
    /// Post-its, each with the last packet that it covers.
    waiting: VecDeque<(u64, PacketId)>,
}

/// Rules with no owner behind them, so that nothing passes.
pub(crate) struct ShutGate(Rules, Sentry);

impl ShutGate {
    /// Puts the rules in place, or takes over those that are there.
    pub fn install(dialled: impl Iterator<Item = LocalPort>) -> anyhow::Result<Self> {
        let mut rules = Rules::connect()?;
        let sentry = Sentry::watch(&rules)?;
        rules.install(dialled).context("cannot install the gate's nftables rules")?;
        Ok(Self(rules, sentry))
    }

    pub fn open(self) -> anyhow::Result<Gate> {
        let queue =
            Queue::bind().with_context(|| format!("cannot take netfilter queue {QUEUE_NUMBER}"))?;
        Ok(Gate { rules: self.0, sentry: self.1, queue, uncovered: None, waiting: VecDeque::new() })
    }
}

impl Gate {
    /// Lets everything through, now and from now on.
    pub fn remove(mut self) -> io::Result<()> {
        self.read(&Scopes::default())?;
        self.cover(0);
        self.release(u64::MAX)?;
        self.rules.remove()
    }

    /// Puts the rules back if somebody has removed them, and returns whether it did.
    pub fn mend(&mut self, dialled: impl Iterator<Item = LocalPort>) -> io::Result<bool> {
        let is_damaged = self.sentry.has_seen_damage();
        if is_damaged {
            self.rules.install(dialled)?;
        }
        Ok(is_damaged)
    }

    /// Says whether connections from this port to port 179 are ours.
    pub fn claim(&mut self, port: LocalPort, ours: bool) -> io::Result<()> {
        self.rules.set_dialled(port, ours)
    }

    /// The segments that have come since the last call. They wait for the next post-it.
    pub fn read(&mut self, scopes: &Scopes) -> io::Result<Vec<(PacketId, Segment)>> {
        let mut segments = Vec::new();
        self.queue.read(|id, packet| {
            self.uncovered = Some(id);
            segments.extend(Segment::parse(packet, scopes).map(|segment| (id, segment)));
        })?;
        Ok(segments)
    }

    pub fn discard(&mut self, id: PacketId) -> io::Result<()> {
        self.queue.discard(id)
    }

    pub fn has_uncovered(&self) -> bool {
        self.uncovered.is_some()
    }

    /// Records that `post_it` covers every segment read so far.
    pub fn cover(&mut self, post_it: u64) {
        self.waiting.extend(self.uncovered.take().map(|id| (post_it, id)));
    }

    /// Lets out the segments covered by post-its up to `post_it`.
    pub fn release(&mut self, post_it: u64) -> io::Result<()> {
        let count = self.waiting.partition_point(|&(covering, _)| covering <= post_it);
        let last = self.waiting.drain(..count).next_back();
        last.map_or(Ok(()), |(_, id)| self.queue.accept_through(id))
    }

    pub fn fds(&self) -> [RawFd; 2] {
        [self.queue.fd(), self.sentry.fd()]
    }
}

/// The local port of a connection that we dial.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LocalPort {
    pub ipv4: bool,
    pub number: u16,
}

impl From<std::net::SocketAddr> for LocalPort {
    fn from(local: std::net::SocketAddr) -> Self {
        Self { ipv4: local.is_ipv4(), number: local.port() }
    }
}

/// Removes the gate's rules from this network namespace, if they are there.
pub fn remove_gate() -> anyhow::Result<()> {
    Rules::connect()?.remove().context("cannot remove the gate's nftables rules")
}
