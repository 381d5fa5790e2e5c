//! VPN routes for a speaker whose tables know only prefixes.
//!
//! A route's first route target names its VPN, and gives it its distinguisher. Its label is a hash
//! of that and the prefix. So a receiver can check both, and no two VPNs may share a prefix.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use bgp_wire::{Attributes, Entry, Label, RouteDistinguisher, VpnPrefix};
use ipnet::IpNet;

pub(super) fn entry(prefix: IpNet, attributes: &Attributes) -> Entry<VpnPrefix> {
    let target = attributes.extended_communities.iter().find(|it| it.is_route_target());
    let [kind, _, a, b, c, d, e, f] = target.map_or([0; 8], |it| it.0);
    let nlri = VpnPrefix { rd: RouteDistinguisher([0, kind, a, b, c, d, e, f]), prefix };
    let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(nlri);
    let label = Label::new(hash as u32).max(Label::FIRST_UNRESERVED);
    Entry { path_id: None, label: Some(label), nlri }
}
