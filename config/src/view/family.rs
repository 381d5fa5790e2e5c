//! One family of `router bgp`.

use std::collections::BTreeMap;
use std::sync::Arc;

use ipnet::IpNet;
use rpl::Policy;
use serde::{Deserialize, Serialize};

use super::{Distances, LabelModeChoice, Selection, TriggerDelays};

#[derive(Clone, Debug, PartialEq)]
pub struct BgpFamily {
    pub networks: BTreeMap<IpNet, Option<Arc<Policy>>>,
    pub redistribute_connected: Option<Redistribution>,
    pub redistribute_static: Option<Redistribution>,
    pub conduct: super::FamilyConduct,
    pub redistribute_kernel: Option<Redistribution>,
    pub table_policy: Option<Arc<Policy>>,
    /// `nexthop route-policy`.
    pub next_hop_policy: Option<Arc<Policy>>,
    /// Cleared by `default-martian-check disable`.
    pub martian_check: bool,
    pub distances: Distances,
    pub trigger_delays: TriggerDelays,
    /// `update wait-install`.
    pub wait_install: bool,
    pub aggregates: BTreeMap<IpNet, AggregateAddress>,
    pub dampening: Option<Dampening>,
    pub maximum_paths: MaximumPaths,
    /// `additional-paths selection route-policy`.
    pub path_selection: Option<Arc<Policy>>,
    pub allocate_label: Option<Selection>,
    pub label_mode: LabelModeChoice,
    /// `retain route-target`.
    pub retained_targets: Option<Selection>,
    pub flowspec: super::Flowspec,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Redistribution {
    pub metric: Option<u32>,
    pub policy: Option<Arc<Policy>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AggregateAddress {
    pub as_set: bool,
    pub as_confed_set: bool,
    pub summary_only: bool,
    pub policy: Option<Arc<Policy>>,
}

/// `bgp dampening`.
#[derive(Clone, Debug, PartialEq)]
pub enum Dampening {
    Always(rpl::Dampening),
    /// Only the paths for which the policy runs `set dampening`.
    ByPolicy(Arc<Policy>),
}

/// `maximum-paths`: how many paths may share a prefix's traffic. 1 where it is not configured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MaximumPaths {
    pub ebgp: u8,
    pub ibgp: u8,
    /// iBGP multipaths may differ in their IGP metrics.
    pub unequal_cost: bool,
    /// Above 1 only if the other two are not.
    pub eibgp: u8,
}

impl Default for MaximumPaths {
    fn default() -> Self {
        Self { ebgp: 1, ibgp: 1, unequal_cost: false, eibgp: 1 }
    }
}

impl MaximumPaths {
    pub fn is_multipath(self) -> bool {
        self.ebgp.max(self.ibgp).max(self.eibgp) > 1
    }
}
