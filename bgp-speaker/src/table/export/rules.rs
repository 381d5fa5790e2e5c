//! What a route looks like to a peer: the protocol's rules on either side of outbound policy.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use bgp_wire::{AsWidth, Asn, Attributes, Community, Family, is_link_local};
use oper::bgp::PathKind;
use rpl::{NextHopChoice, Route};
use serde::{Deserialize, Serialize};

use super::adverts::{OutboundId, OutboundStore};
use crate::settings::Env;
use crate::table::default_route::default_filter;
use crate::table::filter::{Filter, FilterId};
use crate::table::source::{Peer, Source};

/// All that decides which routes a peer gets. Peers with equal rules form an update group.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rules {
    audience: Audience,
    filter: FilterId,
    /// The condition of `default-originate`.
    pub default: Option<FilterId>,
    /// Set only if the policy looks at who the peer is.
    only_for: Option<config::NeighborId>,
    pub interval: Duration,
    local_as: Asn,
    default_local_pref: u32,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Audience {
    External { communities: bool, extended_communities: bool },
    Internal { client: bool, next_hop_self: bool, cluster_id: Ipv4Addr },
}

/// An advertised next hop. Our own address differs from peer to peer, so it is filled in last.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Via {
    Ourselves,
    Address(IpAddr),
}

impl Rules {
    pub fn of<'a>(peer: &Peer, family: Family, env: Env<'a>) -> Option<(Self, Filter<'a>)> {
        let neighbor = env.neighbor(peer)?;
        let config = neighbor.families[family].as_ref()?;
        let filter = Filter::for_neighbor(&config.policy_out, peer.external, env.bgp);
        let audience = if peer.external {
            Audience::External {
                communities: config.send_community_ebgp,
                extended_communities: config.send_extended_community_ebgp,
            }
        } else {
            Audience::Internal {
                client: peer.reflector_client,
                next_hop_self: config.next_hop_self,
                cluster_id: env.settings.cluster_id()?,
            }
        };
        let rules = Self {
            audience,
            filter: filter.id(),
            default: default_filter(env.bgp, peer.id, family).map(Filter::id),
            only_for: filter.reads_peer().then_some(peer.id),
            interval: neighbor.advertisement_interval,
            local_as: env.bgp.asn,
            default_local_pref: env.bgp.best_path.default_local_pref,
        };
        Some((rules, filter))
    }

    /// Routes go from one internal peer to another only by reflection (RFC 4456 6).
    pub fn admits_source(&self, source: &Source) -> bool {
        match (self.audience, &source.peer) {
            _ if self.filter == FilterId::DropAll => false,
            (Audience::Internal { client, .. }, Some(from)) => {
                from.external || from.reflector_client || client
            }
            _ => true,
        }
    }

    /// The well-known communities of RFC 1997.
    pub fn admits_attributes(&self, attributes: &Attributes) -> bool {
        let external = matches!(self.audience, Audience::External { .. });
        !attributes.communities.iter().any(|&community| match community {
            Community::NO_ADVERTISE => true,
            Community::NO_EXPORT | Community::LOCAL_AS => external,
            _ => false,
        })
    }

    /// Turns a route that policy has passed into what the peer is told. The caller becomes a user.
    pub fn intern(
        &self,
        route: &Route,
        source: &Source,
        scratch: &mut Vec<u8>,
        store: &mut OutboundStore,
    ) -> OutboundId {
        let (via, attributes) = self.rewrite(route, source);
        scratch.clear();
        attributes.encode(AsWidth::FourBytes, scratch);
        store.intern(via, scratch).0
    }

    fn rewrite(&self, route: &Route, source: &Source) -> (Via, Attributes) {
        let mut attributes = route.attributes.clone();
        let reflected = source.kind == PathKind::Internal;
        let through_us = match self.audience {
            Audience::External { communities, extended_communities } => {
                if attributes.as_path.has_confederation_segments() {
                    attributes.as_path = attributes.as_path.without_confederation_segments();
                }
                attributes.as_path.prepend(self.local_as);
                attributes.med =
                    attributes.med.filter(|_| source.is_local() || route.effects.med_set);
                attributes.local_pref = None;
                attributes.originator_id = None;
                attributes.cluster_list.clear();
                attributes
                    .extended_communities
                    .retain(|it| extended_communities && it.is_transitive());
                if !communities {
                    attributes.communities.clear();
                    attributes.large_communities.clear();
                }
                true
            }
            Audience::Internal { next_hop_self, cluster_id, .. } => {
                attributes.local_pref.get_or_insert(self.default_local_pref);
                if let Some(from) = source.peer.filter(|_| reflected) {
                    attributes.originator_id.get_or_insert(from.router_id);
                    attributes.cluster_list.insert(0, cluster_id);
                }
                next_hop_self && !reflected
            }
        };
        let through_us = match route.effects.next_hop {
            _ if route.next_hop.is_unspecified() || is_link_local(route.next_hop) => true,
            Some(NextHopChoice::Own) => true,
            Some(NextHopChoice::Explicit | NextHopChoice::Unchanged) => false,
            Some(NextHopChoice::Discard) | None => through_us,
        };
        (if through_us { Via::Ourselves } else { Via::Address(route.next_hop) }, attributes)
    }
}
