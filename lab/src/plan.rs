//! The description of a lab, before it is built.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use bgp_wire::Family;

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
    pub(crate) extra_config: String,
    /// Defines `inbound_ipv4` and `inbound_ipv6`, for BIRD as the router to import through.
    pub(crate) bird_filters: Option<String>,
    pub(crate) prints_logs: bool,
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
            extra_config: String::new(),
            bird_filters: None,
            prints_logs: false,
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

    /// Prints the ends of the logs as the lab closes. A test harness shows them on failure.
    pub fn printing_logs(self) -> Self {
        Self { prints_logs: true, ..self }
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = (Link, &PeerPlan)> {
        (1..=u8::MAX).map(Link).zip(&self.peers)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Software {
    Speaker,
    Bird,
    Frr,
}

/// A peer that speaks IPv4 and dials the router. In [`ROUTER_AS`] it is an internal one.
pub struct PeerPlan {
    pub(crate) name: String,
    pub(crate) software: Software,
    pub(crate) asn: u32,
    pub(crate) families: &'static [Family],
    pub(crate) dials: bool,
    pub(crate) two_byte_as: bool,
    pub(crate) hears_routes: bool,
    pub(crate) password: Option<&'static str>,
    pub(crate) transport: Transport,
}

impl PeerPlan {
    /// The lab's own [`Speaker`](crate::Speaker).
    pub fn speaker(name: &str, asn: u32) -> Self {
        Self {
            name: name.to_owned(),
            software: Software::Speaker,
            asn,
            families: &[Family::Ipv4Unicast],
            dials: true,
            two_byte_as: false,
            hears_routes: true,
            password: None,
            transport: Transport::PLAIN,
        }
    }

    /// BIRD, which accepts every route and announces none.
    pub fn bird(name: &str, asn: u32) -> Self {
        Self { software: Software::Bird, ..Self::speaker(name, asn) }
    }

    /// FRR, which accepts every route and announces none.
    pub fn frr(name: &str, asn: u32) -> Self {
        Self { software: Software::Frr, ..Self::speaker(name, asn) }
    }

    /// Adds a session over IPv6, for IPv6 routes.
    pub fn dual_stack(self) -> Self {
        Self { families: &Family::ALL, ..self }
    }

    /// Waits for the router to dial.
    pub fn listening(self) -> Self {
        Self { dials: false, ..self }
    }

    /// Signs its sessions with TCP-MD5.
    pub fn password(self, password: &'static str) -> Self {
        Self { password: Some(password), ..self }
    }

    /// Lacks the four-byte AS capability.
    pub fn two_byte_as(self) -> Self {
        Self { two_byte_as: true, ..self }
    }

    /// The router's policy sends it no routes.
    pub fn feed_only(self) -> Self {
        Self { hears_routes: false, ..self }
    }

    pub fn transport(self, transport: Transport) -> Self {
        Self { transport, ..self }
    }

    pub(crate) fn is_external(&self) -> bool {
        self.asn != ROUTER_AS
    }
}

/// What lies beneath a peer's sessions.
#[derive(Clone, Copy)]
pub struct Transport {
    /// The link is a [`Cable`](crate::Cable). For a router on one host.
    pub cable: bool,
    /// Of both ends. Below 1280 the link has no IPv6.
    pub mtu: Option<u32>,
    /// SACK, timestamps and window scaling.
    pub tcp_options: bool,
    /// At both ends. For the lab's speaker.
    pub ttl_security: bool,
    /// Sequence numbers wrap after 20 kB from the peer, and after at most 12 MB from the router.
    /// For the lab's speaker, if it dials.
    pub near_wrap: bool,
}

impl Transport {
    pub const PLAIN: Self =
        Self { cable: false, mtu: None, tcp_options: true, ttl_security: false, near_wrap: false };
}
