//! Three members through commits and faults, on virtual time.

use std::collections::BTreeMap;

use ipc::roles::{ProcessId, RoleChange, Roles, SpeakerId};
use ipc::sysdb::{Answer, CommitId, CommitInfo, Order, Refusal, Ticket};

use super::simulation::{Client, Cluster};
use super::*;

const WATCHER: Client = 1;
const OPERATOR: Client = 2;

fn settled() -> Cluster {
    let mut cluster = Cluster::new();
    cluster.within(10, Cluster::agrees);
    cluster.run(1000);
    cluster
}

fn commit(ticket: Ticket, base: CommitId) -> Request {
    let commit = Commit { base, text: ticket.to_string(), info: Default::default() };
    Request::Order(ticket, Order::Commit(commit))
}

fn cold_start(node: Node) -> Request {
    let speaker = SpeakerId { node, process: ProcessId::current().unwrap() };
    Request::ChangeRoles(Roles::default().propose(speaker, RoleChange::ColdStart))
}

fn heard_of_active(cluster: &Cluster) -> bool {
    let mut replies = cluster.replies.iter();
    replies.any(|it| matches!(it, (WATCHER, Reply::Change(Change::Roles(Roles { epoch: 1, .. })))))
}

#[test]
fn the_line_card_leads_at_once_and_an_idle_cluster_only_beats() {
    let mut cluster = settled();
    cluster.messages_sent = 0;
    cluster.run(10_000);
    assert_eq!(cluster.leader(), Some(Node::Lc0));
    assert_eq!(cluster.members[&Node::Lc0].state.term, 1);
    assert_eq!(cluster.messages_sent, 4 * 10_000 / TICK.as_millis() as usize);
}

#[test]
fn on_one_host_an_idle_cluster_is_silent_and_wakes_for_business() {
    let expect_rest = |cluster: &mut Cluster| {
        cluster.run(8000);
        cluster.messages_sent = 0;
        cluster.run(5000);
        assert!(cluster.messages_sent == 0 && cluster.agrees());
    };
    let mut cluster = Cluster::on_one_host();
    cluster.request(WATCHER, &Request::Watch);
    expect_rest(&mut cluster);

    // One follower's business is no cause for an election.
    let follower = cluster.members.get_mut(&Node::Rp1).unwrap();
    follower.handle(WATCHER, Request::Taken(0)).unwrap();
    for _ in 0..4000 {
        cluster.step();
        assert_eq!(cluster.members[&Node::Rp1].raft.raft.leader_id, raft_id(Node::Lc0));
    }

    cluster.frozen.insert(Node::Lc0);
    cluster.request(WATCHER, &cold_start(Node::Rp0));
    cluster.within(100, heard_of_active);
    cluster.kill(Node::Lc0);
    cluster.run(8000);
    cluster.start(Node::Lc0);
    expect_rest(&mut cluster);
    assert_eq!(cluster.leader(), Some(Node::Lc0));
}

#[test]
fn a_repeated_proposal_is_logged_once_and_takes_one_round_trip() {
    let mut cluster = settled();
    cluster.request(WATCHER, &Request::Watch);
    cluster.run(10);
    for _ in 0..3 {
        cluster.request(WATCHER, &cold_start(Node::Rp0));
        cluster.step();
    }
    assert!(heard_of_active(&cluster));
    cluster.run(10);
    assert_eq!(cluster.members[&Node::Lc0].state.index, 2);
}

#[test]
fn a_proposal_outlives_the_leader() {
    let mut cluster = settled();
    cluster.request(WATCHER, &Request::Watch);
    cluster.run(10);
    cluster.kill(Node::Lc0);
    cluster.request(WATCHER, &cold_start(Node::Rp0));
    cluster.within(20, heard_of_active);
}

#[test]
fn a_proposal_does_not_wait_long_for_a_frozen_leader() {
    let mut cluster = settled();
    cluster.request(WATCHER, &Request::Watch);
    cluster.run(10);
    cluster.frozen.insert(Node::Lc0);
    cluster.request(WATCHER, &cold_start(Node::Rp0));
    cluster.within(100, heard_of_active);
}

#[test]
fn a_survivor_with_the_longer_log_soon_leads() {
    let mut cluster = settled();
    cluster.cut_off.insert(Node::Rp1);
    cluster.request(OPERATOR, &commit(1, 0));
    cluster.run(10);
    cluster.cut_off.clear();
    cluster.kill(Node::Lc0);
    cluster.within(150, |cluster| cluster.leader() == Some(Node::Rp0));
}

#[test]
fn the_lead_leaves_the_active_rp_and_returns_to_the_line_card() {
    let mut cluster = settled();
    cluster.kill(Node::Lc0);
    cluster.within(20, |cluster| cluster.leader() == Some(Node::Rp1));
    cluster.request(WATCHER, &cold_start(Node::Rp1));
    cluster.within(1000, |cluster| cluster.leader() == Some(Node::Rp0));
    cluster.start(Node::Lc0);
    cluster.within(1000, |cluster| cluster.leader() == Some(Node::Lc0));
}

#[test]
fn a_frozen_leader_is_replaced_but_a_starved_one_is_not() {
    let mut cluster = settled();
    for node in Node::ALL.repeat(5) {
        cluster.frozen.insert(node);
        cluster.run(500);
        cluster.frozen.clear();
        cluster.run(10);
    }
    assert_eq!(cluster.members[&Node::Lc0].raft.raft.term, 1);
    cluster.frozen.insert(Node::Lc0);
    cluster.within(1200, |cluster| cluster.leader() == Some(Node::Rp1));
}

#[test]
fn watchers_hear_of_a_commit_before_the_committer() {
    let mut cluster = settled();
    cluster.request(WATCHER, &Request::Watch);
    cluster.run(10);
    cluster.replies.clear();
    cluster.request(OPERATOR, &commit(7, 0));
    cluster.run(10);
    assert!(matches!(
        cluster.replies[..2],
        [
            (WATCHER, Reply::Change(Change::Running(_))),
            (OPERATOR, Reply::Answer(7, Answer::Outcome(Ok(1))))
        ]
    ));
}

#[test]
fn a_deposed_leader_confirms_nothing_and_tells_a_new_watcher_nothing() {
    let mut cluster = settled();
    cluster.cut_off.insert(Node::Lc0);
    let stale = cluster.members.get_mut(&Node::Lc0).unwrap();
    stale.handle(WATCHER, Request::Watch).unwrap();
    stale.handle(OPERATOR, Request::Locate(1)).unwrap();
    cluster.run(3000);
    assert!(matches!(
        cluster.replies[..],
        [(OPERATOR, Reply::Position(1, Position { confirmed: false, .. }))]
    ));
    cluster.request(WATCHER, &cold_start(Node::Rp0));
    cluster.cut_off.clear();
    cluster.within(1000, heard_of_active);
}

#[test]
fn the_log_compacts_and_a_member_that_missed_it_gets_a_snapshot() {
    let mut cluster = settled();
    cluster.kill(Node::Rp0);
    for base in 0..400 {
        cluster.request(OPERATOR, &commit(base, base));
        cluster.run(4);
    }
    cluster.run(200);
    assert!(cluster.members[&Node::Lc0].io.disk.entries.len() < COMPACT_ENTRIES);
    cluster.start(Node::Rp0);
    cluster.within(1000, Cluster::agrees);
    assert_eq!(cluster.members[&Node::Rp0].state.last_commit(), 400);
}

#[test]
fn a_rebuilt_member_remembers_the_commit_that_it_made_a_quorum_for() {
    let mut cluster = settled();
    cluster.cut_off.insert(Node::Rp1);
    cluster.request(OPERATOR, &commit(7, 0));
    cluster.run(10);
    cluster.rebuild(Node::Rp0);
    cluster.kill(Node::Lc0);
    cluster.cut_off.clear();
    cluster.within(2000, Cluster::agrees);
    assert_eq!(cluster.members[&Node::Rp1].state.running().text, "7");
}

#[test]
fn a_store_that_went_back_in_time_is_noticed() {
    let mut cluster = settled();
    let old = cluster.members[&Node::Rp0].io.disk.clone();
    let mut member =
        Member::new(Node::Rp0, old, simulation::FakeIo::default(), 9, cluster.now).unwrap();
    cluster.request(OPERATOR, &commit(7, 0));
    cluster.run(10);
    let heartbeat = Message {
        msg_type: MessageType::MsgHeartbeat,
        from: raft_id(Node::Lc0),
        term: 1,
        commit: cluster.members[&Node::Lc0].state.index,
        ..Default::default()
    };
    let outcome = member.handle(0, Request::Raft(heartbeat.write_to_bytes().unwrap().into()));
    assert!(outcome.unwrap_err().is::<Amnesia>());
}

/// Of ten seconds, from the first second on.
fn on_trial() -> Cluster {
    let mut cluster = settled();
    let info = CommitInfo { session: 5, time: 1, trial_seconds: Some(10), ..Default::default() };
    let commit = Commit { base: 0, text: "risky".into(), info };
    cluster.request(OPERATOR, &Request::Order(1, Order::Commit(commit)));
    cluster.run(10);
    cluster
}

fn running_text(cluster: &Cluster) -> String {
    cluster.members[&Node::Lc0].state.running().text
}

#[test]
fn a_trial_ends_on_time_however_often_all_members_restart() {
    let mut cluster = on_trial();
    for second in 1..=12 {
        Node::ALL.into_iter().for_each(|node| cluster.kill(node));
        Node::ALL.into_iter().for_each(|node| cluster.start(node));
        cluster.request(OPERATOR, &Request::Present(5));
        cluster.run(1000);
        assert!(second > 10 || running_text(&cluster) == "risky", "{second}");
    }
    assert_eq!(running_text(&cluster), "");
}

#[test]
fn a_trial_ends_early_when_its_session_falls_silent() {
    let mut cluster = on_trial();
    cluster.run(4000);
    assert_eq!(running_text(&cluster), "risky");
    cluster.within(1500, |cluster| running_text(cluster).is_empty());
}

#[test]
fn a_full_disk_refuses_a_new_commit_but_not_the_repeat_of_one() {
    let mut cluster = settled();
    cluster.request(OPERATOR, &commit(7, 0));
    cluster.run(10);
    cluster.members.get_mut(&Node::Lc0).unwrap().io.is_full = true;
    for (ticket, outcome) in [(8, Err(Refusal::DiskFull)), (7, Ok(1))] {
        cluster.request(OPERATOR, &commit(ticket, 0));
        cluster.run(10);
        let last = cluster.replies.pop();
        assert!(matches!(last, Some((_, Reply::Answer(_, Answer::Outcome(it)))) if it == outcome));
    }
}

#[test]
fn a_committer_can_wait_for_the_watchers() {
    let mut cluster = settled();
    cluster.request(WATCHER, &Request::Watch);
    cluster.run(10);
    cluster.request(OPERATOR, &Request::AwaitTaken(8, 1));
    let is_answered =
        |it: &Cluster| it.replies.iter().any(|it| matches!(it, (_, Reply::Answer(8, _))));
    cluster.run(1000);
    assert!(!is_answered(&cluster));
    cluster.request(WATCHER, &Request::Taken(1));
    cluster.within(2, is_answered);
}

fn break_something(cluster: &mut Cluster, random: &mut fastrand::Rng) {
    let node = Node::ALL[random.usize(..3)];
    match random.u8(..12) {
        0 => cluster.kill(node),
        1 => cluster.rebuild(node),
        2 => _ = cluster.frozen.insert(node),
        3 => _ = cluster.cut_off.insert(node),
        _ => heal(cluster, node),
    }
}

fn heal(cluster: &mut Cluster, node: Node) {
    cluster.frozen.remove(&node);
    cluster.cut_off.remove(&node);
    cluster.start(node);
}

#[test]
fn no_fault_loses_doubles_or_forks_an_acknowledged_commit() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut cluster = Cluster::new();
        let mut texts = BTreeMap::new();
        let mut acknowledged = 0;
        for _ in 0..1500 {
            if random.u8(..4) == 0 {
                break_something(&mut cluster, &mut random);
                cluster.request(WATCHER, &Request::Watch);
            }
            // One operator, who repeats each commit until it is acknowledged.
            cluster.request(OPERATOR, &commit(acknowledged, acknowledged));
            cluster.run(if random.u8(..20) == 0 { random.u32(..700) } else { random.u32(1..5) });
            for (_, reply) in cluster.replies.drain(..) {
                match reply {
                    Reply::Answer(ticket, answer) => {
                        assert_eq!(answer, Answer::Outcome(Ok(ticket + 1)), "seed {seed}");
                        acknowledged = acknowledged.max(ticket + 1);
                    }
                    Reply::Change(Change::Running(running)) => {
                        let first = texts.entry(running.commit).or_insert(running.text.clone());
                        assert_eq!(*first, running.text, "seed {seed}");
                    }
                    _ => {}
                }
            }
        }
        Node::ALL.into_iter().for_each(|node| heal(&mut cluster, node));
        cluster.run(3000);
        cluster.within(3000, |cluster| cluster.agrees() && cluster.leader() == Some(Node::Lc0));
        let last = cluster.members[&Node::Lc0].state.last_commit();
        assert!(acknowledged > 0 && last.abs_diff(acknowledged) <= 1, "seed {seed}");
        assert!(last >= acknowledged, "seed {seed}");
    }
}
