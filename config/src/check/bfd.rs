//! BFD for neighbours and static routes.

use bgp_wire::is_link_local;

use super::Checker;
use super::interfaces::is_unicast;
use crate::document::{Block, Entry};
use crate::{BfdTimers, NeighborBfd, StaticBfd};

/// Each timer is the neighbour's own, or else that of the `router bgp` block.
pub(super) fn of_neighbor(neighbor: &Block, speaker: &Block) -> Option<NeighborBfd> {
    let switch = neighbor.get("bfd fast-detect").filter(|it| !it.has("disable"))?;
    let setting = |command| neighbor.get(command).or(speaker.get(command));
    let timers = timers(setting("bfd minimum-interval"), setting("bfd multiplier"));
    Some(NeighborBfd { timers, strict: switch.has("strict-mode") })
}

impl Checker {
    pub(super) fn static_bfd(&mut self, route: &Entry) -> Option<StaticBfd> {
        if !route.has("bfd") {
            return None;
        }
        let source = route.address("source");
        match (route.address("next-hop"), source) {
            (None, _) => self.error(route, "BFD needs a next hop's address"),
            (_, Some(_)) if route.text("interface").is_some() => {
                self.error(route, "multihop BFD is only for a route without an interface")
            }
            (_, Some(source)) if !is_unicast(source) || is_link_local(source) => {
                self.error(route, "the source of multihop BFD must be a global unicast address")
            }
            _ => {}
        }
        Some(StaticBfd { timers: timers(Some(route), Some(route)), source })
    }
}

fn timers(interval: Option<&Entry>, multiplier: Option<&Entry>) -> BfdTimers {
    let default = BfdTimers::default();
    BfdTimers {
        interval_ms: interval.and_then(|it| it.number("ms")).unwrap_or(default.interval_ms),
        multiplier: multiplier.and_then(|it| it.number("count")).unwrap_or(default.multiplier),
    }
}
