//! Between the engine and the BFD process: wishes go out, and verdicts come in through the journal.

use std::time::{Duration, Instant};

use bgp_speaker::Input;
use ipc::bfd::Subscriber;

use super::Active;
use super::tuning::vrfs_with_neighbors;

/// The least time between two looks at what the engine wants, since each visits every neighbour.
const LOOK_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct BfdLink {
    /// `None` until BFD is needed.
    subscriber: Option<Subscriber>,
    last_look: Option<Instant>,
    /// The engine has had an input since then.
    pub is_stale: bool,
    /// Until then the engine may not know of sessions that it would keep.
    has_heard: bool,
}

impl BfdLink {
    pub fn deadline(&self) -> Option<Instant> {
        self.subscriber.as_ref().filter(|_| self.is_stale)?;
        Some(self.last_look.map_or_else(Instant::now, |last| last + LOOK_INTERVAL))
    }
}

impl Active {
    /// After a commit or a takeover. An earlier speaker may have left sessions that are to go.
    pub(super) fn connect_bfd_if_needed(&mut self) {
        let neighbors =
            vrfs_with_neighbors(&self.replica.engine).flat_map(|(_, bgp)| bgp.neighbors.values());
        let is_configured = || neighbors.into_iter().any(|neighbor| neighbor.bfd.is_some());
        if self.bfd.subscriber.is_none() && (is_configured() || self.host.has_bfd_started()) {
            let link = self.host.connect_to_bfd().inspect_err(|error| {
                tracing::error!("%ROUTING-BGP-3-BFD : Cannot reach BFD: {error}")
            });
            self.bfd.subscriber = link.ok();
        }
    }

    /// Returns whether anything was heard.
    pub(super) fn tend_bfd(&mut self) -> bool {
        if self.is_frozen() {
            return false;
        }
        let is_due = self.bfd.deadline().is_some_and(|at| at <= Instant::now());
        let Some(subscriber) = &mut self.bfd.subscriber else { return false };
        if is_due {
            if self.bfd.has_heard && self.replica.engine.knows_interfaces() {
                subscriber.want(&self.replica.engine.bfd_wishes());
            }
            (self.bfd.last_look, self.bfd.is_stale) = (Some(Instant::now()), false);
        }
        let Some(news) = subscriber.try_recv() else { return false };
        self.bfd.has_heard = true;
        self.tell(Input::Bfd(news));
        true
    }
}
