//! Ending a hold whose session has gone, and a trial whose time is up.
//!
//! Every member keeps time, so that whichever leads at the end can act. A trial ends by the wall
//! clock, which outlasts a restart, but never runs longer than it should by our own.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use ipc::sysdb::{CommitId, Hold, Order, Reply, SessionId, Trial};

use super::Io;

/// The ticks of silence after which a session counts as gone.
const SILENT_TICKS: u32 = 25;
/// The ticks in which a session whose link has closed may come back on another.
const RECONNECT_TICKS: u32 = 3;

struct Lease<C> {
    client: Option<C>,
    ticks_left: u32,
}

pub struct HoldTimer<C> {
    leases: BTreeMap<SessionId, Lease<C>>,
    trial_ends: Option<(CommitId, Instant)>,
}

impl<C: Copy> HoldTimer<C> {
    pub fn new() -> Self {
        Self { leases: BTreeMap::new(), trial_ends: None }
    }

    pub fn heard(&mut self, session: SessionId, client: C) {
        self.leases.insert(session, Lease { client: Some(client), ticks_left: SILENT_TICKS });
    }

    /// The order that is due, at each tick until it has been obeyed.
    pub fn tick(
        &mut self,
        hold: Option<&Hold>,
        now: Instant,
        io: &mut impl Io<Client = C>,
    ) -> Option<Order> {
        self.leases.retain(|&session, lease| {
            lease.ticks_left = lease.ticks_left.saturating_sub(1);
            if lease.client.take_if(|client| !io.reply(*client, &Reply::Probe)).is_some() {
                lease.ticks_left = lease.ticks_left.min(RECONNECT_TICKS);
            }
            lease.ticks_left > 0 || hold.is_some_and(|hold| hold.by.session == session)
        });
        let (hold, time) = (hold?, io.unix_time());
        let (session, unheard) =
            (hold.by.session, Lease { client: None, ticks_left: SILENT_TICKS });
        if self.leases.entry(session).or_insert(unheard).ticks_left == 0 {
            return Some(Order::Leave { session, time });
        }
        let Trial { commit, seconds, ends } = hold.trial?;
        self.trial_ends.take_if(|(timed, _)| *timed != commit);
        let left = Duration::from_secs(ends.saturating_sub(time).min(seconds.into()));
        let (_, ends) = *self.trial_ends.get_or_insert((commit, now + left));
        (now >= ends).then_some(Order::RollBack { trial: commit, time })
    }
}
