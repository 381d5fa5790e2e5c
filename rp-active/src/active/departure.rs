//! The ways in which an active speaker ends, short of being killed.

use std::time::{Duration, Instant};

use bgp_speaker::Input;
use ipc::ClientId;
use ipc::speaker::Reply;
use oper::nsr::{NsrState, SwitchoverCause};

use super::Active;
use super::tuning::vrfs_with_neighbors;

/// How long the standby gets to catch up before a handover, while the sessions still run.
const CATCH_UP: Duration = Duration::from_millis(50);
/// How long the last NOTIFICATIONs, and our last words to the standby, may take.
const FAREWELL: Duration = Duration::from_millis(500);
/// The longest that an upgrade may keep sessions silent, however long their hold times.
const LONGEST_FREEZE: Duration = Duration::from_secs(60);

/// The operator who waits for a handover. With none, a signal has asked, and we must go anyway.
type Requester = Option<ClientId>;

#[derive(Clone, Copy)]
pub(super) enum Departure {
    /// No new work is started, so that the standby has none to make up.
    Handover { requester: Requester, by: Instant },
    /// Nothing at all changes while a standby of another build loads our last state.
    Upgrade { requester: Requester },
    /// The peers are being told.
    Shutdown { by: Instant },
}

impl Active {
    /// Gives the sessions to the standby, if it can take them.
    pub(super) fn hand_over(&mut self, requester: Requester) {
        self.give_up_on_frozen_standby();
        match self.nsr_state() {
            _ if self.departure.is_some() => {}
            NsrState::Ready => {
                self.departure =
                    Some(Departure::Handover { requester, by: Instant::now() + CATCH_UP });
            }
            NsrState::OtherBuild if !self.replication.is_bound(&self.roles) => {
                self.post();
                self.admit_for_upgrade(self.tolerable_silence());
                self.departure = Some(Departure::Upgrade { requester });
            }
            NsrState::Disabled => self.refuse(requester, "'nsr disable' is configured"),
            _ => self.refuse(requester, "the standby is not NSR-ready"),
        }
    }

    fn refuse(&mut self, requester: Requester, why: &str) {
        self.departure = None;
        match requester {
            Some(client) => _ = self.host.server.send(client, &Reply::Refused(why.to_owned())),
            None => self.shut_down(),
        }
    }

    /// A peer has heard from us within a third of its hold time, so half of it is safe.
    fn tolerable_silence(&self) -> Duration {
        let (engine, now) = (&self.replica.engine, self.clock.now());
        let views = vrfs_with_neighbors(engine).filter_map(|(vrf, _)| engine.view_in(vrf, now));
        let neighbors = views.flat_map(|view| view.neighbors());
        let hold_times = neighbors.filter_map(|it| Some(it.session?.hold_time));
        let halves =
            hold_times.filter(|&seconds| seconds > 0).map(|it| Duration::from_secs(it.into()) / 2);
        halves.fold(LONGEST_FREEZE, Duration::min)
    }

    /// Ends every session with a Cease.
    pub(super) fn shut_down(&mut self) {
        self.departure = Some(Departure::Shutdown { by: Instant::now() + FAREWELL });
        self.dismiss_standby("the router is stopping");
        self.remove_gate();
        self.tell(Input::Shutdown);
    }

    pub(super) fn is_frozen(&self) -> bool {
        matches!(self.departure, Some(Departure::Upgrade { .. }))
    }

    /// Whether it is time to [`leave`](Self::leave). A handover that cannot succeed is called off.
    pub(super) fn is_leaving_now(&mut self) -> bool {
        let is_ready = self.replication.is_ready(&self.roles);
        match self.departure {
            None => false,
            Some(Departure::Shutdown { by }) => {
                !self.connections.need_tending() || Instant::now() >= by
            }
            Some(Departure::Handover { by, .. }) if is_ready => {
                self.replication.lag().is_zero() || Instant::now() >= by
            }
            Some(Departure::Upgrade { .. }) if self.replication.has_standby() => is_ready,
            Some(Departure::Handover { requester, .. } | Departure::Upgrade { requester }) => {
                self.refuse(requester, "the standby has failed, or did not get ready in time");
                false
            }
        }
    }

    /// Closes the gate and then the sockets, and tells the standby that they are its to rebuild.
    pub(super) fn leave(mut self) {
        self.stop_monitors();
        let Self { gate, connections, mut host, follower, departure, replica, .. } = self;
        // The kernel frees the tables faster than we would.
        std::mem::forget(replica);
        let cause = match departure {
            Some(Departure::Handover { .. }) => SwitchoverCause::Requested,
            Some(Departure::Upgrade { .. }) => SwitchoverCause::Upgrade,
            Some(Departure::Shutdown { .. }) | None => return,
        };
        drop(gate);
        drop(connections);
        follower.send(&mut host, &Reply::HandedOver(cause));
        tracing::info!("%HA-REDCON-5-SWITCHOVER : Handed the sessions to the standby ({cause})");
        let deadline = Instant::now() + FAREWELL;
        while host.roles.is_some_and(|roles| roles.active == Some(host.me))
            && Instant::now() < deadline
        {
            if !host.hear_sysdb() && host.wait(Some(deadline)).is_err() {
                break;
            }
        }
    }

    /// After a panic, gives the standby the entries that led up to it, so that it can find the
    /// cause.
    pub(super) fn leave_after_panic(mut self) {
        self.gate = None;
        self.post_with_checksum(None);
        let deadline = Instant::now() + FAREWELL;
        while self.replication.progress().is_some_and(|(held, _)| held < self.replication.sent)
            && Instant::now() < deadline
        {
            match self.host.server.try_recv() {
                Some((client, ipc::speaker::Request::Progress { held, applied })) => {
                    self.note_progress(client, held, applied)
                }
                Some(_) => {}
                None => _ = self.host.wait(Some(deadline)),
            }
        }
        std::mem::forget(self.replica);
    }
}
