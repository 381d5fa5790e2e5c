//! Where paths come from: one session, `network` or `redistribute`.

use std::net::{IpAddr, Ipv4Addr};

use bgp_wire::{AsWidth, Asn};
use config::NeighborId;
use oper::InterfaceIndex;
use oper::bgp::PathKind;
use serde::{Deserialize, Serialize};

use crate::ConnectionId;
use crate::store::Id;

pub(crate) type SourceId = Id<Source>;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Source {
    pub kind: PathKind,
    pub peer: Option<Peer>,
    /// The session has ended. Its paths are invalid, and it goes with the last of them.
    pub gone: bool,
    /// Paths held, and those among them that policy accepted, and those that are the best.
    pub paths: u64,
    pub accepted: u64,
    pub best: u64,
}

/// What a table knows of an established session. None of it changes while the session lasts.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Peer {
    /// The same for each of the neighbour's sessions.
    pub id: NeighborId,
    pub connection: ConnectionId,
    /// Peers on different links may share a link-local one.
    pub address: IpAddr,
    pub local_address: IpAddr,
    /// The interface that we share with it, if any.
    pub link: Option<InterfaceIndex>,
    pub asn: Asn,
    pub router_id: Ipv4Addr,
    pub external: bool,
    pub reflector_client: bool,
    pub as_width: AsWidth,
    pub route_refresh: bool,
}

impl Source {
    pub fn local(kind: PathKind) -> Self {
        Self { kind, peer: None, gone: false, paths: 0, accepted: 0, best: 0 }
    }

    pub fn of_peer(peer: Peer) -> Self {
        let kind = if peer.external { PathKind::External } else { PathKind::Internal };
        Self { peer: Some(peer), ..Self::local(kind) }
    }

    #[inline]
    pub fn is_local(&self) -> bool {
        self.peer.is_none()
    }
}

impl Peer {
    pub fn for_policy(&self) -> rpl::Peer {
        rpl::Peer { address: self.address, asn: self.asn, external: self.external }
    }
}
