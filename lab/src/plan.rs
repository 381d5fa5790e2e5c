//! The description of a lab, before it is built.

mod peer;

use std::ffi::OsString;
use std::net::Ipv4Addr;
use std::path::PathBuf;

pub(crate) use self::peer::{Addressing, Ends, Words};
pub use self::peer::{PeerPlan, Transport};
use crate::Link;

/// The AS of the router under test.
pub const ROUTER_AS: u32 = 64500;
pub(crate) const ROUTER_ID: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);

/// The router under test.
#[derive(Clone, Debug)]
pub enum Router {
    /// The `holdfast` binary at this path.
    Holdfast(PathBuf),
    Bird,
    Frr,
}

/// A router that passes every route between its peers, with a 3 s hold time, no graceful restart
/// and no advertisement interval. [`start`](Self::start) builds it.
pub struct Plan {
    pub(crate) router: Router,
    pub(crate) peers: Vec<PeerPlan>,
    pub(crate) hold_time: u16,
    pub(crate) installs_routes: bool,
    pub(crate) nsr: bool,
    pub(crate) several_hosts: bool,
    pub(crate) whole_config: Option<String>,
    pub(crate) extra_config: String,
    /// Defines `inbound_ipv4` and `inbound_ipv6`, for BIRD as the router to import through.
    pub(crate) bird_filters: Option<String>,
    pub(crate) prints_logs: bool,
    pub(crate) run_arguments: Vec<OsString>,
}

impl Plan {
    pub fn new(router: Router) -> Self {
        Self {
            router,
            peers: Vec::new(),
            hold_time: 3,
            installs_routes: true,
            nsr: true,
            several_hosts: false,
            whole_config: None,
            extra_config: String::new(),
            bird_filters: None,
            prints_logs: false,
            run_arguments: Vec::new(),
        }
    }

    pub fn peer(mut self, peer: PeerPlan) -> Self {
        self.peers.push(peer);
        self
    }

    /// In seconds, for every session.
    pub fn hold_time(self, hold_time: u16) -> Self {
        Self { hold_time, ..self }
    }

    /// Whether BGP routes go into the router's kernel.
    pub fn installs_routes(self, installs_routes: bool) -> Self {
        Self { installs_routes, ..self }
    }

    /// `false` configures Holdfast with `nsr disable`.
    pub fn nsr(self, nsr: bool) -> Self {
        Self { nsr, ..self }
    }

    /// Runs Holdfast as a [`Cluster`](crate::Cluster). The lab's router, host and kernel are rp0's.
    pub fn several_hosts(self) -> Self {
        Self { several_hosts: true, ..self }
    }

    /// Text for the end of Holdfast's configuration file.
    pub fn configure(mut self, text: &str) -> Self {
        self.extra_config += text;
        self
    }

    /// Holdfast's configuration file, in place of the generated one.
    pub fn configuration(self, text: &str) -> Self {
        Self { whole_config: Some(text.to_owned()), ..self }
    }

    /// An option for `holdfast run`.
    pub fn option(mut self, name: &str, value: impl Into<OsString>) -> Self {
        self.run_arguments.extend([name.into(), value.into()]);
        self
    }

    /// Holdfast passes over the lines of its configuration that it lacks.
    pub fn skipping_unsupported(mut self) -> Self {
        self.run_arguments.push("--skip-unsupported".into());
        self
    }

    /// Prints the ends of the logs as the lab closes. A test harness shows them on failure.
    pub fn printing_logs(self) -> Self {
        Self { prints_logs: true, ..self }
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = (Link, &PeerPlan)> {
        let (mut lan, mut stations) = (None, 0);
        (1..=u8::MAX).zip(&self.peers).map(move |(number, peer)| match peer.on_lan {
            true => {
                stations += 1;
                (Link::on_network(number, *lan.get_or_insert(number), stations - 1), peer)
            }
            false => (Link::twin(number, peer.addressed_like.unwrap_or(number)), peer),
        })
    }
}
