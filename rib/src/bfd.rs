//! Static routes as a client of BFD (RFC 5882 5): a route whose next hop has failed is left out.

use config::{BfdTimers, StaticRoute, StaticTarget};
use oper::bfd::{Path, Timers, Verdict, Verdicts, Wishes, merge_wishes};

use crate::ports::Ports;

pub fn wishes(routes: &[StaticRoute], ports: &Ports) -> Wishes {
    merge_wishes(routes.iter().filter_map(|route| {
        let BfdTimers { interval_ms, multiplier } = route.bfd?.timers;
        Some((path(route, ports)?, Timers { interval_ms, multiplier }))
    }))
}

pub fn has_failed(route: &StaticRoute, ports: &Ports, verdicts: &Verdicts) -> bool {
    path(route, ports).is_some_and(|path| matches!(verdicts.of(&path), Verdict::Failed { .. }))
}

/// Without `multihop`, only a next hop on one of our subnets is watched.
fn path(route: &StaticRoute, ports: &Ports) -> Option<Path> {
    match (&route.target, route.bfd?.source) {
        (StaticTarget::Recursive(peer), Some(source)) => {
            Some(Path::multihop(*peer, source, route.vrf))
        }
        (StaticTarget::Recursive(peer), None) => {
            let interfaces = ports.interfaces().iter();
            let paths = interfaces.filter_map(|it| Some((it.up, Path::on_subnet(*peer, it)?)));
            paths.min_by_key(|(is_up, _)| !is_up).map(|(_, path)| path)
        }
        (StaticTarget::Interface { name, next_hop }, _) => {
            Path::on_subnet((*next_hop)?, ports.named(name)?)
        }
        (StaticTarget::Discard | StaticTarget::LookUp, _) => None,
    }
}
