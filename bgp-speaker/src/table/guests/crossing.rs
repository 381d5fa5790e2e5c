//! The four ways in and out of a VRF: which paths take each, and what they become.

use std::borrow::Cow;

use bgp_wire::{Asn, Destination, Family, Label, Nlri, RouteDistinguisher, VpnPrefix, VrfName};
use config::{Bgp, NeighborId, VrfFamily};
use oper::route::Gateway;
use rpl::Route;

use super::{Door, Guest, Traveller, vpn_attributes};
use crate::settings::Settings;
use crate::table::filter::Filter;
use crate::table::prefixes::PrefixId;
use crate::table::routes::{Best, PathId, Routes};
use crate::table::source::Source;

/// The most paths to one VPN prefix that a VRF imports.
const MAX_IMPORTS: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    ToVpn,
    FromVpn,
    ToDefault,
    FromDefault,
}

/// All of one VRF's configuration that bears on what crosses in one family.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Terms<'a> {
    pub config: &'a VrfFamily,
    pub rd: Option<RouteDistinguisher>,
    clients: InternalClients<'a>,
    pub best_external: bool,
}

/// The neighbours with `internal-vpn-client`.
#[derive(Clone, Copy)]
struct InternalClients<'a>(&'a Bgp);

impl<'a> InternalClients<'a> {
    fn iter(self) -> impl Iterator<Item = (&'a NeighborId, Asn)> {
        let clients = self.0.neighbors.iter().filter(|(_, it)| it.internal_vpn_client);
        clients.map(|(id, client)| (id, client.remote_as))
    }

    fn customer_as(self) -> Option<Asn> {
        self.iter().next().map(|(_, asn)| asn)
    }
}

impl PartialEq for InternalClients<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl<'a> Terms<'a> {
    pub fn of(vrf: &'a Settings, family: Family) -> Option<Self> {
        let bgp = vrf.bgp()?;
        Some(Self {
            config: bgp.vrf.as_ref()?.families[family].as_ref()?,
            rd: vrf.rd,
            clients: InternalClients(bgp),
            best_external: bgp.family(family)?.conduct.best_external,
        })
    }

    pub fn allow(&self, direction: Direction) -> bool {
        match direction {
            Direction::ToVpn => self.rd.is_some(),
            Direction::FromVpn => !self.config.import_targets.is_empty(),
            Direction::ToDefault => self.config.to_default.is_some(),
            Direction::FromDefault => self.config.from_default.is_some(),
        }
    }

    /// The path of a VRF's prefix that goes to the VPN.
    pub(in crate::table) fn exported<N: Nlri>(
        &self,
        routes: &Routes<N>,
        id: PrefixId,
    ) -> Option<PathId> {
        let may_pass = |guest: Guest| self.config.advertise_as_vpn && guest.door != Door::Vpn;
        self.rd.and_then(|_| leaving_path(routes, id, may_pass, self.best_external))
    }
}

pub(crate) struct Crossing<'a> {
    direction: Direction,
    terms: Terms<'a>,
    customer_as: Option<Asn>,
    bgp: &'a Bgp,
    vrf: VrfName,
    default: &'a Settings,
}

impl<'a> Crossing<'a> {
    /// `None` if it is closed.
    pub fn new(
        direction: Direction,
        family: Family,
        vrf: &'a Settings,
        default: &'a Settings,
    ) -> Option<Self> {
        let terms = Terms::of(vrf, family).filter(|terms| terms.allow(direction))?;
        let customer_as = terms.clients.customer_as();
        Some(Self { direction, terms, customer_as, bgp: vrf.bgp()?, vrf: vrf.vrf, default })
    }

    pub(super) fn bgp(&self) -> &'a Bgp {
        self.bgp
    }

    pub(super) fn door(&self) -> Door {
        match self.direction {
            Direction::ToVpn | Direction::ToDefault => Door::Unicast(self.vrf),
            Direction::FromVpn => Door::Vpn,
            Direction::FromDefault => Door::Unicast(VrfName::DEFAULT),
        }
    }

    pub(super) fn filter(&self) -> Filter<'a> {
        Filter::or_pass(match self.direction {
            Direction::ToVpn => &self.terms.config.export_policy,
            Direction::FromVpn => &self.terms.config.import_policy,
            Direction::ToDefault => &self.terms.config.to_default,
            Direction::FromDefault => &self.terms.config.from_default,
        })
    }

    /// What a prefix is called on the other side.
    pub(super) fn rename<M: Nlri, N: Nlri>(&self, nlri: M) -> Option<N> {
        N::from_destination(&match self.direction {
            Direction::ToVpn => {
                Destination::Vpn(VpnPrefix { rd: self.terms.rd?, prefix: nlri.into() })
            }
            _ => Destination::Prefix(nlri.into()),
        })
    }

    /// Adds those of a prefix's paths that are put to policy.
    pub(super) fn choose<M: Nlri>(
        &self,
        from: &Routes<M>,
        id: PrefixId,
        chosen: &mut Vec<Traveller>,
    ) {
        let start = chosen.len();
        let mut add = |path: PathId, home: Option<VrfName>| {
            let source = from.paths[path].source;
            let rank = chosen[start..].iter().filter(|it| it.best.source == source).count() as u8;
            let set = from.paths[path].versions.accepted;
            chosen.extend(set.zip(home).map(|(attributes, home)| Traveller {
                best: Best { source, attributes },
                home,
                rank,
                id,
                path,
            }));
        };
        let (path, home) = match self.direction {
            Direction::ToVpn => (self.terms.exported(from, id), self.vrf),
            Direction::ToDefault => (leaving_path(from, id, |_| false, false), self.vrf),
            Direction::FromDefault => (leaving_path(from, id, |_| false, false), VrfName::DEFAULT),
            Direction::FromVpn => {
                for path in from.ranking(id).take(MAX_IMPORTS) {
                    add(path, self.home_of(from, id, path).filter(|home| *home != self.vrf));
                }
                return;
            }
        };
        path.into_iter().for_each(|path| add(path, Some(home)));
    }

    /// A reflector may send our own route back for another of our VRFs (RFC 7611).
    fn home_of<M: Nlri>(&self, vpn: &Routes<M>, id: PrefixId, path: PathId) -> Option<VrfName> {
        let path = &vpn.paths[path];
        let originator = vpn.attributes.sets.header(path.versions.accepted?).originator_id;
        match vpn.sources[path.source].guest {
            Some(guest) => Some(guest.home),
            None if originator == self.default.router_id => {
                self.default.vpns.owner_of(vpn.prefix(id).rd()?)
            }
            None => Some(VrfName::DEFAULT),
        }
    }

    /// The path's own gateway, unless that would lead to one of our own labels.
    pub(super) fn gateway(&self, gateway: Gateway, home: VrfName, origin: &Source) -> Gateway {
        match self.direction {
            Direction::FromVpn if origin.guest.is_none() && !home.is_default() => {
                Gateway::look_up_in(home)
            }
            _ => Gateway { vrf: gateway.vrf.or(Some(home)), ..gateway },
        }
    }

    pub(super) fn label<M: Nlri>(&self, from: &Routes<M>, traveller: Traveller) -> Option<Label> {
        match self.direction {
            Direction::ToVpn => from.local_labels.get(traveller.id),
            Direction::FromVpn if !traveller.home.is_default() => None,
            _ => from.label(traveller.path),
        }
    }

    /// `None` if the VRF has no use for the route.
    pub(super) fn before_policy(&self, mut route: Route) -> Option<Route> {
        let config = self.terms.config;
        let attributes = &mut route.attributes;
        match self.direction {
            Direction::ToVpn => vpn_attributes::set_targets(attributes, &config.export_targets),
            Direction::FromVpn => {
                attributes
                    .extended_communities
                    .iter()
                    .find(|it| config.import_targets.contains(it))?;
                // Our own route, come back, leads into its VRF and not to its next hop.
                route
                    .effects
                    .next_hop
                    .take_if(|_| attributes.originator_id == self.default.router_id);
                vpn_attributes::unwrap(attributes, self.bgp.asn, self.customer_as);
            }
            Direction::ToDefault | Direction::FromDefault => {}
        }
        Some(route)
    }

    pub(super) fn after_policy<'r>(
        &self,
        before: &Route,
        after: &'r Route,
        origin: &Source,
    ) -> Cow<'r, Route> {
        if self.direction != Direction::ToVpn {
            return Cow::Borrowed(after);
        }
        let is_client = |id| self.bgp.neighbor(id).is_some_and(|it| it.internal_vpn_client);
        let mut route = after.clone();
        match origin.peer.as_ref().filter(|it| origin.guest.is_none() && is_client(it.id)) {
            Some(client) => {
                route.attributes = vpn_attributes::wrap(
                    &before.attributes,
                    &after.attributes,
                    client,
                    self.default.cluster_id(),
                );
            }
            None => vpn_attributes::forget_reflection(&mut route.attributes),
        }
        Cow::Owned(route)
    }
}

/// The best path, if it is the table's own. A guest from this very router must not keep that at
/// home, or two tables that prefer each other's paths would withdraw and restore them for ever.
fn leaving_path<N: Nlri>(
    routes: &Routes<N>,
    id: PrefixId,
    may_pass: impl Fn(Guest) -> bool,
    best_external: bool,
) -> Option<PathId> {
    let guest = |path: PathId| routes.sources[routes.paths[path].source].guest;
    let has_lost = guest(routes.best_path(id)?).is_some_and(Guest::is_remote) && !best_external;
    if has_lost || routes.is_suppressed(id) {
        return None;
    }
    routes.ranking(id).find(|&path| guest(path).is_none_or(&may_pass))
}
