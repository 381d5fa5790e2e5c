//! The description of one peer, and of the router's side of its sessions.

use std::net::IpAddr;

use bgp_wire::Family;

use crate::daemon::{Make, keyword};
use crate::{Link, ROUTER_AS};

/// A peer that speaks IPv4 and dials the router. In [`ROUTER_AS`] it is an internal one.
pub struct PeerPlan {
    pub(crate) name: String,
    /// None for the lab's own speaker.
    pub(crate) make: Option<Make>,
    pub(crate) asn: u32,
    pub(crate) families: &'static [Family],
    pub(crate) further_families: Vec<Family>,
    pub(crate) is_client: bool,
    pub(crate) dials: bool,
    pub(crate) two_byte_as: bool,
    pub(crate) sends_path_ids: bool,
    pub(crate) hears_routes: bool,
    pub(crate) password: Option<&'static str>,
    pub(crate) transport: Transport,
    pub(crate) addressing: Addressing,
    pub(crate) on_lan: bool,
    pub(crate) addressed_like: Option<u8>,
    pub(crate) one_session: Option<Family>,
    pub(crate) router_as: u32,
    pub(crate) configured: bool,
    pub(crate) starts_down: bool,
    pub(crate) own_words: Words,
    pub(crate) router_words: Words,
}

impl PeerPlan {
    /// The lab's own [`Speaker`](crate::Speaker).
    pub fn speaker(name: &str, asn: u32) -> Self {
        Self {
            name: name.to_owned(),
            make: None,
            asn,
            families: &[Family::Ipv4Unicast],
            further_families: Vec::new(),
            is_client: false,
            dials: true,
            two_byte_as: false,
            sends_path_ids: false,
            hears_routes: true,
            password: None,
            transport: Transport::PLAIN,
            addressing: Addressing::Link,
            on_lan: false,
            addressed_like: None,
            one_session: None,
            router_as: ROUTER_AS,
            configured: true,
            starts_down: false,
            own_words: Words::default(),
            router_words: Words::default(),
        }
    }

    /// A [`Daemon`](crate::Daemon), like the next four. It accepts every route and passes none on.
    pub fn bird(name: &str, asn: u32) -> Self {
        Self { make: Some(Make::Bird), ..Self::speaker(name, asn) }
    }

    pub fn frr(name: &str, asn: u32) -> Self {
        Self { make: Some(Make::Frr), ..Self::speaker(name, asn) }
    }

    pub fn gobgp(name: &str, asn: u32) -> Self {
        Self { make: Some(Make::GoBgp), ..Self::speaker(name, asn) }
    }

    pub fn openbgpd(name: &str, asn: u32) -> Self {
        Self { make: Some(Make::OpenBgpd), ..Self::speaker(name, asn) }
    }

    pub fn exabgp(name: &str, asn: u32) -> Self {
        Self { make: Some(Make::ExaBgp), ..Self::speaker(name, asn) }
    }

    /// Adds a session over IPv6, for IPv6 routes.
    pub fn dual_stack(self) -> Self {
        Self { families: &Family::UNICAST, ..self }
    }

    /// Adds families, each to the session of its IP version if there is one, and else to the first.
    /// Labelled unicast takes the place of unicast. The lab's speaker has one family a session, so
    /// for it the VPN families, the only others that it knows, do so too.
    pub fn also(mut self, families: &[Family]) -> Self {
        self.further_families.extend(families);
        self
    }

    /// An internal peer for which the router, Holdfast or FRR, reflects routes.
    pub fn client(self) -> Self {
        Self { is_client: true, ..self }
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

    /// Offers to send path ids. For the lab's speaker, whose UPDATEs the scenario then writes
    /// itself.
    pub fn sends_path_ids(self) -> Self {
        Self { sends_path_ids: true, ..self }
    }

    /// The router's policy sends it no routes.
    pub fn feed_only(self) -> Self {
        Self { hears_routes: false, ..self }
    }

    pub fn transport(self, transport: Transport) -> Self {
        Self { transport, ..self }
    }

    /// Carries both families in one session, over the addresses of `family`. For a daemon.
    pub fn one_session_over(self, family: Family) -> Self {
        Self { one_session: Some(family), ..self.dual_stack() }
    }

    /// Shares one Ethernet segment with the router and every other such peer.
    pub fn on_lan(self) -> Self {
        Self { on_lan: true, ..self }
    }

    /// Has the addresses of peer `number` on a link of its own, as a customer in another VRF may.
    pub fn addressed_like(self, number: u8) -> Self {
        Self { addressed_like: Some(number), ..self }
    }

    /// Peers from its far address to the router's `Loopback0`, by a static route. For a daemon.
    pub fn between_loopbacks(self) -> Self {
        Self { addressing: Addressing::Loopbacks, ..self }
    }

    /// Has only link-local addresses, sends router advertisements, and carries both families in
    /// one session. For BIRD and FRR. The scenario configures the router's neighbour.
    pub fn unnumbered(self) -> Self {
        let peer = self.one_session_over(Family::Ipv6Unicast).unconfigured();
        Self { addressing: Addressing::Unnumbered, ..peer }
    }

    /// Takes the router to be in this AS, as with `local-as` or outside a confederation.
    pub fn router_as(self, router_as: u32) -> Self {
        Self { router_as, ..self }
    }

    /// The router gets no neighbour for it but what [`Plan::configure`](crate::Plan::configure)
    /// gives.
    pub fn unconfigured(self) -> Self {
        Self { configured: false, ..self }
    }

    /// The lab neither waits for its sessions nor minds their resets.
    pub fn starts_down(self) -> Self {
        Self { starts_down: true, ..self }
    }

    /// Adds lines to the router's `neighbor` block of each session.
    pub fn router_session(mut self, lines: &str) -> Self {
        self.router_words.session += &format!("{lines}\n");
        self
    }

    /// Adds lines to each `address-family` in those blocks. `$AFI` stands for `ipv4` or `ipv6`.
    pub fn router_family(mut self, lines: &str) -> Self {
        self.router_words.family += &format!("{lines}\n");
        self
    }

    /// Adds lines to the daemon's configuration, ahead of its sessions.
    pub fn global(mut self, lines: &str) -> Self {
        self.own_words.global += &format!("{lines}\n");
        self
    }

    /// Adds lines to each of the daemon's sessions. For FRR, leave out `neighbor ADDRESS`.
    pub fn session(mut self, lines: &str) -> Self {
        self.own_words.session += &format!("{lines}\n");
        self
    }

    /// Likewise to each family of those sessions. `$AFI` stands for `ipv4` or `ipv6`.
    pub fn family(mut self, lines: &str) -> Self {
        self.own_words.family += &format!("{lines}\n");
        self
    }

    pub(crate) fn is_external(&self) -> bool {
        self.asn != self.router_as
    }

    /// The families in which its link has addresses.
    pub(crate) fn numbered_families(&self) -> &'static [Family] {
        if self.addressing == Addressing::Unnumbered { &[] } else { self.families }
    }

    pub(crate) fn sessions(&self, link: Link) -> Vec<Ends> {
        let over = |family, families: &[Family]| {
            let [router, peer] = match self.addressing {
                Addressing::Loopbacks => [Link::router_loopback(family), link.far_address(family)],
                Addressing::Unnumbered => [link.router_link_local(), link.peer_link_local()],
                _ => [link.router_address(family), link.peer_address(family)],
            };
            Ends { router, peer, families: families.to_vec() }
        };
        let mut sessions: Vec<_> = match self.one_session {
            Some(family) => vec![over(family, self.families)],
            None => self.families.iter().map(|&family| over(family, &[family])).collect(),
        };
        for &family in &self.further_families {
            let at = sessions.iter().position(|it| it.peer.is_ipv4() == family.is_ipv4());
            let families = &mut sessions[at.unwrap_or(0)].families;
            families.retain(|&it| it != family.table() && self.make.is_some());
            families.push(family);
        }
        sessions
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
    /// Both ends dial from port 40000, and the router does so on all of its links.
    pub one_port: bool,
}

impl Transport {
    pub const PLAIN: Self = Self {
        cable: false,
        mtu: None,
        tcp_options: true,
        ttl_security: false,
        near_wrap: false,
        one_port: false,
    };
}

/// Where the ends of a peer's sessions have their addresses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Addressing {
    Link,
    Loopbacks,
    Unnumbered,
}

/// Lines of configuration, in the words of whoever reads them.
#[derive(Clone, Default)]
pub(crate) struct Words {
    pub global: String,
    pub session: String,
    pub family: String,
}

impl Words {
    pub fn for_family(&self, family: Family) -> String {
        self.family.replace("$AFI", keyword(family))
    }
}

/// One session.
pub(crate) struct Ends {
    pub router: IpAddr,
    pub peer: IpAddr,
    pub families: Vec<Family>,
}
