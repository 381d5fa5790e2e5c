//! What a route that outbound policy has passed looks like to a peer.

use std::net::{IpAddr, Ipv4Addr};

use bgp_wire::{AsPath, Asn, Attributes, Community, Family, Role, SegmentKind, is_link_local};
use config::{Maintenance, RemovePrivateAs};
use rpl::{NextHopChoice, Route};
use serde::{Deserialize, Serialize};

use crate::settings::Env;
use crate::table::source::{Peer, Source};

/// An advertised next hop. Our own address differs from peer to peer, so it is filled in last.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Via {
    Ourselves,
    Address(IpAddr),
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rewrite {
    audience: Audience,
    /// Unless policy says otherwise.
    next_hop_self: bool,
    /// Set for IPv4 routes to a peer that cannot take an IPv6 next hop.
    needs_ipv4_next_hop: bool,
    /// A path that has none can go only by way of us.
    needs_label: bool,
    /// Our router id, if reflected routes go out as our own, even to the client that sent them.
    /// Else it would not learn that others share its wish (RFC 4684 3.2).
    pub speaks_as: Option<Ipv4Addr>,
    pub role: Option<Role>,
    sends_aigp: bool,
    aigp_as_med: bool,
    /// `bgp origin-as validation signal ibgp`.
    signals_validity: bool,
    /// Link bandwidth is that of all the multipaths.
    pub sums_bandwidth: bool,
    maintenance: Option<Maintenance>,
    default_local_pref: u32,
    public_as: Asn,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Audience {
    Internal { modifies_reflected: bool },
    Confederation { member_as: Asn },
    External(External),
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct External {
    /// A route server adds nothing of its own, and takes nothing away (RFC 7947 2.2).
    is_transparent: bool,
    /// The AS that we are to the peer, and whether our real one is left out behind it.
    local_as: Asn,
    hides_real_as: bool,
    /// The peer's AS, where one of the next two needs it.
    peer_as: Option<Asn>,
    as_override: bool,
    remove_private_as: Option<RemovePrivateAs>,
    communities: bool,
    graceful_shutdown: bool,
    extended_communities: bool,
    link_bandwidth: bool,
}

/// How a route has come to us, and how it goes on.
pub(crate) struct Passage<'a> {
    pub source: &'a Source,
    /// Set if it is reflected.
    pub cluster: Option<Ipv4Addr>,
    pub igp_metric: u32,
    pub has_label: bool,
}

impl Rewrite {
    pub fn of(peer: &Peer, env: Env<'_>) -> Option<Self> {
        let neighbor = env.neighbor(peer)?;
        let (config, conduct) = (neighbor.families[peer.family].as_ref()?, &neighbor.conduct);
        let is_transparent = config.route_server_client;
        let spares_peer_as = config.remove_private_as.is_some() && peer.asn.is_private();
        let audience = match peer {
            Peer { external: true, .. } => Audience::External(External {
                is_transparent,
                local_as: peer.local_as,
                hides_real_as: conduct.local_as.is_some_and(|it| it.replace_as),
                peer_as: (config.as_override || spares_peer_as).then_some(peer.asn),
                as_override: config.as_override,
                remove_private_as: config.remove_private_as,
                communities: config.send_community_ebgp || is_transparent,
                graceful_shutdown: config.send_graceful_shutdown_ebgp,
                extended_communities: config.send_extended_community_ebgp
                    || peer.family.is_flowspec()
                    || is_transparent
                    || peer.family.is_vpn(),
                link_bandwidth: conduct.link_bandwidth.send,
            }),
            Peer { confederated: true, .. } => Audience::Confederation { member_as: env.bgp.asn },
            _ => Audience::Internal { modifies_reflected: env.bgp.conduct.modifies_reflected },
        };
        let next_hop_self = config.next_hop_self
            || (peer.external && !(config.next_hop_unchanged || is_transparent));
        let wants_sum =
            if peer.external { conduct.link_bandwidth.cumulative } else { next_hop_self };
        Some(Self {
            audience,
            next_hop_self,
            needs_ipv4_next_hop: !peer.takes_ipv6_next_hop(),
            needs_label: peer.family.is_labeled(),
            speaks_as: env
                .settings
                .router_id
                .filter(|_| peer.family == Family::Ipv4RtFilter && peer.reflector_client),
            role: conduct.role.map(|it| it.role).filter(|_| peer.external),
            sends_aigp: config.aigp.unwrap_or(!peer.external),
            aigp_as_med: config.aigp_as_med,
            signals_validity: env.bgp.rpki.families[peer.family.table()].signal_ibgp
                && !peer.external,
            sums_bandwidth: wants_sum && env.bgp.family(peer.family)?.maximum_paths.is_multipath(),
            maintenance: conduct.maintenance,
            default_local_pref: env.bgp.best_path.default_local_pref,
            public_as: env.bgp.public_as(),
        })
    }

    pub fn is_external(&self) -> bool {
        matches!(self.audience, Audience::External(_))
    }

    /// `None` if there is no next hop that the peer could use.
    pub fn apply(&self, route: &Route, passage: &Passage<'_>) -> Option<(Via, Attributes)> {
        let via = self.next_hop(route, passage)?;
        let mut attributes = route.attributes.clone();
        if self.maintenance.is_some() {
            attributes.add_community(Community::GRACEFUL_SHUTDOWN);
        }
        if self.signals_validity {
            let is_foreign = !passage.source.is_local() && attributes.as_path.length() > 0;
            let state = route.validity.origin().filter(|_| is_foreign);
            attributes.extended_communities.retain(|it| !it.is_validation_state());
            attributes.extended_communities.extend(state.map(|it| it.community()));
        }
        let aigp = attributes.aigp.map(|metric| {
            let is_further =
                via == Via::Ourselves && !(route.effects.aigp_set || passage.source.is_local());
            // It must grow where the next hop changes (RFC 7311 3.4.3).
            metric.saturating_add(if is_further { passage.igp_metric.max(1).into() } else { 0 })
        });
        attributes.aigp = aigp.filter(|_| self.sends_aigp);
        // The greatest MED would make the path invalid.
        let aigp_med = (aigp.filter(|_| self.aigp_as_med && !route.effects.med_set))
            .map(|metric| metric.min((u32::MAX - 1).into()) as u32);
        attributes.med = aigp_med.or(attributes.med);
        let local_pref = self.maintenance.map(|it| it.local_pref).or(attributes.local_pref);
        attributes.local_pref = local_pref.or(Some(self.default_local_pref));
        match self.audience {
            Audience::Internal { .. } => {
                if let Some((from, cluster)) = passage.source.peer.as_ref().zip(passage.cluster) {
                    if self.speaks_as.is_some() {
                        attributes.originator_id = self.speaks_as;
                        attributes.cluster_list.clear();
                    }
                    attributes.originator_id.get_or_insert(from.router_id);
                    attributes.cluster_list.insert(0, cluster);
                }
                return Some((via, attributes));
            }
            Audience::Confederation { member_as } => {
                attributes.as_path.prepend_to(SegmentKind::ConfedSequence, member_as)
            }
            Audience::External(external) => {
                let keeps_med =
                    passage.source.is_local() || route.effects.med_set || external.is_transparent;
                attributes.med.take_if(|_| !keeps_med && aigp_med.is_none());
                attributes.local_pref = None;
                if matches!(self.role, Some(Role::PROVIDER | Role::PEER | Role::ROUTE_SERVER)) {
                    attributes.only_to_customer.get_or_insert(external.local_as);
                }
                external.edit_path(&mut attributes.as_path, self);
                external.edit_communities(&mut attributes);
            }
        }
        attributes.originator_id = None;
        attributes.cluster_list.clear();
        Some((via, attributes))
    }

    fn next_hop(&self, route: &Route, passage: &Passage<'_>) -> Option<Via> {
        let only_passes_on = match self.audience {
            Audience::Internal { modifies_reflected } => {
                passage.cluster.is_some() && !(modifies_reflected && self.next_hop_self)
            }
            Audience::External(external) => external.is_transparent && !self.next_hop_self,
            Audience::Confederation { .. } => false,
        };
        let through_us = match route.effects.next_hop {
            _ if route.next_hop.is_unspecified() || is_link_local(route.next_hop) => true,
            Some(NextHopChoice::Own) => true,
            Some(NextHopChoice::Explicit) => false,
            _ if self.needs_label && !passage.has_label => true,
            _ if passage.source.guest.is_some() || self.speaks_as.is_some() => true,
            Some(NextHopChoice::Unchanged) => false,
            Some(NextHopChoice::Discard) | None => self.next_hop_self && !only_passes_on,
        };
        match route.next_hop {
            _ if through_us => Some(Via::Ourselves),
            // A reflector or route server may be no place to send traffic.
            IpAddr::V6(_) if self.needs_ipv4_next_hop => {
                (!only_passes_on).then_some(Via::Ourselves)
            }
            address => Some(Via::Address(address)),
        }
    }
}

impl External {
    fn edit_path(&self, path: &mut AsPath, rewrite: &Rewrite) {
        if path.has_confederation_segments() {
            *path = path.without_confederation_segments();
        }
        if self.as_override {
            *path = path.filter_map(|asn| {
                Some(if Some(asn) == self.peer_as { self.local_as } else { asn })
            });
        }
        let removal =
            self.remove_private_as.filter(|it| !it.entire_path || path.asns().all(Asn::is_private));
        if let Some(RemovePrivateAs { replace, .. }) = removal {
            // The peer needs its own AS to see a loop.
            let stays = |asn: Asn| {
                !asn.is_private()
                    || Some(asn) == self.peer_as
                    || (self.as_override && asn == self.local_as)
            };
            *path = path.filter_map(|asn| {
                if stays(asn) { Some(asn) } else { replace.then_some(self.local_as) }
            });
        }
        if self.is_transparent {
            return;
        }
        if self.local_as != rewrite.public_as && !self.hides_real_as {
            path.prepend(rewrite.public_as);
        }
        (0..=rewrite.maintenance.map_or(0, |it| it.prepends))
            .for_each(|_| path.prepend(self.local_as));
    }

    fn edit_communities(&self, attributes: &mut Attributes) {
        attributes.extended_communities.retain(|it| match it.bandwidth() {
            _ if self.is_transparent => true,
            Some(_) if self.link_bandwidth => true,
            _ => self.extended_communities && it.is_transitive(),
        });
        if !self.communities {
            // A stale route must never lose its mark (RFC 9494 4.3).
            attributes.communities.retain(|&mut it| {
                it == Community::LLGR_STALE
                    || (it == Community::GRACEFUL_SHUTDOWN && self.graceful_shutdown)
            });
            attributes.large_communities.clear();
        }
    }
}
