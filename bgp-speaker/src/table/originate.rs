//! Our own routes: `network` and `redistribute`.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bgp_wire::{Attributes, Family, Nlri, Origin};
use config::{Bgp, BgpFamily};
use ipnet::IpNet;
use oper::bgp::PathKind;
use oper::route::{LocalRoute, Protocol};
use serde::{Deserialize, Serialize};

use super::attributes::AttributesId;
use super::filter::{Filter, Verdicts, base_context};
use super::routes::{Routes, Versions};
use super::source::{Source, SourceId};
use super::validation;
use crate::settings::{Env, Settings};

/// The local routes in one slice of work.
const SLICE: usize = 512;
/// Our own paths outweigh learned ones unless policy says otherwise.
pub(super) const LOCAL_WEIGHT: u16 = 32768;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Originator {
    pub network: SourceId,
    redistributed: SourceId,
    /// The prefixes whose local routes have changed.
    changed: BTreeSet<IpNet>,
    /// Where a walk of all local routes, after a change of the settings, goes on.
    cursor: Option<IpNet>,
}

/// A reason to originate a local route.
struct Offer<'a> {
    origin: Origin,
    med: u32,
    filter: Filter<'a>,
}

/// Stands for our own address, whichever that is on a session.
pub(crate) fn no_next_hop(family: Family) -> IpAddr {
    if family.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}

impl Originator {
    pub fn new<N: Nlri>(routes: &mut Routes<N>) -> Self {
        Self {
            network: routes.sources.insert(Source::local(PathKind::Network)),
            redistributed: routes.sources.insert(Source::local(PathKind::Redistributed)),
            changed: BTreeSet::new(),
            cursor: None,
        }
    }

    /// One with the same sources, that has nothing to do.
    pub fn blank(&self) -> Self {
        Self { changed: BTreeSet::new(), cursor: None, ..*self }
    }

    /// Brings all our paths in line with the configuration and the RIB, in one go.
    pub fn reconcile<N: Nlri>(&mut self, routes: &mut Routes<N>, settings: &Settings) {
        self.note_all_changed::<N>();
        while self.work(routes, settings) {}
    }

    pub fn note_all_changed<N: Nlri>(&mut self) {
        self.cursor = Some(N::default().into());
    }

    pub fn note_changes<N: Nlri>(&mut self, prefixes: &[IpNet]) {
        self.changed.extend(prefixes.iter().filter(|&&prefix| N::from_prefix(prefix).is_some()));
    }

    pub fn is_idle(&self) -> bool {
        self.changed.is_empty() && self.cursor.is_none()
    }

    /// Brings a slice of our paths in line. Returns whether there was anything to do.
    pub fn work<N: Nlri>(&mut self, routes: &mut Routes<N>, settings: &Settings) -> bool {
        let mut due: Vec<_> = std::iter::from_fn(|| self.changed.pop_first()).take(SLICE).collect();
        if let Some(start) = self.cursor {
            let rest = settings.local_routes.prefixes_from(start);
            let mut rest = rest.take_while(|&prefix| N::from_prefix(prefix).is_some());
            due.extend(rest.by_ref().take(SLICE));
            self.cursor = rest.next();
        }
        for prefix in due.iter().copied().filter_map(N::from_prefix) {
            self.revise(prefix, routes, settings);
        }
        !due.is_empty()
    }

    /// A path that is as it should be is untouched.
    fn revise<N: Nlri>(&self, prefix: N, routes: &mut Routes<N>, settings: &Settings) {
        let known = settings.local_routes.get(prefix.into()).zip(settings.bgp());
        for source in [self.network, self.redistributed] {
            let accepted = known.and_then(|(local, bgp)| {
                let config = bgp.family(routes.family)?;
                let offer = match source == self.network {
                    true => by_network(local, config),
                    false => by_redistribution(local, bgp, config),
                };
                offer?.judge(local, Env { settings, bgp }, routes)
            });
            routes.set(prefix, source, Versions { accepted, received: None });
            accepted.into_iter().for_each(|set| routes.attributes.release(set));
        }
    }
}

fn by_network<'a>(local: &LocalRoute, config: &'a BgpFamily) -> Option<Offer<'a>> {
    let filter = Filter::or_pass(config.networks.get(&local.prefix)?);
    Some(Offer { origin: Origin::Igp, med: local.metric, filter })
}

fn by_redistribution<'a>(
    local: &LocalRoute,
    bgp: &Bgp,
    config: &'a BgpFamily,
) -> Option<Offer<'a>> {
    let redistribution = match local.protocol {
        _ if local.prefix.prefix_len() == 0 && !bgp.redistributes_default => None,
        Protocol::Connected => config.redistribute_connected.as_ref(),
        Protocol::Kernel => config.redistribute_kernel.as_ref(),
        Protocol::Static => config.redistribute_static.as_ref(),
        Protocol::Local | Protocol::Bgp => None,
    }?;
    Some(Offer {
        origin: Origin::Incomplete,
        med: redistribution.metric.unwrap_or(local.metric),
        filter: Filter::or_pass(&redistribution.policy),
    })
}

impl Offer<'_> {
    /// The caller becomes a user of the set.
    fn judge<N: Nlri>(
        &self,
        local: &LocalRoute,
        env: Env<'_>,
        routes: &mut Routes<N>,
    ) -> Option<AttributesId> {
        let route = rpl::Route {
            attributes: Attributes {
                origin: self.origin,
                med: Some(self.med),
                ..Attributes::default()
            },
            next_hop: local.next_hop.unwrap_or(no_next_hop(routes.family)),
            weight: LOCAL_WEIGHT,
            validity: validation::of_own_route(local.prefix, &Default::default(), env),
            effects: rpl::Effects::default(),
        };
        let context =
            rpl::Context { tag: local.tag, has_label: local.has_label, ..base_context(env.bgp) };
        let mut verdicts = Verdicts::new(self.filter, &route, context);
        verdicts.get(local.prefix, |edited| routes.attributes.intern(edited, None))
    }
}
