//! The protocol's rules for a received route, on either side of inbound policy.

use std::borrow::Cow;
use std::net::{Ipv4Addr, Ipv6Addr};

use bgp_wire::{
    AsPath, Asn, AttributeFilter, Attributes, Community, ExtendedCommunity, Role, SegmentKind,
    is_link_local,
};
use config::{Maintenance, RemovePrivateAs};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use rpl::Route;
use serde::{Deserialize, Serialize};

use super::retained_targets::RetainedTargets;
use crate::settings::Env;
use crate::table::filter::{Filter, FilterId};
use crate::table::source::Peer;
use crate::table::validation::Validator;

/// All that decides what becomes of a received route.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Rules {
    filter: FilterId,
    /// The fingerprint of `orf route-policy`.
    pub orf: Option<u128>,
    pub attribute_filter: AttributeFilter,
    pub keep_received: bool,
    pub validator: Option<Validator>,
    default_local_pref: u32,
    ourselves: Ourselves,
    enforce_first_as: bool,
    rejects_as_sets: bool,
    martian_check: bool,
    role: Option<Role>,
    /// `local-as`, without `no-prepend`.
    prepends_alias: bool,
    remove_private_as: Option<RemovePrivateAs>,
    weight: u16,
    site_of_origin: Option<ExtendedCommunity>,
    keeps_aigp: bool,
    keeps_bandwidth: bool,
    /// `dmz-link-bandwidth`.
    own_bandwidth: Option<ExtendedCommunity>,
    maintenance: Option<Maintenance>,
    accepts_own: bool,
    pub retained_targets: Option<RetainedTargets>,
}

/// What shows that a route has been here before.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Ourselves {
    asn: Asn,
    public_as: Asn,
    allowas_in: u8,
    router_id: Ipv4Addr,
    cluster_ids: Vec<Ipv4Addr>,
}

pub(super) fn filter<'a>(peer: &Peer, env: Env<'a>) -> Option<Filter<'a>> {
    let config = env.neighbor(peer)?.families[peer.family].as_ref()?;
    Some(Filter::for_neighbor(&config.policy_in, peer.external, env.bgp))
}

impl Rules {
    pub fn of<'a>(peer: &Peer, env: Env<'a>) -> Option<(Self, Filter<'a>)> {
        let neighbor = env.neighbor(peer)?;
        let (config, conduct) = (neighbor.families[peer.family].as_ref()?, &neighbor.conduct);
        let filter = filter(peer, env)?;
        let cluster_ids =
            env.bgp.conduct.cluster_ids.iter().copied().chain(env.settings.cluster_id());
        let kbps = env
            .settings
            .bandwidth_kbps(peer.link)
            .filter(|_| conduct.link_bandwidth.from_interface);
        let validator = Validator::of(peer, filter, env);
        let rules = Self {
            filter: filter.id(),
            orf: config.orf_policy.as_ref().map(|policy| policy.fingerprint()),
            attribute_filter: conduct.attribute_filter.clone(),
            keep_received: config.keep_received
                || !peer.capabilities.route_refresh
                || validator.is_some(),
            validator,
            default_local_pref: env.bgp.best_path.default_local_pref,
            ourselves: Ourselves {
                asn: env.bgp.asn,
                public_as: env.bgp.public_as(),
                allowas_in: config.allowas_in,
                router_id: env.settings.router_id?,
                cluster_ids: cluster_ids.filter(|_| !peer.external).collect(),
            },
            enforce_first_as: neighbor.enforce_first_as
                && conduct.role.is_none_or(|it| it.role != Role::ROUTE_SERVER_CLIENT),
            rejects_as_sets: conduct.rejects_as_sets,
            martian_check: env.bgp.family(peer.family)?.martian_check && !peer.family.is_flowspec(),
            role: conduct.role.map(|it| it.role).filter(|_| peer.external),
            prepends_alias: peer.external
                && conduct.local_as.is_some_and(|it| it.asn == peer.local_as && !it.no_prepend),
            remove_private_as: config.remove_private_as_in,
            weight: config.weight,
            site_of_origin: config.site_of_origin,
            keeps_aigp: config.aigp.unwrap_or(!peer.external),
            keeps_bandwidth: !peer.external
                || conduct.link_bandwidth.receive
                || config.route_server_client,
            own_bandwidth: kbps
                .map(|kbps| ExtendedCommunity::link_bandwidth(env.bgp.asn, kbps as f32 * 125.0)),
            maintenance: conduct.maintenance,
            accepts_own: config.accept_own,
            retained_targets: RetainedTargets::of(peer.family, env),
        };
        Some((rules, filter))
    }

    pub fn admits(&self, route: &Route, peer: &Peer) -> bool {
        let Route { attributes, next_hop, .. } = route;
        let is_welcome_back =
            self.accepts_own && attributes.communities.contains(&Community::ACCEPT_OWN);
        let is_our_own = *next_hop == peer.local_address
            || attributes.originator_id == Some(self.ourselves.router_id);
        let bad_next_hop = next_hop.is_unspecified()
            || next_hop.is_multicast()
            || (is_link_local(*next_hop) && peer.link.is_none())
            || (next_hop.is_ipv6() && !peer.takes_ipv6_next_hop());
        !((bad_next_hop && !peer.family.is_flowspec())
            || (is_our_own && !is_welcome_back)
            || self.ourselves.have_passed(attributes, peer)
            || self.is_leak(attributes, peer))
            && self.admits_path(&attributes.as_path, peer)
    }

    fn admits_path(&self, path: &AsPath, peer: &Peer) -> bool {
        let first = path.segments().next().and_then(|it| Some((it.kind, it.asns().next()?)));
        let starts_with = |kind| !self.enforce_first_as || first == Some((kind, peer.asn));
        match peer {
            _ if self.rejects_as_sets && path.has_sets() => false,
            Peer { external: true, .. } => {
                starts_with(SegmentKind::Sequence) && !path.has_confederation_segments()
            }
            // RFC 5065 5.
            Peer { confederated: true, .. } => starts_with(SegmentKind::ConfedSequence),
            _ => true,
        }
    }

    /// RFC 9234 5.
    fn is_leak(&self, attributes: &Attributes, peer: &Peer) -> bool {
        match (self.role, attributes.only_to_customer) {
            (Some(Role::PROVIDER | Role::ROUTE_SERVER), Some(_)) => true,
            (Some(Role::PEER), Some(setter)) => setter != peer.asn,
            _ => false,
        }
    }

    #[inline]
    pub fn is_martian(&self, prefix: IpNet) -> bool {
        self.martian_check && is_martian(prefix)
    }

    pub fn before_policy(
        &self,
        Route { attributes, weight, effects, .. }: &mut Route,
        peer: &Peer,
    ) {
        // Its next hop is our own address, which the RIB would call unreachable.
        if self.accepts_own && attributes.originator_id == Some(self.ourselves.router_id) {
            effects.next_hop = Some(rpl::NextHopChoice::Discard);
        }
        *weight = self.weight;
        let path = &mut attributes.as_path;
        if self
            .remove_private_as
            .is_some_and(|it| !it.entire_path || path.asns().all(Asn::is_private))
        {
            *path = path.filter_map(|asn| (!asn.is_private()).then_some(asn));
        }
        if self.prepends_alias {
            attributes.as_path.prepend(peer.local_as);
        }
        if matches!(self.role, Some(Role::CUSTOMER | Role::PEER | Role::ROUTE_SERVER_CLIENT)) {
            attributes.only_to_customer.get_or_insert(peer.asn);
        }
        if !self.keeps_aigp {
            (attributes.aigp, attributes.other_aigp_entries) = Default::default();
        }
        let extended = &mut attributes.extended_communities;
        if peer.external {
            extended.retain(|it| !it.is_validation_state());
        }
        if !self.keeps_bandwidth {
            extended.retain(|it| it.bandwidth().is_none());
        }
        if extended.iter().all(|it| it.bandwidth().is_none()) {
            extended.extend(self.own_bandwidth);
        }
        if let Some(site) = self.site_of_origin.filter(|site| !extended.contains(site)) {
            extended.push(site);
        }
    }

    /// Draining comes last, since most policies set a local preference of their own.
    #[inline]
    pub fn after_policy<'a>(&self, route: &'a Route) -> Cow<'a, Route> {
        let Some(Maintenance { local_pref, .. }) = self.maintenance else {
            return Cow::Borrowed(route);
        };
        let mut drained = route.clone();
        drained.attributes.local_pref = Some(local_pref);
        drained.attributes.add_community(Community::GRACEFUL_SHUTDOWN);
        Cow::Owned(drained)
    }
}

impl Ourselves {
    fn have_passed(&self, attributes: &Attributes, peer: &Peer) -> bool {
        let alias = Some(peer.local_as).filter(|_| peer.external);
        let count_in = |segment: bgp_wire::Segment<'_>| {
            let own = if segment.kind.is_confederation() { self.asn } else { self.public_as };
            segment.asns().filter(|&asn| asn == own || Some(asn) == alias).count()
        };
        attributes.as_path.segments().map(count_in).sum::<usize>() > self.allowas_in.into()
            || attributes.cluster_list.iter().any(|id| self.cluster_ids.contains(id))
    }
}

#[inline]
fn is_martian(prefix: IpNet) -> bool {
    const fn ipv4(first: u8, len: u8) -> Ipv4Net {
        Ipv4Net::new_assert(Ipv4Addr::new(first, 0, 0, 0), len)
    }
    const fn ipv6(first: u16, sixth: u16, len: u8) -> Ipv6Net {
        Ipv6Net::new_assert(Ipv6Addr::new(first, 0, 0, 0, 0, sixth, 0, 0), len)
    }
    const IPV4: [Ipv4Net; 3] = [ipv4(0, 8), ipv4(127, 8), ipv4(224, 4)];
    const IPV6: [Ipv6Net; 4] =
        [ipv6(0, 0, 112), ipv6(0, 0xffff, 96), ipv6(0xfe80, 0, 10), ipv6(0xff00, 0, 8)];
    match prefix {
        IpNet::V4(prefix) => IPV4.iter().any(|martian| martian.contains(&prefix)),
        IpNet::V6(prefix) => IPV6.iter().any(|martian| martian.contains(&prefix)),
    }
}
