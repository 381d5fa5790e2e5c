//! What becomes of a route's attributes on its way into a VPN and out of it (RFC 4364, 6368).

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use bgp_wire::{Asn, AttrSet, Attributes, Community, ExtendedCommunity};

use crate::table::source::Peer;

/// A customer must not choose the VPNs that its routes go to, or speak for another in them.
pub(super) fn set_targets(attributes: &mut Attributes, targets: &BTreeSet<ExtendedCommunity>) {
    attributes.attr_set = None;
    attributes.extended_communities.retain(|it| !it.is_route_target());
    attributes.extended_communities.extend(targets.iter().copied());
}

/// On the way in, from an `internal-vpn-client`, to whom the VPN is a route reflector. What it
/// has sent goes inside, and what the export policy has made different stays outside.
pub(super) fn wrap(
    sent: &Attributes,
    edited: &Attributes,
    client: &Peer,
    cluster_id: Option<Ipv4Addr>,
) -> Attributes {
    let mut inner = sent.clone();
    inner.extended_communities.retain(|it| !is_providers(it));
    inner.originator_id.get_or_insert(client.router_id);
    inner.cluster_list.insert_many(0, cluster_id);
    let is_outside =
        |it: &Community| *it == Community::LLGR_STALE || !sent.communities.contains(it);
    Attributes {
        origin: edited.origin,
        med: edited.med.filter(|_| edited.med != sent.med),
        local_pref: edited.local_pref.filter(|_| edited.local_pref != sent.local_pref),
        communities: edited.communities.iter().copied().filter(is_outside).collect(),
        extended_communities: (edited.extended_communities.iter().copied())
            .filter(|it| !inner.extended_communities.contains(it))
            .collect(),
        large_communities: (edited.large_communities.iter().copied())
            .filter(|it| !sent.large_communities.contains(it))
            .collect(),
        attr_set: Some(Box::new(AttrSet { origin_as: client.asn, attributes: inner })),
        ..Attributes::default()
    }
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

pub(super) fn forget_reflection(attributes: &mut Attributes) {
    attributes.originator_id = None;
    attributes.cluster_list.clear();
}

fn is_providers(community: &ExtendedCommunity) -> bool {
    community.is_route_target() || community.is_site_of_origin()
}
