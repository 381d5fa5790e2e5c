//! Three members on virtual time, with a network and disks that a test can break.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use ipc::sysdb::{Reply, Request};
use oper::Node;

use super::{Io, Member};
use crate::image::{Image, Write};

/// The time that a message takes.
pub const STEP: Duration = Duration::from_millis(1);

pub type Client = u32;
const PEER: Client = 0;

#[derive(Default)]
pub struct FakeIo {
    pub disk: Image,
    pub is_full: bool,
    is_one_host: bool,
    unix_time: u64,
    sent: Vec<(Node, Request)>,
    replies: Vec<(Client, Reply)>,
}

impl Io for FakeIo {
    type Client = Client;

    fn write(&mut self, write: &Write) -> anyhow::Result<()> {
        self.disk.apply(write);
        assert!(self.disk.is_consistent());
        Ok(())
    }

    fn has_room(&self, _: usize) -> bool {
        !self.is_full
    }

    fn unix_time(&self) -> u64 {
        self.unix_time
    }

    fn is_one_host(&self) -> bool {
        self.is_one_host
    }

    fn send(&mut self, to: Node, request: &Request) {
        self.sent.push((to, copy(request)));
    }

    fn reply(&mut self, client: Client, reply: &Reply) -> bool {
        self.replies.push((client, copy(reply)));
        true
    }
}

fn copy<T: serde::Serialize + serde::de::DeserializeOwned>(value: &T) -> T {
    ipc::decode(&ipc::encode(value).unwrap()).unwrap()
}

pub struct Cluster {
    pub now: Instant,
    pub members: BTreeMap<Node, Member<FakeIo>>,
    /// The disks of the members that are not running.
    pub disks: BTreeMap<Node, Image>,
    /// These get no time, and their messages wait.
    pub frozen: BTreeSet<Node>,
    /// The messages to and from these are lost, though their links stay up.
    pub cut_off: BTreeSet<Node>,
    pub replies: Vec<(Client, Reply)>,
    pub messages_sent: usize,
    in_flight: VecDeque<(Node, Request)>,
    is_one_host: bool,
    starts: u64,
    age: Duration,
}

impl Cluster {
    pub fn new() -> Self {
        Self::start_all(false)
    }

    pub fn on_one_host() -> Self {
        Self::start_all(true)
    }

    fn start_all(is_one_host: bool) -> Self {
        let mut cluster = Self {
            now: Instant::now(),
            members: BTreeMap::new(),
            disks: Node::ALL.map(|node| (node, Image::rebuild(node, [None, None]))).into(),
            frozen: BTreeSet::new(),
            cut_off: BTreeSet::new(),
            replies: Vec::new(),
            messages_sent: 0,
            in_flight: VecDeque::new(),
            is_one_host,
            starts: 0,
            age: Duration::ZERO,
        };
        Node::ALL.into_iter().for_each(|node| cluster.start(node));
        cluster
    }

    pub fn start(&mut self, node: Node) {
        let Some(disk) = self.disks.remove(&node) else { return };
        self.starts += 1;
        let io = FakeIo { disk: disk.clone(), is_one_host: self.is_one_host, ..FakeIo::default() };
        let mut member = Member::new(node, disk, io, self.starts, self.now).unwrap();
        for (&peer, other) in &mut self.members {
            other.link_changed(node, true, self.now);
            member.link_changed(peer, true, self.now);
        }
        self.members.insert(node, member);
    }

    pub fn kill(&mut self, node: Node) {
        let Some(member) = self.members.remove(&node) else { return };
        self.disks.insert(node, member.io.disk);
        self.frozen.remove(&node);
        self.in_flight.retain(|(to, _)| *to != node);
        self.members.values_mut().for_each(|other| other.link_changed(node, false, self.now));
    }

    /// Kills `node`, loses its disk, and starts it on one rebuilt from the others.
    pub fn rebuild(&mut self, node: Node) {
        self.kill(node);
        let mut others = Node::ALL.into_iter().filter(|&other| other != node).map(|other| {
            self.members.get(&other).map_or_else(|| &self.disks[&other], |it| &it.io.disk).clone()
        });
        let image = Image::rebuild(node, [others.next(), others.next()]);
        self.disks.insert(node, image);
        self.start(node);
    }

    /// Sends a client's request to every member that can take it.
    pub fn request(&mut self, client: Client, request: &Request) {
        for (_, member) in self.members.iter_mut().filter(|(it, _)| !self.frozen.contains(it)) {
            member.handle(client, copy(request)).unwrap();
        }
    }

    pub fn step(&mut self) {
        self.now += STEP;
        self.age += STEP;
        for (to, request) in std::mem::take(&mut self.in_flight) {
            if self.frozen.contains(&to) {
                self.in_flight.push_back((to, request));
            } else if let Some(member) = self.members.get_mut(&to) {
                member.handle(PEER, request).unwrap();
            }
        }
        for (node, member) in self.members.iter_mut().filter(|(it, _)| !self.frozen.contains(it)) {
            member.io.unix_time = self.age.as_secs();
            member.advance(self.now).unwrap();
            self.replies.append(&mut member.io.replies);
            self.messages_sent += member.io.sent.len();
            let passes = |to: &Node| !self.cut_off.contains(node) && !self.cut_off.contains(to);
            self.in_flight.extend(member.io.sent.drain(..).filter(|(to, _)| passes(to)));
        }
    }

    pub fn run(&mut self, milliseconds: u32) {
        (0..milliseconds).for_each(|_| self.step());
    }

    #[track_caller]
    pub fn within(&mut self, milliseconds: u32, condition: impl Fn(&Self) -> bool) {
        let held = (0..milliseconds).any(|_| {
            self.step();
            condition(self)
        });
        assert!(held, "not within {milliseconds} ms");
    }

    /// The member that leads in the highest term.
    pub fn leader(&self) -> Option<Node> {
        let leaders = self.members.iter().filter(|(_, member)| member.leads());
        leaders.max_by_key(|(_, member)| member.raft.raft.term).map(|(&node, _)| node)
    }

    pub fn agrees(&self) -> bool {
        let leader = self.leader().map(|leader| &self.members[&leader]);
        leader.is_some_and(|leader| {
            leader.state.index == leader.raft.raft.raft_log.last_index()
                && self.members.values().all(|member| member.state == leader.state)
        })
    }
}
