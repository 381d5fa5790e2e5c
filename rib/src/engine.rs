//! The RIB as a state machine: who may feed it, and when it may speak.

use std::collections::BTreeSet;

use bgp_wire::VrfName;
use config::StaticRoute;
use ipc::fib::{self, TableVersion};
use ipc::rib::{Query, Reply, Request};
use ipc::roles::{Epoch, Roles};
use oper::Node;
use oper::bfd::{News, Wishes};

use crate::download::Download;
use crate::routes::Routes;
use crate::session::Session;
use crate::{NextHopPolicy, Seconds, show};

/// The most batches that the FIB agent may have yet to take.
const BATCHES_UNDER_WAY: usize = 4;

/// Tell it what happens, then call `poll_fib` until it has nothing more, and `poll_speaker`. No
/// call does more than a batch of work or one pass over a flat table.
pub struct Rib {
    node: Node,
    /// The newest that sysdb or a speaker has told of.
    epoch: Epoch,
    routes: Routes,
    config_known: bool,
    ports_known: bool,
    is_forwarding: bool,
    session: Option<Session>,
    fib: FibLink,
    installed_version: TableVersion,
}

#[derive(Default)]
struct FibLink {
    /// The agent at the other end has reported its interfaces.
    ready: bool,
    under_way: usize,
    download: Option<Download>,
    /// The download has brought it the session's latest flowspec rules.
    has_flows: bool,
}

impl Rib {
    pub fn new(node: Node) -> Self {
        Self {
            node,
            epoch: 0,
            routes: Routes::default(),
            config_known: false,
            ports_known: false,
            is_forwarding: false,
            session: None,
            fib: FibLink::default(),
            installed_version: 0,
        }
    }

    /// For a router on several hosts, whose kernels have its addresses only in turns.
    pub fn installing_connected_routes(mut self, install: bool) -> Self {
        self.routes.installs_connected = install;
        self
    }

    pub fn set_time(&mut self, now: Seconds) {
        self.routes.now = now;
    }

    pub fn set_vrfs(&mut self, vrfs: BTreeSet<VrfName>) {
        for new in self.routes.set_vrfs(vrfs) {
            self.session.iter_mut().for_each(|session| session.forget_local_routes(new));
        }
    }

    pub fn set_static_routes(&mut self, static_routes: Vec<StaticRoute>) {
        self.config_known = true;
        self.routes.set_static_routes(static_routes);
    }

    pub fn set_next_hop_policy(&mut self, policy: NextHopPolicy) {
        self.routes.set_next_hop_policy(policy);
    }

    /// The BFD sessions that the static routes need; `None` until that is known.
    pub fn bfd_wishes(&self) -> Option<&Wishes> {
        (self.config_known && self.ports_known).then_some(&self.routes.bfd_wishes)
    }

    pub fn hear_bfd(&mut self, news: &News) {
        self.routes.hear_bfd(news);
    }

    pub fn set_roles(&mut self, roles: Roles) {
        if roles.epoch <= self.epoch {
            return;
        }
        self.epoch = roles.epoch;
        self.session = None;
        self.stop_download();
        if roles.active_node() != Some(self.node) {
            self.routes.remove_all_bgp();
        }
    }

    /// Whether a `Hello` with this epoch would start a session.
    pub fn admits(&self, epoch: Epoch) -> bool {
        epoch >= self.epoch
    }

    /// Takes a query from anyone, and all else from the speaker that was admitted last.
    pub fn handle_request(&mut self, request: Request) -> Option<Reply> {
        self.handle_in(VrfName::DEFAULT, request)
    }

    fn handle_in(&mut self, vrf: VrfName, request: Request) -> Option<Reply> {
        match request {
            Request::InVrf(vrf, request) => return self.handle_in(vrf, *request),
            Request::Show(query) => return Some(self.show(vrf, query)),
            Request::Hello { epoch } => self.start_session(epoch),
            _ if self.session.is_none() => {}
            Request::Abandon(family, gateways) => self.routes.abandon(vrf, family, &gateways),
            Request::Confirm(fence) => self.session.as_mut()?.fences.add(vrf, fence),
            Request::Routes(batch) => {
                self.routes.change_bgp(vrf, &batch);
                return Some(Reply::RoutesTaken);
            }
            Request::Labels(changes) => {
                self.routes.change_labels(changes);
                return Some(Reply::RoutesTaken);
            }
            Request::TableSent => {
                self.session.as_mut()?.table_sent = true;
                self.routes.remove_stale_bgp();
            }
            Request::Flows(rules) => {
                self.session.as_mut()?.flows = Some(rules);
                self.fib.has_flows = false;
            }
            Request::Converged => self.session.as_mut()?.converged = true,
            Request::Track(gateways) => self.session.as_mut()?.track(vrf, gateways),
            Request::Untrack(gateways) => self.session.as_mut()?.untrack(vrf, &gateways),
        }
        None
    }

    fn start_session(&mut self, epoch: Epoch) {
        if self.admits(epoch) {
            self.epoch = epoch;
            self.session = Some(Session::default());
            self.stop_download();
            self.routes.mark_bgp_stale();
        }
    }

    fn show(&mut self, vrf: VrfName, query: Query) -> Reply {
        self.settle();
        show::answer(&self.routes, vrf, self.installed_version, query)
    }

    pub fn handle_fib_reply(&mut self, reply: fib::Reply) {
        match reply {
            fib::Reply::Forwarding => self.is_forwarding = true,
            fib::Reply::Plane(plane) => {
                if plane.features.mpls != self.routes.data_plane.mpls {
                    self.stop_download();
                }
                self.routes.set_plane(plane);
            }
            fib::Reply::Ports(ports) => {
                self.session.iter_mut().for_each(|session| session.knows_interfaces = false);
                (self.ports_known, self.fib.ready) = (true, true);
                self.routes.set_ports(ports);
            }
            fib::Reply::ForeignRoutes(all) => self.routes.set_foreign(all),
            fib::Reply::ForeignChanges(changes) => self.routes.change_foreign(changes),
            fib::Reply::Labels(labels) => {
                if let Some(session) = &mut self.session {
                    session.inherit_labels(labels);
                }
            }
            fib::Reply::BatchTaken => {
                self.fib.under_way = self.fib.under_way.saturating_sub(1);
                self.session.iter_mut().for_each(|session| session.fences.note_batch_taken());
            }
            fib::Reply::Installed(version) => self.installed_version = version,
            fib::Reply::Held | fib::Reply::Shown(_) => {}
        }
    }

    /// The interfaces are taken to stay as they were until an agent says otherwise.
    pub fn handle_fib_lost(&mut self) {
        self.stop_download();
        self.fib = FibLink::default();
    }

    fn stop_download(&mut self) {
        self.fib.has_flows = false;
        if let Some(download) = self.fib.download.take() {
            download.stop(&mut self.routes);
            self.session.iter_mut().for_each(|session| session.fences.start_over());
        }
    }

    pub fn poll_speaker(&mut self) -> Vec<Reply> {
        if !self.knows_everything() {
            // The session's first news holds every local route.
            self.routes.local_changes.clear();
            return Vec::new();
        }
        self.settle();
        self.session
            .as_mut()
            .map(|session| session.news(&mut self.routes, self.is_forwarding))
            .unwrap_or_default()
    }

    pub fn poll_fib(&mut self) -> Option<fib::Request> {
        if !self.knows_everything() || !self.fib.ready || self.fib.under_way >= BATCHES_UNDER_WAY {
            return None;
        }
        self.settle();
        let Some(download) = &mut self.fib.download else {
            self.fib.download = Some(Download::start(&mut self.routes));
            return Some(fib::Request::Begin { epoch: self.epoch });
        };
        let session = self.session.as_mut()?;
        if let Some(rules) = session.flows.as_ref().filter(|_| !self.fib.has_flows) {
            self.fib.has_flows = true;
            return Some(fib::Request::Flows(rules.clone()));
        }
        let batch = download.next_batch(&mut self.routes, session.converged);
        self.fib.under_way += usize::from(batch.is_some());
        session.fences.follow_download(&self.routes, self.fib.under_way);
        batch.map(fib::Request::Batch)
    }

    /// With any source missing, a next hop could seem unreachable, or a backup route the best.
    fn knows_everything(&self) -> bool {
        let table_sent = self.session.as_ref().is_some_and(|session| session.table_sent);
        table_sent && self.config_known && self.ports_known
    }

    fn settle(&mut self) {
        for vrf in self.routes.settle() {
            self.session.iter_mut().for_each(|session| session.doubt_gateways(vrf));
        }
    }
}
