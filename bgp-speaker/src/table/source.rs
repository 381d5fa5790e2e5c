//! Where paths come from: one session, `network`, `redistribute` or another table.

use std::net::{IpAddr, Ipv4Addr};

use bgp_wire::{
    AsWidth, Asn, Capabilities, Family, MAX_EXTENDED_MESSAGE_LEN, MAX_MESSAGE_LEN, Peering,
    PerFamily,
};
use config::NeighborId;
use oper::InterfaceIndex;
use oper::bgp::PathKind;
use serde::{Deserialize, Serialize};

use super::guests::Guest;
use crate::ConnectionId;
use crate::store::Id;

pub(crate) type SourceId = Id<Source>;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Source {
    pub kind: PathKind,
    pub peer: Option<Peer>,
    /// The paths are another table's, and the two fields above say how they came there.
    pub guest: Option<Guest>,
    /// The session has ended. Its paths are invalid, and it goes with the last of them.
    pub gone: bool,
    /// Paths held, and those among them that policy accepted, and those that are the best.
    pub paths: u64,
    pub accepted: u64,
    pub best: u64,
    /// It rises when the source's paths become stale. A path has the one in which it was last sent.
    pub generation: u32,
    /// The paths of the present generation.
    pub fresh: u64,
    /// Paths of earlier generations than this are on their way out.
    pub oldest_kept: u32,
}

/// What a table knows of an established session. None of it changes while the session lasts.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Peer {
    /// The same for each of the neighbour's sessions.
    pub id: NeighborId,
    pub connection: ConnectionId,
    /// The table's own, or the labelled one that shares the table.
    pub family: Family,
    /// Peers on different links may share a link-local one.
    pub address: IpAddr,
    pub local_address: IpAddr,
    /// The interface that we share with it, if any.
    pub link: Option<InterfaceIndex>,
    pub asn: Asn,
    /// The AS that we are to it.
    pub local_as: Asn,
    pub router_id: Ipv4Addr,
    /// Neither in our AS nor in our confederation.
    pub external: bool,
    /// In another member AS of our confederation.
    pub confederated: bool,
    pub reflector_client: bool,
    pub as_width: AsWidth,
    /// As agreed.
    pub capabilities: Capabilities,
}

impl Source {
    pub fn local(kind: PathKind) -> Self {
        Self {
            kind,
            peer: None,
            guest: None,
            gone: false,
            paths: 0,
            accepted: 0,
            best: 0,
            generation: 0,
            fresh: 0,
            oldest_kept: 0,
        }
    }

    pub fn of_peer(peer: Peer) -> Self {
        let kind = match peer {
            Peer { external: true, .. } => PathKind::External,
            Peer { confederated: true, .. } => PathKind::Confederation,
            _ => PathKind::Internal,
        };
        Self { peer: Some(peer), ..Self::local(kind) }
    }

    pub fn stale_paths(&self) -> u64 {
        self.paths - self.fresh
    }

    /// Makes all its paths stale, at no cost for each.
    pub fn start_generation(&mut self) {
        (self.generation, self.fresh) = (self.generation.saturating_add(1), 0);
    }

    #[inline]
    pub fn is_export(&self) -> bool {
        self.guest.as_ref().is_some_and(|guest| guest.is_export)
    }

    #[inline]
    pub fn is_local(&self) -> bool {
        self.peer.is_none()
    }
}

impl Peer {
    pub fn max_message_len(&self) -> usize {
        if self.capabilities.extended_messages { MAX_EXTENDED_MESSAGE_LEN } else { MAX_MESSAGE_LEN }
    }

    /// Of the IPv4 families, we offer RFC 8950 for unicast alone.
    pub fn takes_ipv6_next_hop(&self) -> bool {
        match self.family {
            Family::Ipv4Unicast => self.capabilities.extended_next_hop,
            family => !family.is_ipv4() || family == Family::Ipv4RtFilter,
        }
    }

    /// For reading back what it is sent.
    pub fn peering_of_sent(&self) -> Peering {
        let path_ids = PerFamily::from_fn(|family| self.capabilities.add_path[family].send);
        Peering { as_width: self.as_width, external: false, path_ids }
    }

    pub fn for_policy(&self) -> rpl::Peer {
        rpl::Peer { address: self.address, asn: self.asn, external: self.external }
    }
}
