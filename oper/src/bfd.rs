//! BFD: what its clients ask and are told, and the answer to `show bfd`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::IpAddr;

use bgp_wire::{VrfName, is_link_local};
use serde::{Deserialize, Serialize};

use crate::{Interface, InterfaceIndex};

/// What one session watches. Clients that name the same path share its session.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Path {
    pub peer: IpAddr,
    pub local: IpAddr,
    /// `None` for a multihop session (RFC 5883).
    pub link: Option<Link>,
    pub vrf: VrfName,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Link {
    pub name: String,
    pub index: InterfaceIndex,
}

impl Path {
    pub fn multihop(peer: IpAddr, local: IpAddr, vrf: VrfName) -> Self {
        Self { peer, local, link: None, vrf }
    }

    pub fn single_hop(peer: IpAddr, local: IpAddr, interface: &Interface) -> Self {
        let link = Link { name: interface.name.clone(), index: interface.index };
        Self { peer, local, link: Some(link), vrf: interface.vrf }
    }

    /// From the interface's first address on the peer's subnet, if it has one.
    pub fn on_subnet(peer: IpAddr, interface: &Interface) -> Option<Self> {
        let mut addresses = interface.addresses.iter();
        let own = addresses
            .find(|own| own.contains(&peer) || (is_link_local(peer) && is_link_local(own.addr())));
        Some(Self::single_hop(peer, own?.addr(), interface))
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.link {
            Some(link) => write!(f, "{} on interface {}", self.peer, link.name.escape_debug()),
            None if self.vrf == VrfName::DEFAULT => write!(f, "{} from {}", self.peer, self.local),
            None => write!(f, "{} from {} in VRF {}", self.peer, self.local, self.vrf),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timers {
    pub interval_ms: u32,
    pub multiplier: u8,
}

impl Timers {
    /// Of two that are wanted for one path, those that notice a failure sooner.
    pub fn faster(self, other: Self) -> Self {
        std::cmp::min_by_key(self, other, |it| it.interval_ms * u32::from(it.multiplier))
    }
}

/// All the sessions that one client wants.
pub type Wishes = BTreeMap<Path, Timers>;

pub fn merge_wishes(wishes: impl IntoIterator<Item = (Path, Timers)>) -> Wishes {
    let mut merged = Wishes::new();
    for (path, timers) in wishes {
        merged.entry(path).and_modify(|it| *it = it.faster(timers)).or_insert(timers);
    }
    merged
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Owner {
    Bgp,
    Static,
}

/// What a session's state says about its path (RFC 5882 3.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Verdict {
    /// It has never been up, or one end has turned it off.
    #[default]
    Unknown,
    Up,
    /// It was up. With the C bit, the peer had said that its BFD outlives its routing protocols.
    Failed {
        is_independent: bool,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct News {
    /// Nothing is known of the paths that are left out.
    pub is_whole: bool,
    pub verdicts: Vec<(Path, Verdict)>,
}

/// A client's copy of every session's verdict.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Verdicts(BTreeMap<Path, Verdict>);

impl Verdicts {
    pub fn of(&self, path: &Path) -> Verdict {
        self.0.get(path).copied().unwrap_or_default()
    }

    pub fn hear(&mut self, news: &News) {
        if news.is_whole {
            self.0.clear();
        }
        for (path, verdict) in &news.verdicts {
            match verdict {
                Verdict::Unknown => self.0.remove(path),
                _ => self.0.insert(path.clone(), *verdict),
            };
        }
    }
}

/// In the order of their codes (RFC 5880 4.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    AdminDown,
    #[default]
    Down,
    Init,
    Up,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::AdminDown => "ADMIN_DOWN",
            Self::Down => "DOWN",
            Self::Init => "INIT",
            Self::Up => "UP",
        })
    }
}

/// Why an end last changed its state (RFC 5880 4.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagnostic(pub u8);

impl Diagnostic {
    pub const NONE: Self = Self(0);
    pub const TIME_EXPIRED: Self = Self(1);
    pub const NEIGHBOR_DOWN: Self = Self(3);
    pub const ADMIN_DOWN: Self = Self(7);
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const TEXTS: [&str; 9] = [
            "No diagnostic",
            "Control detection time expired",
            "Echo function failed",
            "Neighbor signaled session down",
            "Forwarding plane reset",
            "Path down",
            "Concatenated path down",
            "Administratively down",
            "Reverse concatenated path down",
        ];
        f.write_str(TEXTS.get(usize::from(self.0)).unwrap_or(&"Unknown diagnostic"))
    }
}

/// What one end says of itself in each packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct End {
    pub discriminator: u32,
    pub state: State,
    pub diagnostic: Diagnostic,
    pub desired_tx_us: u32,
    pub required_rx_us: u32,
    pub multiplier: u8,
    /// The C bit.
    pub control_plane_independent: bool,
    pub demand: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Session {
    pub destination: IpAddr,
    pub source: IpAddr,
    /// `None` for a multihop session.
    pub interface: Option<String>,
    pub vrf: VrfName,
    pub state: State,
    pub state_seconds: u64,
    pub times_up: u32,
    pub local: End,
    /// `None` while the peer is not heard.
    pub remote: Option<End>,
    pub tx_interval_us: u64,
    pub detection_time_us: Option<u64>,
    pub owners: BTreeSet<Owner>,
    pub packets_received: u64,
    pub packets_sent: u64,
    pub send_errors: u64,
}

/// The packets that no session took.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Discards {
    pub malformed: u64,
    pub authenticated: u64,
    pub bad_ttl: u64,
    pub no_session: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub sessions: Vec<Session>,
    pub discards: Discards,
    /// `None` if the process does not run.
    pub priority: Option<Priority>,
}

/// How the kernel schedules the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Priority {
    RealTime,
    Raised,
    Normal,
}

/// For `show bgp neighbors`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NeighborBfd {
    pub up: bool,
    pub strict: bool,
    pub multihop: bool,
    pub interval_ms: u32,
    pub multiplier: u8,
}
