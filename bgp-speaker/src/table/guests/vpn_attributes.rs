//! What becomes of a route's attributes on its way into a VPN and out of it (RFC 4364, 6368).

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use bgp_wire::{Asn, AttrSet, Attributes, Community, ExtendedCommunity};

use crate::table::source::Peer;

/// A customer must not choose the VPNs that its routes go to.
pub(super) fn set_targets(attributes: &mut Attributes, targets: &BTreeSet<ExtendedCommunity>) {
    attributes.extended_communities.retain(|it| !it.is_route_target());
    attributes.extended_communities.extend(targets.iter().copied());
}

/// On the way in. To an `internal-vpn-client`, the VPN is a route reflector.
pub(super) fn wrap(
    attributes: &mut Attributes,
    client: Option<&Peer>,
    cluster_id: Option<Ipv4Addr>,
) {
    attributes.attr_set = None;
    let Some(client) = client else { return forget_reflection(attributes) };
    let mut inner = std::mem::take(attributes);
    attributes.origin = inner.origin;
    attributes.extended_communities =
        inner.extended_communities.iter().copied().filter(is_providers).collect();
    inner.extended_communities.retain(|it| !is_providers(it));
    inner.originator_id.get_or_insert(client.router_id);
    inner.cluster_list.insert_many(0, cluster_id);
    attributes.attr_set = Some(Box::new(AttrSet { origin_as: client.asn, attributes: inner }));
}

/// On the way out, into a VRF that is in the customer's AS if it has one (RFC 6368 7).
pub(super) fn unwrap(attributes: &mut Attributes, provider_as: Asn, customer_as: Option<Asn>) {
    attributes.communities.retain(|it| *it != Community::ACCEPT_OWN);
    let vrf_as = customer_as.unwrap_or(provider_as);
    let Some(set) = attributes.attr_set.take() else {
        return cross_border(attributes, provider_as, vrf_as);
    };
    let outer = std::mem::replace(attributes, set.attributes);
    attributes
        .extended_communities
        .extend(outer.extended_communities.into_iter().filter(is_providers));
    if outer.communities.contains(&Community::LLGR_STALE) {
        attributes.add_community(Community::LLGR_STALE);
    }
    cross_border(attributes, set.origin_as, vrf_as);
    if set.origin_as != vrf_as && vrf_as == provider_as {
        let providers: Vec<_> = outer.as_path.without_confederation_segments().asns().collect();
        providers.into_iter().rev().for_each(|asn| attributes.as_path.prepend(asn));
    }
}

/// As if over eBGP, where the two differ.
fn cross_border(attributes: &mut Attributes, from: Asn, to: Asn) {
    if from != to {
        attributes.local_pref = None;
        attributes.as_path = attributes.as_path.without_confederation_segments();
        attributes.as_path.prepend(from);
        forget_reflection(attributes);
    }
}

fn forget_reflection(attributes: &mut Attributes) {
    attributes.originator_id = None;
    attributes.cluster_list.clear();
}

fn is_providers(community: &ExtendedCommunity) -> bool {
    community.is_route_target() || community.is_site_of_origin()
}
