//! Real sysdb processes, with real links and disks. They need no privileges.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::Context;
use ipc::roles::{ProcessId, RoleChange, Roles, SpeakerId};
use ipc::sysdb::{
    Change, Commit, CommitId, CommitInfo, Refusal, Request, Store, StoreError, Sysdb, Watch,
};
use ipc::{Client, Event, Site};
use lab::eventually;
use oper::Node;

const PATIENCE: Duration = Duration::from_secs(60);

struct Members {
    folder: tempfile::TempDir,
    site: Site,
    running: BTreeMap<Node, Child>,
}

impl Members {
    fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join(Site::SOCKET_DIR)).unwrap();
        let site = Site::open(folder.path()).unwrap();
        let mut members = Self { folder, site, running: BTreeMap::new() };
        members.restart(&Node::ALL);
        Node::ALL.into_iter().for_each(|node| members.await_store(node));
        members
    }

    fn kill(&mut self, nodes: &[Node]) {
        let mut victims: Vec<_> = nodes.iter().filter_map(|it| self.running.remove(it)).collect();
        victims.iter_mut().for_each(|victim| victim.kill().unwrap());
        victims.iter_mut().for_each(|victim| _ = victim.wait().unwrap());
    }

    fn restart(&mut self, nodes: &[Node]) {
        self.kill(nodes);
        for &node in nodes {
            let mut command = Command::new(env!("CARGO_BIN_EXE_holdfast"));
            command.args(["process", "sysdb", node.name(), "--state-dir"]).arg(self.folder.path());
            self.running.insert(node, command.env("HOLDFAST_LOG", "error").spawn().unwrap());
        }
    }

    /// A member answers only once it has a store.
    fn await_store(&self, node: Node) {
        let mut link = Client::<Sysdb>::connect(&self.site, node).unwrap();
        eventually(|| {
            link.send(&Request::Locate(0));
            let event = link.recv_until(Instant::now() + Duration::from_millis(20));
            event.filter(|event| matches!(event, Event::Message(_))).context("no answer")
        })
        .unwrap();
    }

    fn store(&self) -> Store {
        Store::connect(&self.site).unwrap()
    }

    fn file(&self, node: Node) -> PathBuf {
        self.folder.path().join(node.name()).join("sysdb-v1.redb")
    }
}

impl Drop for Members {
    fn drop(&mut self) {
        self.kill(&Node::ALL);
    }
}

fn text(id: CommitId) -> String {
    format!("hostname r{id}\n")
}

fn commit_on(base: CommitId) -> Commit {
    Commit { base, text: text(base + 1), info: CommitInfo::now("tester", "test") }
}

#[track_caller]
fn confirmed_commit(store: &mut Store) -> CommitId {
    let running =
        eventually(|| Some(store.running()?).filter(|it| it.confirmed).context("unconfirmed"))
            .unwrap()
            .value;
    assert!(running.commit == 0 || running.text == text(running.commit));
    running.commit
}

#[test]
fn a_commit_is_read_back_and_kept_in_the_history() {
    let members = Members::start();
    let mut store = members.store();
    assert_eq!(confirmed_commit(&mut store), 0);
    let mut labelled = commit_on(1);
    labelled.info.label = Some("second".into());
    assert_eq!(store.commit(commit_on(0)), Ok(1));
    assert_eq!(store.commit(labelled.clone()), Ok(2));
    assert_eq!(store.commit(commit_on(1)), Err(Refusal::Conflict { running: 2 }.into()));

    let mut other = members.store();
    assert_eq!(confirmed_commit(&mut other), 2);
    let history = other.history().unwrap().value;
    assert_eq!((history.len(), history[0].id, &history[0].info), (2, 2, &labelled.info));
    assert_eq!(other.text_at(1).unwrap().value, Some(text(1)));
}

#[test]
fn kills_in_mid_commit_lose_and_double_nothing() {
    let mut members = Members::start();
    let mut store = members.store();
    let mut last = confirmed_commit(&mut store);
    let victims: [&[Node]; 4] = [&[Node::Lc0], &Node::ALL, &[Node::Rp1, Node::Lc0], &[Node::Rp0]];
    for victims in victims.repeat(5) {
        let (started, start) = std::sync::mpsc::channel();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for _ in 0..10 {
                    assert_eq!(store.commit(commit_on(last)), Ok(last + 1));
                    last += 1;
                    started.send(()).unwrap();
                }
            });
            start.recv_timeout(PATIENCE).unwrap();
            members.restart(victims);
        });
    }
    members.restart(&Node::ALL);
    assert_eq!(confirmed_commit(&mut store), 200);
    assert!(Node::ALL.iter().all(|&node| !members.file(node).with_extension("damaged").exists()));
}

#[test]
fn without_a_quorum_reads_go_on_and_commits_are_refused() {
    let mut members = Members::start();
    let mut store = members.store();
    confirmed_commit(&mut store);
    store.commit(commit_on(0)).unwrap();
    let mut watch = Watch::connect(&members.site).unwrap();
    members.kill(&[Node::Rp0]);
    await_change(&mut watch, |change| matches!(change, Change::Running(it) if it.commit == 1));
    members.kill(&[Node::Rp1]);
    assert_eq!(store.commit(commit_on(1)), Err(StoreError::NoQuorum));
    let read = store.running().unwrap();
    assert_eq!((read.value.commit, read.confirmed), (1, false));

    members.kill(&[Node::Lc0]);
    assert_eq!(store.running(), Err(StoreError::NotRunning));
    members.restart(&Node::ALL);
    assert_eq!(confirmed_commit(&mut store), 1);
}

#[test]
fn each_member_in_turn_is_rebuilt_from_the_others() {
    let mut members = Members::start();
    let mut store = members.store();
    confirmed_commit(&mut store);
    for (base, node) in (0..).zip(Node::ALL) {
        store.commit(commit_on(base)).unwrap();
        members.kill(&[node]);
        match node {
            Node::Rp0 => fs::remove_file(members.file(node)).unwrap(),
            _ => fs::write(members.file(node), "rubbish".repeat(1000)).unwrap(),
        }
        members.restart(&[node]);
        members.await_store(node);
    }
    members.restart(&Node::ALL);
    assert_eq!(confirmed_commit(&mut store), 3);
    assert!(members.file(Node::Lc0).with_extension("damaged").exists());
}

fn await_change(watch: &mut Watch, is_wanted: impl Fn(&Change) -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !std::iter::from_fn(|| watch.try_recv()).any(|change| is_wanted(&change)) {
        ipc::wait_for_any(&watch.fds(), deadline).expect("no such change");
    }
}

#[test]
fn roles_change_with_any_one_member_dead() {
    let mut members = Members::start();
    let mut watch = Watch::connect(&members.site).unwrap();
    let mut roles = Roles::default();
    await_change(&mut watch, |change| *change == Change::Roles(roles));
    let speaker = SpeakerId { node: Node::Rp0, process: ProcessId::current().unwrap() };
    for node in Node::ALL {
        members.kill(&[node]);
        let proposal = roles.propose(speaker, RoleChange::ColdStart);
        roles = roles.after(proposal).unwrap();
        eventually(|| {
            watch.propose(proposal);
            ipc::wait_for_any(&watch.fds(), Instant::now() + Duration::from_millis(20));
            let mut changes = std::iter::from_fn(|| watch.try_recv());
            changes.find(|it| *it == Change::Roles(roles)).context("the roles have not changed")
        })
        .unwrap();
        members.restart(&[node]);
    }
    let confirmed =
        || Some(members.store().roles()?).filter(|it| it.confirmed).context("unconfirmed");
    assert_eq!(eventually(confirmed).unwrap().value, roles);
}
