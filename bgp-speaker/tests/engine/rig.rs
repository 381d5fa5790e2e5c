//! An engine, the peers around it and a RIB, with a standby that must match it step by step.

mod features;
mod peer;
mod provider;
mod station;
mod text;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bgp_speaker::{
    CacheOrder, ConnectionId, Direction, Endpoints, Engine, FromRib, Input, Output, Time, ToRib,
    View,
};
use bgp_wire::{Open, encode_keepalive, encode_withdrawals};
use ipnet::IpNet;
use oper::Interface;
use oper::bgp::{Neighbor, Path};
use oper::route::{BgpRoute, Gateway, Lookup, Reachability};

pub use self::peer::{Peer, Route, open};
pub use self::provider::{Provider, ce, in_vpn, indented, pe, rt, vrf, vrf_under_bgp};
pub use self::station::{Station, Table, Watch};
pub use self::text::{LOCAL_AS, config, neighbor};

/// Neighbour `n` is 10.0.0.`n`, with that as its router id. We are 10.0.0.254.
pub fn address(n: u8) -> IpAddr {
    [10, 0, 0, n].into()
}

pub fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

pub struct Rig {
    active: Engine,
    standby: Engine,
    connections: BTreeMap<ConnectionId, Peer>,
    /// Each neighbour's latest connection.
    latest: BTreeMap<u8, ConnectionId>,
    /// What the world has to say in answer, once we let it.
    answers: Vec<Input>,
    tracked: BTreeSet<Gateway>,
    reachability: BTreeMap<IpAddr, Reachability>,
    pub rib: BTreeMap<IpNet, BgpRoute>,
    /// Fences go unanswered, and are kept among the milestones.
    pub is_kernel_stuck: bool,
    pub rib_milestones: Vec<ToRib>,
    /// What the RIB has been told to enforce in this session.
    pub flows: Option<Vec<oper::flowspec::Rule>>,
    pub dials: Vec<(Time, IpAddr)>,
    pub cache_orders: Vec<(IpAddr, CacheOrder)>,
    pub log: Vec<String>,
    pub watch: Watch,
    pub provider: Provider,
}

impl Rig {
    pub fn new(config: &str) -> Self {
        Self::after(&[], config)
    }

    /// `first` are the RIB's first words.
    pub fn after(first: &[Input], config: &str) -> Self {
        let mut rig = Self {
            active: Engine::new(1),
            standby: Engine::new(1),
            connections: BTreeMap::new(),
            latest: BTreeMap::new(),
            answers: Vec::new(),
            tracked: BTreeSet::new(),
            reachability: BTreeMap::new(),
            rib: BTreeMap::new(),
            is_kernel_stuck: false,
            rib_milestones: Vec::new(),
            flows: None,
            dials: Vec::new(),
            cache_orders: Vec::new(),
            log: Vec::new(),
            watch: Watch::default(),
            provider: Provider::default(),
        };
        rig.apply(Input::Rib(FromRib::Connected));
        first.iter().for_each(|input| rig.apply(input.clone()));
        rig.set_addresses(&["10.0.0.254/24", "2001:db8::fe/64"]);
        rig.commit(config);
        rig.settle();
        rig
    }

    pub fn apply(&mut self, input: Input) {
        self.active.apply(&input);
        self.standby.apply(&input);
        let outputs: Vec<_> = self.active.outputs().collect();
        assert!(
            self.standby.outputs().collect::<Vec<_>>() == outputs,
            "the standby's outputs differ"
        );
        assert_eq!(self.active.checksum(), self.standby.checksum());
        outputs.into_iter().for_each(|output| self.carry_out(output));
        self.watch.follow(&input, &mut self.active);
    }

    fn carry_out(&mut self, output: Output) {
        match output {
            Output::Send(id, bytes) => {
                self.connections.get_mut(&id).unwrap().in_flight.push(bytes);
            }
            Output::Close(id) => self.connections.get_mut(&id).unwrap().is_closed = true,
            Output::Dial { vrf, neighbor, address, .. } => {
                self.dials.push((self.active.now(), address));
                self.answers.push(Input::DialFailed(
                    vrf,
                    neighbor,
                    "Connection refused".to_owned(),
                ));
            }
            Output::CancelDial(..) => {}
            Output::Cache(address, order) => self.cache_orders.push((address, order)),
            Output::Log(notice) => self.log.push(notice.to_string()),
            Output::Rib(ToRib::Routes(changes)) => {
                for change in changes.changes() {
                    match change.route {
                        Some(route) => drop(self.rib.insert(change.prefix, route)),
                        None => assert!(self.rib.remove(&change.prefix).is_some()),
                    }
                }
                self.answers.push(Input::Rib(FromRib::RoutesTaken));
            }
            Output::Rib(ToRib::Confirm(fence)) if !self.is_kernel_stuck => {
                self.answers.push(Input::Rib(FromRib::Confirmed(fence)));
            }
            Output::Rib(ToRib::Track(gateways)) => {
                self.tracked.extend(&gateways);
                self.answer_for(gateways);
            }
            Output::Rib(ToRib::Untrack(gateways)) => {
                self.tracked.retain(|it| !gateways.contains(it))
            }
            Output::Rib(ToRib::InVrf(vrf, message)) => {
                self.answers.extend(self.provider.hear(vrf, *message))
            }
            Output::Rib(ToRib::Labels(changes)) => {
                self.answers.push(self.provider.set_labels(changes))
            }
            Output::Rib(ToRib::Flows(rules)) => self.flows = Some(rules),
            Output::Rib(milestone) => self.rib_milestones.push(milestone),
        }
    }

    fn answer_for(&mut self, gateways: Vec<Gateway>) {
        let known = |it: Gateway| self.reachability.get(&it.address).copied();
        let answers = gateways
            .into_iter()
            .map(|it| (it, known(it).unwrap_or(Reachability::Reachable { metric: 0 })));
        self.answers.push(Input::Rib(FromRib::Gateways(answers.collect())));
    }

    /// Lets the world answer, then does one slice of work. Returns whether anything happened.
    pub fn step(&mut self) -> bool {
        let mut inputs = std::mem::take(&mut self.answers);
        for (&id, peer) in &mut self.connections {
            inputs.extend(peer.read().map(|len| Input::Written(id, len)));
        }
        let is_busy = !inputs.is_empty() || self.active.has_work();
        inputs.into_iter().for_each(|input| self.apply(input));
        self.apply(Input::Work);
        is_busy
    }

    pub fn settle(&mut self) {
        while self.step() {}
    }

    /// Lets time pass. Peers that are not silent send a KEEPALIVE at each of our deadlines.
    pub fn wait(&mut self, duration: Duration) {
        let end = self.active.now() + duration;
        loop {
            let now = self.active.deadline().map_or(end, |deadline| deadline.min(end));
            let talkative =
                self.connections.iter().filter(|(_, it)| it.keeps_alive && !it.is_closed);
            for id in talkative.map(|(&id, _)| id).collect::<Vec<_>>() {
                self.send_on(id, encode_keepalive);
            }
            self.apply(Input::Clock(now));
            self.apply(Input::Alarm);
            self.settle();
            if now == end {
                return;
            }
        }
    }

    /// The standby becomes active, and the new standby starts from a snapshot.
    pub fn switch_over(&mut self) {
        let format = bincode::config::standard();
        let snapshot = bincode::serde::encode_to_vec(&self.standby, format).unwrap();
        let mut fresh: Engine = bincode::serde::decode_from_slice(&snapshot, format).unwrap().0;
        fresh.reindex();
        self.active = std::mem::replace(&mut self.standby, fresh);
        self.answers.retain(|answer| !matches!(answer, Input::Rib(_)));
        self.rib.clear();
        self.flows = None;
        self.tracked.clear();
        self.provider = Provider::default();
        self.apply(Input::TookOver(self.active.now()));
        self.apply(Input::Rib(FromRib::Connected));
    }

    pub fn commit(&mut self, config: &str) {
        self.apply(Input::Configure(config.to_owned()));
        assert!(!self.has_logged("BAD_CONFIG"), "{:?}", self.log);
    }

    pub fn set_addresses(&mut self, addresses: &[&str]) {
        let addresses = addresses.iter().copied().map(net).collect();
        let interface = Interface {
            name: "eth0".to_owned(),
            index: 2,
            vrf: bgp_wire::VrfName::DEFAULT,
            up: true,
            loopback: false,
            addresses,
        };
        self.apply(Input::Rib(FromRib::Interfaces(vec![interface])));
    }

    pub fn set_reachability(&mut self, next_hop: IpAddr, reachability: Reachability) {
        self.reachability.insert(next_hop, reachability);
        self.answer_for(self.tracked.iter().copied().filter(|it| it.address == next_hop).collect());
    }

    /// A TCP connection with neighbour `n`, on which it has said nothing yet.
    pub fn connect(&mut self, n: u8, direction: Direction) -> ConnectionId {
        let endpoints = Endpoints {
            local: SocketAddr::new(address(254), 179),
            remote: SocketAddr::new(address(n), 1024),
            scope: None,
            vrf: Default::default(),
        };
        self.connect_between(n, endpoints, direction)
    }

    pub fn connect_between(
        &mut self,
        n: u8,
        endpoints: Endpoints,
        direction: Direction,
    ) -> ConnectionId {
        let id = ConnectionId(self.connections.len() as u64);
        self.connections.insert(id, Peer::default());
        self.latest.insert(n, id);
        self.apply(Input::Connected(id, endpoints, direction));
        id
    }

    /// Brings up sessions with these neighbours, in the AS that is configured for each.
    pub fn establish(&mut self, neighbors: impl IntoIterator<Item = u8>) {
        for n in neighbors {
            self.establish_with(n, open(n, self.neighbor(n).remote_as.0));
        }
    }

    pub fn establish_with(&mut self, n: u8, open: Open) {
        let id = self.connect(n, Direction::Accepted);
        self.peer_mut(n).is_two_byte = !open.capabilities.four_byte_as;
        self.peer_mut(n).keeps_alive = true;
        self.peer_mut(n).capabilities = open.capabilities;
        self.send_on(id, |out| open.encode(out));
        self.send_on(id, encode_keepalive);
        self.settle();
    }

    pub fn disconnect(&mut self, n: u8) {
        self.apply(Input::Disconnected(self.latest[&n], "gone".to_owned()));
    }

    pub fn send_on(&mut self, id: ConnectionId, encode: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = Vec::new();
        encode(&mut bytes);
        self.apply(Input::Received(id, bytes.into()));
    }

    pub fn send(&mut self, n: u8, encode: impl FnOnce(&mut Vec<u8>)) {
        self.send_on(self.latest[&n], encode);
    }

    pub fn announce_all(&mut self, n: u8, prefixes: &[IpNet], route: &Route) {
        let width = self.peer(n).as_width();
        self.send(n, |out| route.encode(prefixes, width, out));
    }

    /// Announces one prefix, and lets it spread.
    pub fn announce(&mut self, n: u8, prefix: &str, route: &Route) {
        self.announce_all(n, &[net(prefix)], route);
        self.settle();
    }

    pub fn withdraw(&mut self, n: u8, prefix: IpNet) {
        self.send(n, |out| match prefix {
            IpNet::V4(prefix) => drop(encode_withdrawals([prefix], out)),
            IpNet::V6(prefix) => drop(encode_withdrawals([prefix], out)),
        });
    }

    pub fn peer(&self, n: u8) -> &Peer {
        self.connection(self.latest[&n])
    }

    pub fn peer_mut(&mut self, n: u8) -> &mut Peer {
        self.connections.get_mut(&self.latest[&n]).unwrap()
    }

    pub fn connection(&self, id: ConnectionId) -> &Peer {
        &self.connections[&id]
    }

    /// What neighbour `n` has been told about `prefix`.
    pub fn heard(&self, n: u8, prefix: &str) -> Option<&Route> {
        self.peer(n).routes.get(&net(prefix))
    }

    pub fn view(&self) -> View<'_> {
        self.active.view(self.active.now()).unwrap()
    }

    pub fn neighbor(&self, n: u8) -> Neighbor {
        self.view().neighbor(address(n)).unwrap()
    }

    pub fn best(&self, prefix: &str) -> Option<Path> {
        self.view()
            .route(Lookup::Exact(net(prefix)))?
            .route
            .paths
            .into_iter()
            .find(|path| path.best)
    }

    pub fn has_logged(&self, text: &str) -> bool {
        self.log.iter().any(|line| line.contains(text))
    }

    pub fn transport(&self, n: u8) -> &bgp_speaker::Transport {
        self.active.transport_of(self.latest[&n]).unwrap()
    }

    pub fn bfd_wishes(&self) -> oper::bfd::Wishes {
        self.active.bfd_wishes()
    }

    pub fn tracks_nothing(&self) -> bool {
        self.tracked.is_empty()
    }
}
