//! A namespace with two links, the processes under test, and stand-ins for sysdb and BGP.

use std::collections::BTreeMap;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use bgp_wire::Family;
use ipc::rib::{Query, Reply, Request, Rib};
use ipc::roles::Epoch;
use ipc::sysdb::{self, Change, RunningConfig, Sysdb};
use ipc::{Client, Event, Server, Site};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use oper::Node;
use oper::route::{BgpRoute, Gateway, Lookup, RibEntry, RibSummary, RouteChange};
use tempfile::TempDir;

/// What a copy of the test binary is to be: `test`, or the node whose process it runs.
const ROLE: &str = "HOLDFAST_TEST_ROLE";
const STATE_DIR: &str = "HOLDFAST_TEST_STATE_DIR";
pub const PATIENCE: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(5);
const LONGEST_POLL: Duration = Duration::from_millis(500);

pub const CONFIG: &str = "\
interface eth1
 ipv4 address 10.1.0.1 255.255.255.0
 ipv6 address 2001:db8:1::1/64
!
interface eth2
 ipv4 address 10.2.0.1 255.255.255.0
 ipv6 address 2001:db8:2::1/64
!
";

/// Runs `test` where `eth1` and `eth2` are down, and cabled to `far1` and `far2`, which are up.
pub fn in_namespace(test: fn(&mut Router)) {
    in_namespaces("-Urn", test);
}

/// The guest is root already, and runs in a chroot, where Linux makes no user namespace.
pub fn in_guest(test: fn(&mut Router)) {
    in_namespaces("-n", test);
}

fn in_namespaces(kinds: &str, test: fn(&mut Router)) {
    let Ok(role) = env::var(ROLE) else {
        let mut unshare = Command::new("unshare");
        unshare.arg(kinds).arg(env::current_exe().unwrap());
        let output = as_this_test(&mut unshare, "test").output().expect("cannot run unshare");
        let printed = String::from_utf8_lossy(&output.stdout);
        let passed = output.status.success() && printed.contains("1 passed");
        return assert!(passed, "{printed}{}", String::from_utf8_lossy(&output.stderr));
    };
    let Ok(node) = role.parse() else { return test(&mut Router::new()) };
    let site = Site::open(env::var(STATE_DIR).unwrap().as_ref()).unwrap();
    let agent = site.only_node().unwrap_or(node);
    if node == Node::Lc0 { fib_agent::run(site, agent) } else { rib::run(site, node) }.unwrap();
}

fn as_this_test<'a>(command: &'a mut Command, role: &str) -> &'a mut Command {
    let name = thread::current().name().unwrap().to_owned();
    command.args(["--exact", &name, "--include-ignored", "--nocapture"]).env(ROLE, role)
}

pub struct Router {
    pub state_dir: TempDir,
    pub site: Site,
    sysdb: mpsc::Sender<String>,
    processes: BTreeMap<Node, Child>,
    speaker: Option<Client<Rib>>,
}

impl Router {
    fn new() -> Self {
        for n in 1..=2 {
            ip(&format!("link add eth{n} type veth peer name far{n}"));
            ip(&format!("link set far{n} up"));
        }
        let state_dir = TempDir::new().unwrap();
        fs::create_dir(state_dir.path().join(Site::SOCKET_DIR)).unwrap();
        let site = Site::open(state_dir.path()).unwrap();
        let (sysdb, commits) = mpsc::channel();
        let server = Server::bind(&site, Node::Lc0).unwrap();
        thread::spawn(move || imitate_sysdb(server, &commits));
        Self { state_dir, site, sysdb, processes: BTreeMap::new(), speaker: None }
    }

    /// Starts the agent and both RIBs, and returns when `table` is in the kernel.
    pub fn start(&mut self, config: &str, table: &[RouteChange]) {
        self.commit(config);
        Node::ALL.into_iter().for_each(|node| self.restart(node));
        self.become_active(Node::Rp0, 1, table);
        self.converge();
    }

    pub fn commit(&self, config: &str) {
        config::Config::from_text(config).unwrap();
        self.sysdb.send(config.to_owned()).unwrap();
    }

    pub fn restart(&mut self, node: Node) {
        self.kill(node);
        let mut command = Command::new(env::current_exe().unwrap());
        as_this_test(&mut command, node.name()).env(STATE_DIR, self.state_dir.path());
        self.processes.insert(node, command.stdout(Stdio::null()).spawn().unwrap());
    }

    pub fn signal(&self, node: Node, signal: Signal) {
        kill(Pid::from_raw(self.processes[&node].id() as i32), signal).unwrap();
    }

    pub fn kill(&mut self, node: Node) {
        if let Some(mut process) = self.processes.remove(&node) {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    pub fn become_active(&mut self, node: Node, epoch: Epoch, table: &[RouteChange]) {
        self.say_hello(node, epoch);
        self.announce(table);
        self.send(Request::TableSent);
    }

    pub fn say_hello(&mut self, node: Node, epoch: Epoch) {
        self.speaker = Some(Client::connect(&self.site, node).unwrap());
        while !matches!(self.next_event(), Event::Connected) {}
        self.send(Request::Hello { epoch });
    }

    pub fn announce(&mut self, routes: &[RouteChange]) {
        routes
            .chunks(4096)
            .for_each(|batch| self.send(Request::Routes(batch.iter().cloned().collect())));
    }

    pub fn converge(&mut self) {
        self.send(Request::Converged);
        self.await_installed();
    }

    pub fn await_installed(&mut self) {
        eventually("the table is installed", || {
            let summary = self.summary();
            summary.installed_version == summary.table_version && summary.table_version > 0
        });
    }

    pub fn summary(&mut self) -> RibSummary {
        self.send(Request::Show(Query::Summary(Family::Ipv4Unicast)));
        loop {
            if let Event::Message(Reply::Summary(summary)) = self.next_event() {
                return summary;
            }
        }
    }

    pub fn shown(&mut self, prefix: &str) -> Option<RibEntry> {
        self.send(Request::Show(Query::Route(Lookup::Exact(prefix.parse().unwrap()))));
        loop {
            if let Event::Message(Reply::Route(entry)) = self.next_event() {
                return entry;
            }
        }
    }

    pub fn send(&mut self, request: Request) {
        self.speaker.as_mut().unwrap().send(&request);
    }

    fn next_event(&mut self) -> Event<Reply> {
        let speaker = self.speaker.as_mut().unwrap();
        speaker.recv_until(Instant::now() + PATIENCE).expect("the RIB is silent")
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        Node::ALL.into_iter().for_each(|node| self.kill(node));
    }
}

/// Tells watchers each commit. It never tells of roles, so epochs are taken on trust.
fn imitate_sysdb(mut server: Server<Sysdb>, commits: &mpsc::Receiver<String>) {
    let (mut watchers, mut commit, mut text) = (Vec::new(), 1, commits.recv().unwrap());
    loop {
        if let Some((watcher, request)) = server.try_recv() {
            // Watchers acknowledge what they hear, so answering anything else would never end.
            let sysdb::Request::Watch = request else { continue };
            watchers.push(watcher);
        } else if let Ok(new) = commits.recv_timeout(POLL) {
            (commit, text) = (commit + 1, new);
        } else {
            continue;
        }
        let news =
            sysdb::Reply::Change(Change::Running(RunningConfig { commit, text: text.clone() }));
        watchers.retain(|&watcher| server.send(watcher, &news));
    }
}

pub fn ip(arguments: &str) -> String {
    let output = Command::new("ip").args(arguments.split(' ')).output().expect("cannot run ip");
    assert!(output.status.success(), "ip {arguments}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "never true: {what}\n{}", ip("nexthop"));
        // In the guest, each look is costly and sleep is free.
        thread::sleep((started.elapsed() / 8).clamp(POLL, LONGEST_POLL));
    }
}

/// Waits until what `ip` prints holds `text`.
pub fn expect(arguments: &str, text: &str) {
    eventually(&format!("`ip {arguments}` prints `{text}`"), || ip(arguments).contains(text));
}

pub fn expect_no(arguments: &str, text: &str) {
    eventually(&format!("`ip {arguments}` lacks `{text}`"), || !ip(arguments).contains(text));
}

/// Our routes of both families.
pub fn our_routes() -> String {
    // With `table all`, a family that has never had a route is no error.
    ip(&format!("-o route show table all proto {}", fib_agent::PROTOCOL))
}

pub fn expect_route_count(count: usize) {
    eventually(&format!("there are {count} routes"), || our_routes().lines().count() == count);
}

pub fn bgp(prefix: &str, via: &str) -> RouteChange {
    let gateway = Gateway::new(via.parse().unwrap(), None);
    let route = Some(BgpRoute { gateways: gateway.into(), distance: 20, metric: 0 });
    RouteChange { prefix: prefix.parse().unwrap(), route }
}

pub fn table(numbers: std::ops::Range<u32>, via: &str) -> Vec<RouteChange> {
    let prefix = |n: u32| match via.contains(':') {
        true => format!("3fff:{:x}:{:x}::/48", n >> 16, n & 0xffff),
        false => format!("{}/24", std::net::Ipv4Addr::from((20 << 24) + (n << 8))),
    };
    numbers.map(|n| bgp(&prefix(n), via)).collect()
}

/// [`CONFIG`] with IPv4 static routes, one a line.
pub fn with_statics(routes: &str) -> String {
    let routes: String = routes.lines().map(|route| format!("  {}\n", route.trim())).collect();
    format!("{CONFIG}router static\n address-family ipv4 unicast\n{routes} !\n!\n")
}

/// Hears every change to a route, a label or a next hop.
pub struct Monitor(netlink_sys::Socket);

impl Monitor {
    pub fn start() -> Self {
        let mut socket = netlink_sys::Socket::new(netlink_sys::protocols::NETLINK_ROUTE).unwrap();
        socket.bind_auto().unwrap();
        socket.set_non_blocking(true).unwrap();
        for group in [
            libc::RTNLGRP_IPV4_ROUTE,
            libc::RTNLGRP_IPV6_ROUTE,
            libc::RTNLGRP_MPLS_ROUTE,
            libc::RTNLGRP_NEXTHOP,
        ] {
            socket.add_membership(group).unwrap();
        }
        Self(socket)
    }

    /// How many times a route or next hop of ours has changed since the last call.
    pub fn changes(&self) -> usize {
        let messages = std::iter::from_fn(|| match self.0.recv_from_full() {
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => None,
            received => Some(received.expect("too many changes to count").0),
        });
        // Where `nhmsg` and `rtmsg` hold their protocol.
        messages.filter(|it| [it[18], it[21]].contains(&fib_agent::PROTOCOL)).count()
    }
}
