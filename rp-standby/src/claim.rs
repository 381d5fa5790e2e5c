//! When a standby asks for the active role. Asking too soon is never unsafe, since raft decides
//! and the gate holds; it only costs a switchover, or sessions that were in fact still alive.

use std::time::{Duration, Instant};

use ipc::roles::{RoleChange, Roles, SpeakerId};
use oper::Node;

/// When the router starts, rp1 gives rp0 this long to become active.
const RP0_HEAD_START: Duration = Duration::from_secs(2);
/// A speaker on another host is challenged once it has been unreachable for so long,
const CHALLENGE_AFTER: Duration = Duration::from_secs(2);
/// and taken for dead if it then leaves the roles unchanged for so long.
const TIME_TO_ANSWER: Duration = Duration::from_secs(3);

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
    /// A revision of the roles, and when we first looked at it.
    revision_seen: Option<(u64, Instant)>,
}

impl Claimant {
    pub fn new(me: SpeakerId, is_distributed: bool) -> Self {
        Self { me, is_distributed, first_heard: None, has_seen_active: false, revision_seen: None }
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
        let [active_lives, standby_lives] =
            [roles.active, roles.standby].map(|it| it.is_some_and(|it| self.lives(it, partner)));
        if roles.standby == Some(self.me) && has_replica {
            return (partner != Partner::Reachable).then_some(RoleChange::TakeOver);
        }
        self.has_seen_active |= active_lives;
        if let Partner::Unreachable { since } = partner
            && self.is_distributed
            && (active_lives || standby_lives)
        {
            return self.challenge(roles, since, now);
        }
        let has_waited = now >= *self.first_heard.get_or_insert(now) + RP0_HEAD_START;
        let is_our_turn = self.me.node == Node::Rp0 || self.has_seen_active || has_waited;
        (is_our_turn && !active_lives && !standby_lives).then_some(RoleChange::ColdStart)
    }

    /// Silence proves nothing, since the fault may be ours, or lie only between the two of us. So
    /// we ask through the quorum, and an answer makes our cold start void even if we miss it.
    fn challenge(&mut self, roles: &Roles, lost: Instant, now: Instant) -> Option<RoleChange> {
        self.revision_seen.take_if(|(revision, _)| *revision != roles.revision);
        let (_, seen) = *self.revision_seen.get_or_insert((roles.revision, now));
        let (wait, change) = match roles.challenged {
            false => (CHALLENGE_AFTER, RoleChange::Challenge),
            true => (TIME_TO_ANSWER, RoleChange::ColdStart),
        };
        (now >= seen.max(lost) + wait).then_some(change)
    }

    /// Whether a speaker other than us may still hold sessions.
    fn lives(&self, speaker: SpeakerId, partner: Partner) -> bool {
        match partner {
            // A node runs one speaker at a time.
            _ if speaker.node == self.me.node => false,
            _ if !self.is_distributed => speaker.process.is_running(),
            Partner::NotActive(present) => present == speaker,
            Partner::Unreachable { .. } | Partner::Reachable | Partner::HandedOver => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use ipc::roles::ProcessId;

    use super::*;

    #[test]
    fn across_hosts_a_cold_start_waits_for_proof_or_an_unanswered_challenge() {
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

        let (mut claimant, long) = (Claimant::new(me, true), Duration::from_secs(60));
        let mut wait = |roles: &Roles, from| {
            assert_eq!(claimant.choose(roles, lost, false, from), None);
            roles.propose(me, claimant.choose(roles, lost, false, from + long).unwrap())
        };
        let challenged = roles.after(wait(&roles, since)).unwrap();
        assert_eq!((challenged.active, challenged.challenged), (Some(old), true));
        let cold_start = wait(&challenged, since + long);
        assert_eq!(challenged.after(cold_start).unwrap().active, Some(me));
        let answered = challenged.after(challenged.propose(old, RoleChange::StandbyOutOfStep));
        assert_eq!(answered.unwrap().after(cold_start), None);

        let vouched = Roles { standby: Some(me), ..roles };
        assert_eq!(choose(&vouched, Partner::Reachable, at_once), None);
        assert_eq!(choose(&vouched, lost, at_once), Some(RoleChange::TakeOver));
    }
}
