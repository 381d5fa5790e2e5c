//! Who leads, and when to hold an election.
//!
//! A dead leader shows at once, as a closed link, and a frozen one as soon as it lets a role change
//! wait. So raft's timeouts can be long, which keeps an idle member quiet and a busy machine free
//! of elections. The line card leads when it can, and the active RP only when it must, so that a
//! takeover needs no election.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use oper::Node;
use raft::{INVALID_ID, RawNode, StateRole};

use crate::image::{Image, node_of, raft_id};

/// Best first. rp0 is last since it is usually the active RP.
const PREFERENCE: [Node; 3] = [Node::Lc0, Node::Rp1, Node::Rp0];
/// How long a member leaves the election to a better one, if the leader has died.
const DEFERENCE: Duration = Duration::from_millis(100);
/// The same at its own start, when the better one may be starting too.
const DEFERENCE_AT_START: Duration = Duration::from_millis(400);
/// A bid fails if the voter has not yet noticed the leader's death, so it is repeated.
const BID_INTERVAL: Duration = Duration::from_millis(20);
const BIDS: u32 = 10;
/// How long the leader may stay silent on a role change, for which sessions are waiting.
const ANSWER_TIME: Duration = Duration::from_millis(50);
/// For how many ticks running a member must have answered before the lead is handed to it.
const STEADY_TICKS: u32 = 3;
/// After how many ticks a handover is given up, since no proposal is taken during one.
const HANDOVER_TICKS: u32 = 2;

/// The ticks of silence after which a member will vote for another, and a leader steps down.
pub const LEASE_TICKS: usize = 4;

/// The ticks of silence after which `node` stands. They differ, so that votes do not split.
pub fn election_ticks(node: Node) -> usize {
    LEASE_TICKS + PREFERENCE.iter().take_while(|&&better| better != node).count()
}

#[derive(Default)]
struct Peer {
    linked: bool,
    heard_this_tick: bool,
    steady_ticks: u32,
}

/// Pre-votes sent ahead of raft's timeout. They disturb nobody, and stop when a term begins.
struct Bidding {
    next: Instant,
    left: u32,
    /// The term to be ended, once the first bid or the leader's death has fixed it.
    term: Option<u64>,
}

/// A role change has been sent to every member, so the leader should be heard from.
#[derive(Clone, Copy)]
enum Expectation {
    New,
    By(Instant),
}

pub struct Leadership {
    node: Node,
    peers: BTreeMap<Node, Peer>,
    bidding: Option<Bidding>,
    expectation: Option<Expectation>,
    handover_ticks: u32,
    led: bool,
}

impl Leadership {
    pub fn new(node: Node, now: Instant) -> Self {
        let next = if node == PREFERENCE[0] { now } else { now + DEFERENCE_AT_START };
        let others = Node::ALL.into_iter().filter(|&other| other != node);
        Self {
            node,
            peers: others.map(|other| (other, Peer::default())).collect(),
            bidding: Some(Bidding { next, left: BIDS, term: None }),
            expectation: None,
            handover_ticks: 0,
            led: false,
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.expectation {
            Some(Expectation::By(deadline)) if self.bidding.is_none() => Some(deadline),
            _ => self.bidding.as_ref().map(|bidding| bidding.next),
        }
    }

    pub fn expect_leader(&mut self) {
        self.expectation = Some(Expectation::New);
    }

    pub fn expect_nothing(&mut self) {
        self.expectation = None;
    }

    pub fn heard(&mut self, from: Node, is_leader: bool) {
        self.expectation.take_if(|_| is_leader);
        self.peers.entry(from).and_modify(|peer| peer.heard_this_tick = true);
    }

    pub fn link_changed(&mut self, raft: &mut RawNode<Image>, peer: Node, up: bool, now: Instant) {
        self.peers.insert(peer, Peer { linked: up, ..Peer::default() });
        raft.report_unreachable(raft_id(peer));
        raft.ping();
        let core = &mut raft.raft;
        if !up && core.lead_transferee == Some(raft_id(peer)) {
            core.abort_leader_transfer();
        }
        if !up && core.leader_id == raft_id(peer) {
            self.give_up_on_leader(raft, now);
        } else {
            self.stand_if_leaderless(raft, None, now);
        }
    }

    fn give_up_on_leader(&mut self, raft: &mut RawNode<Image>, now: Instant) {
        let core = &mut raft.raft;
        let lost = node_of(core.leader_id);
        // This ends the lease, under which we would ignore the other survivor's bid.
        core.become_follower(core.term, INVALID_ID);
        self.bidding = None;
        self.stand_if_leaderless(raft, lost, now);
    }

    fn stand_if_leaderless(&mut self, raft: &RawNode<Image>, lost: Option<Node>, now: Instant) {
        let core = &raft.raft;
        if core.leader_id == INVALID_ID && self.bidding.is_none() {
            let mut better = PREFERENCE.iter().take_while(|&&other| other != self.node);
            let defers = better.any(|other| self.peers[other].linked && Some(*other) != lost);
            let next = if defers { now + DEFERENCE } else { now };
            self.bidding = Some(Bidding { next, left: BIDS, term: Some(core.term) });
        }
    }

    pub fn tick(&mut self, raft: &mut RawNode<Image>) {
        for peer in self.peers.values_mut() {
            let is_steady = std::mem::take(&mut peer.heard_this_tick) && peer.linked;
            peer.steady_ticks = if is_steady { peer.steady_ticks.saturating_add(1) } else { 0 };
        }
        self.handover_ticks += 1;
        if self.handover_ticks >= HANDOVER_TICKS {
            raft.raft.abort_leader_transfer();
        }
    }

    pub fn advance(&mut self, raft: &mut RawNode<Image>, active: Option<Node>, now: Instant) {
        let leads = raft.raft.state == StateRole::Leader;
        if leads && !self.led {
            tracing::info!("%SYSDB-RAFT-6-LEADER : Leading in term {}", raft.raft.term);
        }
        self.led = leads;
        match self.expectation.take().filter(|_| !leads && raft.raft.leader_id != INVALID_ID) {
            Some(Expectation::New) => self.expectation = Some(Expectation::By(now + ANSWER_TIME)),
            Some(Expectation::By(deadline)) if deadline <= now => self.give_up_on_leader(raft, now),
            pending => self.expectation = pending,
        }
        self.bid(raft, now);
        if leads && raft.raft.lead_transferee.is_none() {
            self.hand_over(raft, active);
        }
    }

    fn bid(&mut self, raft: &mut RawNode<Image>, now: Instant) {
        let Some(bidding) = self.bidding.take_if(|bidding| bidding.next <= now) else { return };
        let core = &raft.raft;
        let term = bidding.term.unwrap_or(core.term);
        if core.leader_id == INVALID_ID && core.term == term && core.state != StateRole::Candidate {
            let _ = raft.campaign();
            let left = bidding.left - 1;
            let next = Bidding { next: now + BID_INTERVAL, left, term: Some(term) };
            self.bidding = (left > 0).then_some(next);
        }
    }

    fn hand_over(&mut self, raft: &mut RawNode<Image>, active: Option<Node>) {
        let is_fit = |node: Node| {
            let progress = raft.raft.prs().get(raft_id(node));
            self.peers[&node].steady_ticks >= STEADY_TICKS
                && progress.is_some_and(|it| it.matched == raft.raft.raft_log.last_index())
        };
        let mut candidates = PREFERENCE.into_iter().filter(|&node| Some(node) != active);
        let best = candidates.find(|&node| node == self.node || is_fit(node));
        if let Some(best) = best.filter(|&best| best != self.node) {
            raft.transfer_leader(raft_id(best));
            self.handover_ticks = 0;
            self.peers.entry(best).and_modify(|peer| peer.steady_ticks = 0);
        }
    }
}
