//! `nexthop route-policy`: which routes may resolve a BGP next hop.

use std::net::IpAddr;
use std::sync::Arc;

use bgp_wire::{Family, PerFamily};
use config::ForwardingConfig;
use ipnet::IpNet;
use oper::route::Protocol;
use rpl::{Context, Policy, Route};

#[derive(Default, PartialEq)]
pub struct NextHopPolicy(PerFamily<Option<Arc<Policy>>>);

impl NextHopPolicy {
    pub fn of(config: &ForwardingConfig) -> Self {
        Self(config.next_hop_policies.clone())
    }

    /// `source` is the route's own next hop.
    pub(crate) fn admits(&self, prefix: IpNet, protocol: Protocol, source: Option<IpAddr>) -> bool {
        let Some(policy) = &self.0[Family::of(prefix)] else { return true };
        let protocol = match protocol {
            Protocol::Local | Protocol::Connected => rpl::Protocol::Connected,
            Protocol::Kernel => rpl::Protocol::Kernel,
            Protocol::Static => rpl::Protocol::Static,
            Protocol::Bgp => rpl::Protocol::Bgp,
        };
        // No other part of a route can be tested here.
        let route = Route::new(Default::default(), prefix.addr());
        let context = Context { protocol, source, ..Context::new(Default::default()) };
        policy.judge(&route, context).decide(prefix).is_some()
    }
}
