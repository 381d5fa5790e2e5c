//! On several hosts, the router's addresses are where the active speaker says.

use std::time::{Duration, Instant};

use ipc::fib::{Fib, Reply, Request};
use ipc::roles::Epoch;
use ipc::{Client, Event};

use crate::Host;

/// How long a takeover waits for a FIB agent that may be restarting.
const PATIENCE: Duration = Duration::from_secs(5);
/// Without standby or quorum for so long, we are probably the side that is cut off. The other
/// host has the addresses by now, and answering ARP for them would steal its traffic.
const ISOLATION_LIMIT: Duration = Duration::from_millis(500);

pub(super) struct Addresses {
    agent: Client<Fib>,
    epoch: Epoch,
    is_holding: bool,
    isolated_since: Option<Instant>,
}

impl Addresses {
    /// Returns once they are on this host. The gate's rules must be in place.
    pub fn take(host: &Host, epoch: Epoch) -> anyhow::Result<Self> {
        let agent = host.connect_locally()?;
        let mut addresses = Self { agent, epoch, is_holding: true, isolated_since: None };
        let deadline = Instant::now() + PATIENCE;
        loop {
            match addresses.agent.recv_until(deadline) {
                Some(Event::Connected) => addresses.tell_agent(),
                Some(Event::Message(Reply::Held)) => break,
                Some(_) => {}
                None => {
                    break tracing::error!(
                        "%HA-REDCON-3-ADDRESSES : The FIB agent does not answer"
                    );
                }
            }
        }
        Ok(addresses)
    }

    /// Returns whether anything happened.
    pub fn tend(&mut self, is_isolated: bool) -> bool {
        self.isolated_since = is_isolated.then(|| self.isolated_since.unwrap_or_else(Instant::now));
        let should_hold = self.isolated_since.is_none_or(|since| since.elapsed() < ISOLATION_LIMIT);
        let mut must_tell = std::mem::replace(&mut self.is_holding, should_hold) != should_hold;
        if must_tell && !should_hold {
            tracing::error!(
                "%HA-REDCON-2-ISOLATED : No standby and no quorum: giving up the router's addresses"
            );
        }
        while let Some(event) = self.agent.try_recv() {
            must_tell |= matches!(event, Event::Connected);
        }
        if must_tell {
            self.tell_agent();
        }
        must_tell
    }

    fn tell_agent(&mut self) {
        self.agent.send(&if self.is_holding {
            Request::Hold { epoch: self.epoch }
        } else {
            Request::Release
        });
    }
}
