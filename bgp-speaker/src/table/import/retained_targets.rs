//! A PE keeps only the VPN routes that one of its VRFs imports (RFC 4364 4.3.2), and those of
//! `retain route-target`.

use std::collections::BTreeSet;
use std::sync::Arc;

use bgp_wire::{ExtendedCommunity, Family};
use config::Selection;
use ipnet::IpNet;
use rpl::{Policy, Route};
use serde::{Deserialize, Serialize};

use crate::settings::Env;
use crate::table::filter::{Filter, FilterId, base_context};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct RetainedTargets {
    imported: Arc<BTreeSet<ExtendedCommunity>>,
    policy: Option<FilterId>,
}

impl RetainedTargets {
    /// `None` if every route is kept.
    pub fn of(family: Family, env: Env<'_>) -> Option<Self> {
        let vpns = &env.settings.vpns;
        let keeps_all = match env.bgp.family(family)?.retained_targets {
            _ if !family.is_vpn() => true,
            Some(ref selection) => *selection == Selection::All,
            None => vpns.is_reflector[family],
        };
        let policy = policy(family, env).map(|it| Filter::Policy(it).id());
        (!keeps_all).then(|| Self { imported: vpns.imported[family].clone(), policy })
    }

    pub fn include(&self, route: &Route, family: Family, env: Env<'_>) -> bool {
        let passes = |policy: &Policy| {
            policy.judge(route, base_context(env.bgp)).decide(IpNet::default()).is_some()
        };
        route.attributes.extended_communities.iter().any(|it| self.imported.contains(it))
            || policy(family, env).is_some_and(passes)
    }
}

fn policy(family: Family, env: Env<'_>) -> Option<&Policy> {
    match env.bgp.family(family)?.retained_targets.as_ref()? {
        Selection::ByPolicy(policy) => Some(policy),
        Selection::All => None,
    }
}
