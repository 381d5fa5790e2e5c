//! Two speakers, three peers and raft on virtual time, through crashes, partitions, wrong
//! suspicions, lost packets and commits. A replaced active is never fenced: it runs on, with the
//! peers in reach, until it hears the news.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use bgp_speaker::{ConnectionId, Time};
use bgp_wire::Asn;
use fastrand::Rng;
use ipc::roles::{Proposal, RoleChange, Roles, SpeakerId};
use ipc::sysdb::RunningConfig;
use oper::Node;

use super::peer::Peer;
use super::speaker::Speaker;
use super::speaker_id;
use crate::journal::{Entry, PostIt};
use crate::{Replica, snapshot};

const PEERS: std::ops::RangeInclusive<u8> = 1..=3;
const LOCAL_AS: Asn = Asn(64500);
const STEPS: usize = 3000;

/// Each commit changes how often our AS is prepended, and so every route at every peer.
fn configuration(commit: u64) -> RunningConfig {
    let mut text = format!(
        "route-policy OUT\n prepend as-path {LOCAL_AS} {}\nend-policy\nrouter bgp {LOCAL_AS}\n bgp router-id 10.0.0.254\n \
         bgp unsafe-ebgp-policy\n timers bgp 1 600\n address-family ipv4 unicast\n",
        1 + commit % 3
    );
    for n in PEERS {
        text += &format!(
            " neighbor 10.0.0.{n}\n  remote-as {n}\n  ebgp-multihop\n  advertisement-interval 0\n  \
             address-family ipv4 unicast\n   route-policy OUT out\n"
        );
    }
    RunningConfig { commit, text }
}

struct Rp {
    id: SpeakerId,
    known: Roles,
    role: Role,
    /// From raft and from the other RP.
    is_cut_off: bool,
}

enum Role {
    Standby(Option<Box<Follower>>),
    Active(Box<Speaker>),
}

struct Follower {
    of: SpeakerId,
    since_epoch: u64,
    replica: Replica,
    held: u64,
    on_link: VecDeque<PostIt>,
}

struct World {
    random: Rng,
    /// Whether segments wait for the standby.
    has_gate: bool,
    start: Instant,
    now: Time,
    roles: Roles,
    proposals: Vec<Proposal>,
    commit: u64,
    rps: [Rp; 2],
    peers: Vec<Peer>,
    takeovers: usize,
}

impl Rp {
    fn start(node: Node, run: u32) -> Self {
        Self {
            id: speaker_id(node, run),
            known: Roles::default(),
            role: Role::Standby(None),
            is_cut_off: false,
        }
    }

    /// Its copy of the connections, and the epoch in which they were made.
    fn replica(&self) -> Option<(&Replica, u64)> {
        match &self.role {
            Role::Active(speaker) => Some((&speaker.replica, speaker.since_epoch)),
            Role::Standby(follower) => follower.as_ref().map(|it| (&it.replica, it.since_epoch)),
        }
    }
}

impl World {
    fn disturb(&mut self) {
        let rp = &mut self.rps[self.random.usize(..2)];
        match self.random.u16(..1000) {
            0..3 => *rp = Rp::start(rp.id.node, rp.id.process.pid + 1),
            3..6 => rp.is_cut_off = true,
            6..30 => rp.is_cut_off = false,
            30..35 => self.commit += 1,
            35..45 => match &mut rp.role {
                Role::Active(speaker) => speaker.replication.dismiss(),
                Role::Standby(_) => {
                    self.proposals.push(rp.known.propose(rp.id, RoleChange::TakeOver))
                }
            },
            45..400 => self
                .random
                .choice(&mut self.peers)
                .into_iter()
                .for_each(|peer| peer.churn(&mut self.random)),
            _ => {}
        }
    }

    fn step(&mut self) -> anyhow::Result<()> {
        self.now = self.now + Duration::from_millis(self.random.u64(..10));
        let at = self.random.usize(..2);
        match self.random.u8(..6) {
            0 => self.commit_a_proposal(),
            1 if !self.rps[at].is_cut_off => self.hear_roles(at),
            _ if matches!(self.rps[at].role, Role::Active(_)) => self.run_active(at)?,
            _ => self.run_standby(at)?,
        }
        self.check_heirs()
    }

    fn commit_a_proposal(&mut self) {
        let proposal = self.random.choice(&self.proposals);
        self.roles = proposal.and_then(|&it| self.roles.after(it)).unwrap_or(self.roles);
        self.proposals.drain(..self.proposals.len().saturating_sub(8));
    }

    fn hear_roles(&mut self, at: usize) {
        let rp = &mut self.rps[at];
        let was_vouched_for = std::mem::replace(&mut rp.known, self.roles).standby == Some(rp.id);
        match (&mut rp.role, self.roles.active == Some(rp.id)) {
            (Role::Active(_), false) => *rp = Rp::start(rp.id.node, rp.id.process.pid + 1),
            (Role::Standby(follower), true) => {
                let speaker = match follower.take().filter(|_| was_vouched_for) {
                    Some(follower) => {
                        self.takeovers += 1;
                        Speaker::new(follower.replica, follower.since_epoch, self.now)
                    }
                    None => {
                        self.peers = PEERS.map(|n| Peer::connect(n, self.roles.epoch)).collect();
                        let mut speaker = Speaker::new(
                            Replica::new(self.random.u64(..)),
                            self.roles.epoch,
                            self.now,
                        );
                        speaker.record(Entry::Commit(configuration(self.commit)));
                        for (id, peer) in (0..).zip(&self.peers) {
                            speaker.record(Entry::Opened(ConnectionId(id), peer.handshake()));
                        }
                        speaker
                    }
                };
                rp.role = Role::Active(Box::new(speaker));
            }
            _ => {}
        }
    }

    fn run_active(&mut self, at: usize) -> anyhow::Result<()> {
        let [rp, other] = self.rps.get_disjoint_mut([at, 1 - at])?;
        let Role::Active(speaker) = &mut rp.role else { return Ok(()) };
        let instant = self.start + (self.now - Time(0));
        if !rp.is_cut_off && speaker.replica.commit < Some(self.commit) {
            speaker.record(Entry::Commit(configuration(self.commit)));
        }
        let is_connected = self.peers.iter().all(|peer| peer.since_epoch == speaker.since_epoch);
        let peers = if is_connected { &mut self.peers[..] } else { &mut [] };
        let post_it = speaker.turn(peers, &mut self.random, self.now, instant);

        let has_link = !rp.is_cut_off && !other.is_cut_off;
        match &mut other.role {
            Role::Standby(Some(follower))
                if speaker.replication.has_standby() && follower.of == rp.id =>
            {
                follower.on_link.push_back(post_it);
                if has_link {
                    speaker.replication.note_progress(follower.held, follower.held, instant);
                }
            }
            Role::Standby(follower)
                if has_link
                    && !speaker.replication.has_standby()
                    && !speaker.replication.is_bound(&rp.known) =>
            {
                let mut bytes = Vec::new();
                snapshot::write(&speaker.replica, &mut bytes)?;
                let replica = snapshot::load(&bytes)?;
                speaker.replication.admit(other.id, None, instant);
                let (since_epoch, held) = (speaker.since_epoch, speaker.replication.sent);
                *follower = Some(Box::new(Follower {
                    of: rp.id,
                    since_epoch,
                    replica,
                    held,
                    on_link: VecDeque::new(),
                }));
            }
            _ => {}
        }
        if speaker.replication.deadline().is_some_and(|deadline| deadline <= instant) {
            speaker.replication.dismiss();
        }
        let change = speaker.replication.role_change(&rp.known).filter(|_| !rp.is_cut_off);
        self.proposals.extend(change.map(|change| rp.known.propose(rp.id, change)));

        let cleared = if self.has_gate { speaker.replication.cleared(&rp.known) } else { u64::MAX };
        let mut arrivals =
            speaker.release(cleared).filter(|_| is_connected && self.random.u8(..10) > 0);
        arrivals.try_for_each(|(peer, packet)| peers[peer].receive(&packet))
    }

    fn run_standby(&mut self, at: usize) -> anyhow::Result<()> {
        let [rp, other] = self.rps.get_disjoint_mut([at, 1 - at])?;
        let Role::Standby(follower) = &mut rp.role else { return Ok(()) };
        if rp.is_cut_off {
            return Ok(());
        }
        if let Some(follower) =
            follower.as_mut().filter(|it| it.of == other.id && !other.is_cut_off)
        {
            for post_it in
                follower.on_link.drain(..self.random.usize(..4).min(follower.on_link.len()))
            {
                post_it.entries.iter().for_each(|entry| follower.replica.replay(entry, drop));
                follower.held += 1;
                ensure!(
                    post_it.checksum == Some(follower.replica.checksum()),
                    "the audit has failed"
                );
            }
        }
        let Roles { active, standby, .. } = rp.known;
        if standby == Some(rp.id) && (active != Some(other.id) || other.is_cut_off) {
            self.proposals.push(rp.known.propose(rp.id, RoleChange::TakeOver));
        } else if ![active, standby].contains(&Some(other.id)) {
            self.proposals.push(rp.known.propose(rp.id, RoleChange::ColdStart));
        }
        Ok(())
    }

    /// Whoever has the sessions, or the right to take them, knows all that any peer was told.
    fn check_heirs(&self) -> anyhow::Result<()> {
        let is_heir = |rp: &&Rp| {
            let has_sessions =
                matches!(rp.role, Role::Active(_)) || rp.known.standby == Some(rp.id);
            self.roles.standby == Some(rp.id) || (self.roles.active == Some(rp.id) && has_sessions)
        };
        for (replica, since_epoch) in self.rps.iter().filter(is_heir).filter_map(Rp::replica) {
            for (peer, stream) in self
                .peers
                .iter()
                .zip(replica.streams.values())
                .filter(|it| it.0.since_epoch == since_epoch)
            {
                ensure!(
                    stream.received >= peer.acknowledged,
                    "an heir lacks bytes that were acknowledged"
                );
                ensure!(
                    stream.marks.let_out >= peer.received.len() as u64,
                    "an heir lacks bytes that were sent"
                );
            }
        }
        Ok(())
    }

    fn tables_are_exact(&self) -> bool {
        self.peers.iter().all(|peer| {
            let others = self.peers.iter().filter(|other| other.number != peer.number);
            let expected =
                others.flat_map(|other| other.announced.clone()).map(|(prefix, mut path)| {
                    (0..2 + self.commit % 3).for_each(|_| path.prepend(LOCAL_AS));
                    (prefix, path)
                });
            expected.eq(peer.heard.clone())
        })
    }
}

/// Returns the number of takeovers.
fn simulate(seed: u64, has_gate: bool) -> anyhow::Result<usize> {
    let mut world = World {
        random: Rng::with_seed(seed),
        has_gate,
        start: Instant::now(),
        now: Time(0),
        roles: Roles::default(),
        proposals: Vec::new(),
        commit: 1,
        rps: [Rp::start(Node::Rp0, 0), Rp::start(Node::Rp1, 0)],
        peers: Vec::new(),
        takeovers: 0,
    };
    for step in 0..STEPS {
        world.disturb();
        world.step().with_context(|| format!("seed {seed}, step {step}"))?;
    }
    world.rps.iter_mut().for_each(|rp| rp.is_cut_off = false);
    (0..STEPS).try_for_each(|_| world.step()).with_context(|| format!("seed {seed}, healing"))?;
    let actives = world.rps.iter().filter(|rp| matches!(rp.role, Role::Active(_))).count();
    ensure!(
        actives == 1 && world.roles.standby.is_some(),
        "seed {seed}: the router has not healed"
    );
    ensure!(world.tables_are_exact(), "seed {seed}: a peer has a wrong route");
    Ok(world.takeovers)
}

/// `SIMULATION_SEEDS` makes it longer.
#[test]
fn no_peer_is_ever_contradicted() -> anyhow::Result<()> {
    let seeds = std::env::var("SIMULATION_SEEDS").map_or(Ok(40), |seeds| seeds.parse())?;
    let takeovers = (0..seeds).map(|seed| simulate(seed, true)).sum::<anyhow::Result<usize>>()?;
    println!("{takeovers} takeovers");
    ensure!(takeovers as u64 > 3 * seeds);
    Ok(())
}

#[test]
fn without_the_gate_the_check_fails() {
    for seed in 0..5 {
        let error = simulate(seed, false).unwrap_err();
        assert!(error.root_cause().to_string().starts_with("an heir lacks bytes"), "{error:#}");
    }
}
