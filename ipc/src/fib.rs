//! Talking to the FIB agent.
//!
//! Both RIBs watch the interfaces. The active one also downloads its table: `Begin`, every route,
//! and in time a batch that sweeps. Until then the kernel keeps whatever earlier downloads left, so
//! one that is cut short costs nothing.
//!
//! With several hosts each RP has an agent to itself, and its RIB downloads whether it is active or
//! not. There the speaker also tells the agent when the router's addresses belong on its host.

mod path;

use std::collections::BTreeMap;

use bgp_wire::{Family, Label, VrfName};
use ipnet::IpNet;
use oper::flowspec::{Outcome, Rule};
use oper::kernel::{FibEntry, FibSummary, InterfaceState, VrfState};
use oper::process::ProcessName;
use oper::route::Page;
use oper::{DataPlane, Interface};
use serde::{Deserialize, Serialize};

pub use self::path::{LabelStack, Path};
use crate::Protocol;
use crate::roles::Epoch;

pub struct Fib;

impl Protocol for Fib {
    const SERVER: ProcessName = ProcessName::FibAgent;
    type Request = Request;
    type Reply = Reply;
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    /// Asks for other programs' routes, the VRFs and then the interfaces, once they are known and
    /// whenever they change.
    WatchPorts,
    /// A download starts: every route and label becomes stale and no [`NextHopId`] means anything.
    /// The batches of a download with an old epoch have no effect. Otherwise [`Reply::Labels`]
    /// answers.
    Begin { epoch: Epoch },
    /// Answered by [`Reply::BatchTaken`].
    Batch(Batch),
    /// Part of a download: all the flowspec rules to enforce. Until it comes, the old ones stay.
    Flows(Vec<Rule>),
    /// From this host's active speaker, once its gate is in place: the router's addresses belong
    /// here. Answered by [`Reply::Held`], or not at all if the epoch is old.
    Hold { epoch: Epoch },
    /// From this host's speaker: it is cut off, and the addresses must not attract traffic. It may
    /// send `Hold` again. On one host the addresses stay.
    Release,
    /// Answered by [`Reply::Shown`].
    Show(Query),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Query {
    Interfaces,
    Vrfs,
    /// The first page of the kernel's routes, in its own order: all, or those that cover a prefix.
    Routes {
        vrf: VrfName,
        family: Family,
        covering: Option<IpNet>,
    },
    /// The next page. A page may be empty and still not the last.
    MoreRoutes,
    Flows,
    Summary(VrfName, Family),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Answer {
    Interfaces(Vec<InterfaceState>),
    Vrfs(Vec<VrfState>),
    Routes(Page<FibEntry>),
    Summary(FibSummary),
    Flows(Vec<(Rule, Outcome)>),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    /// The kernel holds a table of ours. If that is so from the start, it comes before `Ports`.
    Forwarding,
    Plane(Plane),
    Ports(Vec<Port>),
    /// All of them, at first.
    ForeignRoutes(Vec<(IpNet, ForeignRoute)>),
    /// From then on. `None` removes a route.
    ForeignChanges(Vec<(IpNet, Option<ForeignRoute>)>),
    /// The local labels that the kernel held when a download began.
    Labels(Vec<Label>),
    /// The kernel has been given the batch's routes.
    BatchTaken,
    /// The kernel holds all of this table version.
    Installed(TableVersion),
    /// The configured addresses are usable on this host.
    Held,
    Shown(Result<Answer, String>),
}

/// One kernel's number for a link. It means nothing on another host.
pub type LinkIndex = u32;

/// One kernel's number for a routing table.
pub type TableId = u32;

/// The default VRF's.
pub const MAIN_TABLE: TableId = 254;

/// What one kernel can do, and which VRFs it has.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plane {
    pub features: DataPlane,
    pub vrfs: BTreeMap<VrfName, VrfDevice>,
}

impl Plane {
    pub fn device(&self, vrf: VrfName) -> Option<VrfDevice> {
        if vrf.is_default() { Some(VrfDevice::DEFAULT) } else { self.vrfs.get(&vrf).copied() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VrfDevice {
    /// A packet that is sent there is routed by the table.
    pub link: LinkIndex,
    pub table: TableId,
}

impl VrfDevice {
    /// Linux has no device for the default VRF, but what is sent to `lo` comes back into it.
    pub const DEFAULT: Self = Self { link: 1, table: MAIN_TABLE };
}

/// An interface, and the number, name and alternative names that Linux has for it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Port {
    pub interface: Interface,
    pub link: LinkIndex,
    pub linux_names: Vec<String>,
}

/// The route that the kernel prefers among those that other programs have put there for a prefix.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ForeignRoute {
    pub metric: u32,
    /// With none, packets are discarded.
    pub paths: Vec<Path>,
}

/// Rises with each change to one RIB's table.
pub type TableVersion = u64;

/// Takes effect in the order of its fields.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Batch {
    /// Their VRFs have gone, and so must all their routes.
    pub dropped_tables: Vec<TableId>,
    pub next_hops: Vec<NextHop>,
    pub routes: Vec<(TableId, RouteChanges)>,
    /// A local label with no path is removed.
    pub labels: Vec<(Label, Vec<Path>)>,
    /// Removes the routes and labels that are still stale.
    pub sweep: bool,
    /// Set if nothing of this version is left to send.
    pub completes: Option<TableVersion>,
}

/// `None` removes the route.
pub type RouteChanges = Vec<(IpNet, Option<NextHopId>)>;

/// Stands for a next hop's name within one table and download, until it is given to another name.
pub type NextHopId = u32;

/// Where all the routes that share it send their packets.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NextHop {
    pub table: TableId,
    pub id: NextHopId,
    /// The same in every RIB and after every restart: the kernel's object is found again by it.
    pub name: String,
    /// That of its routes.
    pub family: Family,
    pub forwarding: Forwarding,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Forwarding {
    /// The routes stay out of the kernel.
    Unreachable,
    Discard,
    /// At least one, sorted, each with an equal share.
    Paths(Vec<Path>),
    /// By several gateways, of which at least one has a path.
    Legs(Vec<Leg>),
}

/// One of a next hop's gateways.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Leg {
    /// That of the next hop which has this gateway alone.
    pub name: String,
    pub role: Role,
    /// Sorted. With none the gateway has failed, and BGP is about to move the routes elsewhere.
    pub paths: Vec<Path>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Role {
    Primary {
        weight: u8,
    },
    /// Carries traffic only while no primary can.
    Backup,
}
