//! When a standby asks for the active role. Asking too soon is never unsafe, since raft decides
//! and the gate holds; it only costs a switchover, or sessions that were in fact still alive.

use std::time::{Duration, Instant};

use ipc::roles::{RoleChange, Roles, SpeakerId};
use oper::Node;

/// When the router starts, rp1 gives rp0 this long to become active.
const RP0_HEAD_START: Duration = Duration::from_secs(2);
/// A speaker on another host that has been unreachable for so long is taken for dead.
const PRESUMED_DEAD_AFTER: Duration = Duration::from_secs(5);

/// What we know of the other RP's speaker.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Partner {
    Unreachable {
        since: Instant,
    },
    /// It answers, and has not said that it is a standby too.
    Reachable,
    NotActive(SpeakerId),
    /// It has closed its sockets for us.
    HandedOver,
}

pub(crate) struct Claimant {
    me: SpeakerId,
    is_distributed: bool,
    first_heard: Option<Instant>,
    has_seen_active: bool,
}

impl Claimant {
    pub fn new(me: SpeakerId, is_distributed: bool) -> Self {
        Self { me, is_distributed, first_heard: None, has_seen_active: false }
    }

    pub fn note_active_seen(&mut self) {
        self.has_seen_active = true;
    }

    pub fn choose(
        &mut self,
        roles: &Roles,
        partner: Partner,
        has_replica: bool,
        now: Instant,
    ) -> Option<RoleChange> {
        let [active_lives, standby_lives] = [roles.active, roles.standby]
            .map(|it| it.is_some_and(|it| self.lives(it, partner, now)));
        if roles.standby == Some(self.me) && has_replica {
            return (partner != Partner::Reachable).then_some(RoleChange::TakeOver);
        }
        self.has_seen_active |= active_lives;
        let has_waited = now >= *self.first_heard.get_or_insert(now) + RP0_HEAD_START;
        let is_our_turn = self.me.node == Node::Rp0 || self.has_seen_active || has_waited;
        (is_our_turn && !active_lives && !standby_lives).then_some(RoleChange::ColdStart)
    }

    /// Whether a speaker other than us may still hold sessions.
    fn lives(&self, speaker: SpeakerId, partner: Partner, now: Instant) -> bool {
        match partner {
            // A node runs one speaker at a time.
            _ if speaker.node == self.me.node => false,
            _ if !self.is_distributed => speaker.process.is_running(),
            Partner::Unreachable { since } => now < since + PRESUMED_DEAD_AFTER,
            Partner::NotActive(present) => present == speaker,
            Partner::Reachable | Partner::HandedOver => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use ipc::roles::ProcessId;

    use super::*;

    #[test]
    fn across_hosts_a_cold_start_waits_for_proof_or_a_long_silence() {
        let speaker = |node, pid| SpeakerId { node, process: ProcessId::of(pid).unwrap() };
        let (me, old, new) =
            (speaker(Node::Rp0, 1), speaker(Node::Rp1, 1), speaker(Node::Rp1, std::process::id()));
        let (roles, since) = (Roles { active: Some(old), ..Roles::default() }, Instant::now());
        let choose = |roles: &Roles, partner, after| {
            Claimant::new(me, true).choose(roles, partner, true, since + after)
        };
        let (lost, at_once) = (Partner::Unreachable { since }, Duration::ZERO);

        assert_eq!(choose(&roles, lost, at_once), None);
        assert_eq!(
            choose(&roles, Partner::NotActive(old), at_once),
            None,
            "it has yet to hear of its role"
        );
        assert_eq!(choose(&roles, Partner::NotActive(new), at_once), Some(RoleChange::ColdStart));
        assert_eq!(choose(&roles, lost, PRESUMED_DEAD_AFTER), Some(RoleChange::ColdStart));

        let vouched = Roles { standby: Some(me), ..roles };
        assert_eq!(choose(&vouched, Partner::Reachable, at_once), None);
        assert_eq!(choose(&vouched, lost, at_once), Some(RoleChange::TakeOver));
    }
}
