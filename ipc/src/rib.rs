//! Talking to an RP's RIB.
//!
//! The active speaker feeds the RIB of its own RP. Each session starts from nothing: `Hello`, the
//! whole table, `TableSent`. The RIB answers only after that, because a next hop may resolve
//! through a BGP route and a half-filled RIB would call it unreachable.
//!
//! Routes, gateways and fences are those of the default VRF unless they come inside `InVrf`. The
//! two sides hear of a commit at different moments, so each keeps what it is told of a VRF that it
//! does not know. When a VRF goes, the speaker withdraws its routes.

use bgp_wire::{Family, Label, VrfName};
use ipnet::IpNet;
use oper::process::ProcessName;
use oper::route::{
    Fence, Gateway, LabelEntry, LabelRoute, LocalRoute, Lookup, Page, Reachability, RibEntry,
    RibSummary, RouteBatch,
};
use oper::{DataPlane, Interface};
use serde::{Deserialize, Serialize};

use crate::Protocol;
use crate::roles::Epoch;

pub struct Rib;

impl Protocol for Rib {
    const SERVER: ProcessName = ProcessName::Rib;
    type Request = Request;
    type Reply = Reply;
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    /// A speaker starts a session. BGP's routes and labels become stale and no gateway is tracked.
    Hello {
        epoch: Epoch,
    },
    /// Answered by [`Reply::RoutesTaken`].
    Routes(RouteBatch),
    /// Every path of the family by these gateways has gone. Until their own changes arrive, the
    /// routes that have another gateway are to use that.
    Abandon(Family, Vec<Gateway>),
    /// Answered by [`Reply::Confirmed`], unless a later fence of the family comes first.
    Confirm(Fence),
    /// All the flowspec rules to enforce, in order of precedence.
    Flows(Vec<oper::flowspec::Rule>),
    /// The speaker has sent all that it holds: stale routes go, and the FIB may be programmed.
    TableSent,
    /// BGP has heard all that it expects to: what else the FIB holds of ours may be swept.
    Converged,
    /// Asks for these gateways' reachability, now and whenever it changes.
    Track(Vec<Gateway>),
    Untrack(Vec<Gateway>),
    /// Our local labels; `None` frees one. Answered by [`Reply::RoutesTaken`].
    Labels(Vec<(Label, Option<LabelRoute>)>),
    Show(Query),
    /// Around `Routes`, `Abandon`, `Confirm`, `Track`, `Untrack` or `Show`.
    InVrf(VrfName, Box<Self>),
}

impl Request {
    pub fn in_vrf(self, vrf: VrfName) -> Self {
        if vrf.is_default() { self } else { Self::InVrf(vrf, Box::new(self)) }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Query {
    Routes {
        family: Family,
        after: Option<IpNet>,
    },
    /// Like `Routes`, without those of BGP.
    LocalRoutes {
        family: Family,
        after: Option<IpNet>,
    },
    Route(Lookup),
    Summary(Family),
    /// The local labels of every VRF, from this one on.
    Labels {
        from: Option<Label>,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    /// One batch has been taken; the speaker keeps only a few under way.
    RoutesTaken,
    /// The kernel has gone on forwarding since before this session. It comes first, if at all.
    Forwarding,
    /// The local labels that the kernel holds from before this session. Other routers may still
    /// use them. It comes before any `DataPlane` that has MPLS, if there are any.
    InheritedLabels(Vec<Label>),
    /// At first and on each change.
    DataPlane(DataPlane),
    /// Those of every VRF, at first and on each change.
    Interfaces(Vec<Interface>),
    /// All of them, at first.
    LocalRoutes(Vec<LocalRoute>),
    /// From then on. `None` removes a route.
    LocalChanges(Vec<(IpNet, Option<LocalRoute>)>),
    Confirmed(Fence),
    Gateways(Vec<(Gateway, Reachability)>),
    Routes(Page<RibEntry>),
    Route(Option<RibEntry>),
    Summary(RibSummary),
    Labels(Page<LabelEntry>),
    /// Around `LocalRoutes`, `LocalChanges`, `Confirmed` or `Gateways`.
    InVrf(VrfName, Box<Self>),
}

impl Reply {
    pub fn in_vrf(self, vrf: VrfName) -> Self {
        if vrf.is_default() { self } else { Self::InVrf(vrf, Box::new(self)) }
    }
}
