//! Which routes a peer may hear of, before outbound policy has its say.

use std::net::Ipv4Addr;
use std::time::Duration;

use bgp_wire::{Attributes, Community, ExtendedCommunity, Family, Role};
use config::{BgpFamily, NeighborFamily};
use oper::DataPlane;
use oper::bgp::PathKind;
use serde::{Deserialize, Serialize};

use super::rewrite::Rewrite;
use crate::ConnectionId;
use crate::settings::Env;
use crate::table::default_route::default_filter;
use crate::table::filter::{Filter, FilterId};
use crate::table::source::{Peer, Source};

/// All that decides which routes a peer gets. Peers with equal rules form an update group.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rules {
    pub family: Family,
    filter: FilterId,
    /// Set only if the policy looks at who the peer is, or the peer sends filters of its own.
    only_for: Option<ConnectionId>,
    pub takes_filters: bool,
    /// It gets only the VPN routes that it has asked for.
    pub is_constrained: bool,
    pub data_plane: DataPlane,
    /// The condition of `default-originate`.
    pub default: Option<FilterId>,
    pub interval: Duration,
    pub choice: Choice,
    pub limit: Option<u32>,
    pub rewrite: Rewrite,
    /// Set for an iBGP peer.
    reflection: Option<Reflection>,
    site_of_origin: Option<ExtendedCommunity>,
    takes_stale_routes: bool,
}

/// Which of a prefix's paths are offered to policy.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Choice {
    Best,
    /// The best external path stands in for a best one that may not go to an iBGP peer.
    BestExternal,
    /// The best among those that pass, so that one path hides no other (RFC 7947 2.3).
    FirstPermitted,
    /// Add-path, under this selection policy.
    Several(FilterId),
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Reflection {
    client: bool,
    /// The peer's cluster.
    cluster_id: Ipv4Addr,
    /// Clients hear of each other's routes directly: all of them, or those of that cluster.
    all_are_meshed: bool,
    cluster_is_meshed: bool,
    /// A digest of which client is in which cluster, and the cluster of the rest. They show in what
    /// is reflected from them.
    clusters: u64,
    own_cluster: Ipv4Addr,
}

impl Rules {
    pub fn of<'a>(peer: &Peer, env: Env<'a>) -> Option<(Self, Filter<'a>)> {
        let neighbor = env.neighbor(peer)?;
        let (config, common) =
            (neighbor.families[peer.family].as_ref()?, env.bgp.family(peer.family)?);
        let filter = Filter::for_neighbor(&config.policy_out, peer.external, env.bgp);
        let is_internal = !(peer.external || peer.confederated);
        let takes_filters = peer.capabilities.prefix_orf[peer.family].receive;
        let is_constrained =
            peer.family.is_vpn() && peer.capabilities.families[Family::Ipv4RtFilter];
        let cluster_id = cluster_of(peer, env)?;
        let meshed = &common.conduct.meshed_clusters;
        let rules = Self {
            family: peer.family,
            filter: filter.id(),
            only_for: (filter.reads_peer() || takes_filters || is_constrained)
                .then_some(peer.connection),
            takes_filters,
            is_constrained,
            data_plane: env.settings.data_plane,
            default: default_filter(env.bgp, peer.id, peer.family).map(Filter::id),
            interval: neighbor.advertisement_interval,
            choice: Choice::of(peer, config, common),
            limit: config.prefix_limit_out,
            rewrite: Rewrite::of(peer, env)?,
            reflection: is_internal.then(|| Reflection {
                client: peer.reflector_client,
                cluster_id,
                all_are_meshed: meshed.contains(&None),
                cluster_is_meshed: meshed.contains(&Some(cluster_id)),
                clusters: env.bgp.conduct.clusters,
                own_cluster: env.settings.cluster_id().unwrap_or(cluster_id),
            }),
            site_of_origin: config.site_of_origin,
            takes_stale_routes: config.takes_stale_routes || peer.capabilities.long_lived.is_some(),
        };
        Some((rules, filter))
    }

    /// Whether nothing can go out, whatever the table holds.
    pub fn is_mute(&self) -> bool {
        self.filter == FilterId::DropAll && self.default.is_none()
    }

    pub fn has_path_ids(&self) -> bool {
        matches!(self.choice, Choice::Several(_))
    }

    /// Routes go from one internal peer to another only by reflection (RFC 4456 6).
    pub fn admits_source(&self, source: &Source, env: Env<'_>) -> bool {
        match (&self.reflection, &source.peer) {
            _ if self.filter == FilterId::DropAll => false,
            _ if source.guest.is_some() => self.data_plane.vrf,
            (Some(to), Some(from)) if source.kind == PathKind::Internal => {
                let in_mesh = || {
                    to.all_are_meshed
                        || (to.cluster_is_meshed && cluster_of(from, env) == Some(to.cluster_id))
                };
                if from.reflector_client { !(to.client && in_mesh()) } else { to.client }
            }
            _ => true,
        }
    }

    /// The cluster through which a route from `source` is reflected, if it is: that of the client
    /// from which it came, or else that of the client to which it goes.
    pub fn reflecting_cluster(&self, source: &Source, env: Env<'_>) -> Option<Ipv4Addr> {
        let is_reflected = source.kind == PathKind::Internal && source.guest.is_none();
        let to = self.reflection.as_ref().filter(|_| is_reflected)?;
        let client = source.peer.as_ref().filter(|from| from.reflector_client);
        client.and_then(|from| cluster_of(from, env)).or(Some(to.cluster_id))
    }

    /// The well-known communities (RFC 1997, 9494), the site of origin, and RFC 9234 5.
    pub fn admits_attributes(&self, attributes: &Attributes) -> bool {
        let is_barred = |&community: &Community| match community {
            Community::NO_ADVERTISE => true,
            Community::NO_EXPORT => self.rewrite.is_external(),
            Community::LOCAL_AS => self.reflection.is_none(),
            Community::LLGR_STALE => !self.takes_stale_routes,
            _ => false,
        };
        let leads_up = matches!(
            self.rewrite.role,
            Some(Role::CUSTOMER | Role::PEER | Role::ROUTE_SERVER_CLIENT)
        );
        !(attributes.communities.iter().any(is_barred)
            || (leads_up && attributes.only_to_customer.is_some())
            || self.site_of_origin.is_some_and(|it| attributes.extended_communities.contains(&it)))
    }
}

impl Choice {
    fn of(peer: &Peer, config: &NeighborFamily, common: &BgpFamily) -> Self {
        if peer.capabilities.add_path[peer.family].send {
            Self::Several(Filter::or_pass(&common.path_selection).id())
        } else if config.route_server_client || peer.family == Family::Ipv4RtFilter {
            Self::FirstPermitted
        } else if config.best_external.unwrap_or(common.conduct.best_external) && !peer.external {
            Self::BestExternal
        } else {
            Self::Best
        }
    }
}

fn cluster_of(peer: &Peer, env: Env<'_>) -> Option<Ipv4Addr> {
    env.neighbor(peer).and_then(|it| it.conduct.cluster_id).or(env.settings.cluster_id())
}
