//! Our own routes: `network` and `redistribute`.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bgp_wire::{Attributes, Family, Nlri, Origin};
use config::BgpFamily;
use ipnet::IpNet;
use oper::bgp::PathKind;
use oper::route::{LocalRoute, Protocol};
use serde::{Deserialize, Serialize};

use super::filter::{Filter, Verdicts, base_context};
use super::routes::{Routes, Versions};
use super::source::{Source, SourceId};
use crate::settings::Settings;

/// Our own paths outweigh learned ones unless policy says otherwise.
const LOCAL_WEIGHT: u16 = 32768;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Originator {
    network: SourceId,
    redistributed: SourceId,
    originated: BTreeSet<(SourceId, IpNet)>,
}

/// A reason to originate a local route.
struct Offer<'a> {
    source: SourceId,
    origin: Origin,
    med: u32,
    filter: Filter<'a>,
}

/// Stands for our own address, whichever that is on a session.
pub(crate) fn no_next_hop(family: Family) -> IpAddr {
    match family {
        Family::Ipv4Unicast => Ipv4Addr::UNSPECIFIED.into(),
        Family::Ipv6Unicast => Ipv6Addr::UNSPECIFIED.into(),
    }
}

impl Originator {
    pub fn new<N: Nlri>(routes: &mut Routes<N>) -> Self {
        Self {
            network: routes.sources.insert(Source::local(PathKind::Network)),
            redistributed: routes.sources.insert(Source::local(PathKind::Redistributed)),
            originated: BTreeSet::new(),
        }
    }

    /// One with the same sources, that has originated nothing.
    pub fn blank(&self) -> Self {
        Self { originated: BTreeSet::new(), ..*self }
    }

    /// Brings our paths in line with the configuration and the RIB. Unchanged ones are untouched.
    pub fn reconcile<N: Nlri>(&mut self, routes: &mut Routes<N>, settings: &Settings) {
        let before = std::mem::take(&mut self.originated);
        if let Some(bgp) = settings.bgp()
            && let Some(config) = &bgp.families[N::FAMILY]
        {
            for local in &settings.local_routes {
                let offers =
                    [self.by_network(local, config), self.by_redistribution(local, config)];
                for offer in offers.into_iter().flatten() {
                    let context = rpl::Context { tag: local.tag, ..base_context(bgp) };
                    self.originate(local, &offer, context, routes);
                }
            }
        }
        for &(source, prefix) in before.difference(&self.originated) {
            N::from_prefix(prefix).into_iter().for_each(|prefix| routes.withdraw(prefix, source));
        }
    }

    fn by_network<'a>(&self, local: &LocalRoute, config: &'a BgpFamily) -> Option<Offer<'a>> {
        let filter = Filter::or_pass(config.networks.get(&local.prefix)?);
        Some(Offer { source: self.network, origin: Origin::Igp, med: local.metric, filter })
    }

    fn by_redistribution<'a>(
        &self,
        local: &LocalRoute,
        config: &'a BgpFamily,
    ) -> Option<Offer<'a>> {
        let redistribution = match local.protocol {
            // As on XR, only `network` originates a default route.
            _ if local.prefix.prefix_len() == 0 => None,
            Protocol::Connected => config.redistribute_connected.as_ref(),
            Protocol::Static => config.redistribute_static.as_ref(),
            Protocol::Local | Protocol::Bgp => None,
        }?;
        Some(Offer {
            source: self.redistributed,
            origin: Origin::Incomplete,
            med: redistribution.metric.unwrap_or(local.metric),
            filter: Filter::or_pass(&redistribution.policy),
        })
    }

    fn originate<N: Nlri>(
        &mut self,
        local: &LocalRoute,
        offer: &Offer<'_>,
        context: rpl::Context,
        routes: &mut Routes<N>,
    ) {
        let Some(prefix) = N::from_prefix(local.prefix) else { return };
        let route = rpl::Route {
            attributes: Attributes {
                origin: offer.origin,
                med: Some(offer.med),
                ..Attributes::default()
            },
            next_hop: local.next_hop.unwrap_or(no_next_hop(N::FAMILY)),
            weight: LOCAL_WEIGHT,
            effects: rpl::Effects::default(),
        };
        let mut verdicts = Verdicts::new(offer.filter, &route, context);
        if let Some(set) =
            verdicts.get(local.prefix, |edited| routes.attributes.intern(edited, None))
        {
            routes.set(prefix, offer.source, Versions { accepted: Some(set), received: None });
            routes.attributes.release(set);
            self.originated.insert((offer.source, local.prefix));
        }
    }
}
