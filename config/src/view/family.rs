//! One family of `router bgp`.

use std::collections::BTreeMap;
use std::sync::Arc;

use ipnet::IpNet;
use rpl::Policy;

#[derive(Clone, Debug, PartialEq)]
pub struct BgpFamily {
    pub networks: BTreeMap<IpNet, Option<Arc<Policy>>>,
    pub redistribute_connected: Option<Redistribution>,
    pub redistribute_static: Option<Redistribution>,
    pub table_policy: Option<Arc<Policy>>,
    /// `nexthop route-policy`.
    pub next_hop_policy: Option<Arc<Policy>>,
    /// Cleared by `default-martian-check disable`.
    pub martian_check: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Redistribution {
    pub metric: Option<u32>,
    pub policy: Option<Arc<Policy>>,
}
