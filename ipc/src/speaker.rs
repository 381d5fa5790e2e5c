//! Talking to a BGP speaker: the operator's questions, and replication between the two.

use bgp_wire::{Destination, Family, RouteDistinguisher, VrfName};
use bytes::Bytes;
use oper::bgp::{Neighbor, Route, RouteDetail, TableInfo, Vrf};
use oper::clear::Clear;
use oper::debug::{DebugChange, Switch};
use oper::event::{EventId, NextEvent, RecentEvents};
use oper::listing::{Announcement, Fetched, Found, Listing};
use oper::monitoring::{DumpCursor, DumpSlice, Monitoring};
use oper::nsr::{NsrStatus, SwitchoverCause, TcpStream};
use oper::process::ProcessName;
use oper::route::Lookup;
use oper::rpki::{self, Record, RecordPage};
use oper::speaker::{Convergence, NextHop, Process, UpdateGroup};
use serde::{Deserialize, Serialize};

use crate::Protocol;
use crate::roles::SpeakerId;

pub struct Speaker;

impl Protocol for Speaker {
    const SERVER: ProcessName = ProcessName::Bgp;
    type Request = Request;
    type Reply = Reply;
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    /// Answered by the active, and by a standby that holds the tables.
    Show(Query),
    /// The same, about another VRF than the default one.
    ShowIn(VrfName, Query),
    /// For the active; answered by [`Reply::Nsr`].
    NsrStatus,
    /// For the active: hand the sessions over and exit. It answers only to refuse; success
    /// shows in the roles.
    Switchover,
    /// Like `Switchover`, but if the standby is not ready the sessions are ended instead.
    ForceSwitchover,
    /// For the active; answered by [`Reply::Debug`].
    Debug(VrfName, DebugChange),
    /// For the active; answered by [`Reply::Cleared`].
    Clear(VrfName, Clear),
    /// For the active, from the hooks, which have taken this event and all before it.
    NextEvent { taken: Option<EventId> },
    /// For the active; answered by [`Reply::Monitoring`].
    Monitoring,
    /// A standby asks the active for a snapshot and the journal from there on.
    Follow(Applicant),
    /// The standby's checksum differs from the active's.
    AuditFailed { post_it: u64 },
    /// The standby's own RIB needs the whole table.
    ResendRoutes,
    /// The standby holds the journal up to one post-it, and has applied it up to another.
    Progress { held: u64, applied: u64 },
}

impl Request {
    pub fn query(&self) -> Option<(VrfName, &Query)> {
        match self {
            Self::Show(query) => Some((VrfName::DEFAULT, query)),
            Self::ShowIn(vrf, query) => Some((*vrf, query)),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Applicant {
    pub speaker: SpeakerId,
    /// A hash of its executable.
    pub build: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Query {
    /// The TCP connections.
    Streams,
    Events,
    /// The default one first.
    Vrfs,
    /// Of every VRF.
    AllNeighbors,
    Table(Family),
    /// One neighbour, or all of them in address order.
    Neighbors(Option<config::NeighborId>),
    /// Searches the slice of the table that starts here. See [`oper::listing`].
    Find(Listing, u32),
    Routes(Listing, Vec<Destination>),
    Announcements(Listing, Vec<Destination>),
    Process,
    Convergence(Family),
    UpdateGroups(Family),
    NextHops(Family),
    Flows {
        family: Family,
        after: Option<bgp_wire::Flow>,
    },
    Rpki,
    RpkiRecords {
        first: Record,
        last: Record,
    },
    Route(Family, Option<RouteDistinguisher>, Lookup),
    /// Answered like `Route`.
    Flow(Box<bgp_wire::Flow>),
    /// The first slice of an MRT dump, or a later one.
    Dump(Option<DumpCursor>),
    /// A part of the table for `show commit impact`. The first starts at 0.
    Excerpt {
        family: Family,
        start: u32,
    },
    Debug,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    Vrfs(Vec<Vrf>),
    Table(TableInfo),
    Neighbors(Vec<Neighbor>),
    Found(Found),
    Routes(Fetched<Route>),
    Announcements(Fetched<Announcement>),
    Process(Process),
    Convergence(Convergence),
    UpdateGroups(Vec<UpdateGroup>),
    NextHops(Vec<NextHop>),
    Flows(oper::flowspec::ChosenPage),
    Rpki(rpki::Summary),
    RpkiRecords(RecordPage),
    Route(Option<RouteDetail>),
    /// The engine's own type, encoded.
    Excerpt(Bytes),
    /// The switches that are on.
    Debug(Vec<(VrfName, Switch)>),
    Cleared,
    Events(RecentEvents),
    NextEvent(NextEvent),
    Dump(DumpSlice),
    Monitoring(Monitoring),
    Nsr(NsrStatus),
    /// This speaker does not have the role that the request needs: look at the roles and retry.
    WrongRole,
    /// With the reason, worded for the operator.
    Refused(String),
    Streams(Vec<TcpStream>),
    /// To `Follow`, from a speaker that is a standby too.
    NotActive(SpeakerId),
    /// To `Follow`, under `nsr disable` or from another build. The request stands.
    Deferred,
    /// The snapshot that follows was taken right after this post-it, at this engine time.
    Admitted {
        after_post_it: u64,
        time_ms: u64,
    },
    /// The active has closed its gate and its sockets for good.
    HandedOver(SwitchoverCause),
    /// A piece of the snapshot; an empty one ends it.
    Snapshot(Bytes),
    /// The encoded journal entries since the last post-it, and the next one.
    Journal {
        post_it: u64,
        entries: Bytes,
    },
}
