//! The declarations for a `vrf` under `router bgp`, which are mostly those of `router bgp`.

use super::family::vrf_family;
use super::groups::neighbors;
use crate::schema::commands::address_families;
use crate::schema::vrf::route_distinguisher;
use crate::schema::{Command, Mode};

/// How the commands start that `router bgp` and a VRF both have. The rest hold for every VRF.
const SHARED: &[&str] = &[
    "bfd",
    "bgp bestpath aigp",
    "bgp bestpath as-path",
    "bgp bestpath compare-routerid",
    "bgp bestpath cost-community",
    "bgp bestpath igp-metric",
    "bgp bestpath med",
    "bgp default local-preference",
    "bgp enforce-first-as",
    "bgp fast-external-fallover",
    "bgp log",
    "bgp router-id",
    "bgp unsafe-ebgp-policy",
    "default-information",
    "mpls activate",
    "timers",
];

pub(super) fn vrf() -> Command {
    let own = [
        route_distinguisher(),
        Command::new("label-allocation-mode (per-ce|per-vrf)", "As label mode, for both families"),
    ];
    let blocks = address_families(vrf_family).into_iter().chain([neighbors(
        "config-bgp-vrf-nbr",
        "config-bgp-vrf-nbr-af",
    )
    .like("As `neighbor` under `router bgp`, with the unicast and labelled unicast families.")]);
    let global: Vec<_> = super::settings()
        .map(|it| it.name)
        .filter(|name| !SHARED.iter().any(|it| name.starts_with(it)))
        .collect();
    let mode = Mode::new("config-bgp-vrf", own.into_iter().chain(super::settings()).chain(blocks))
        .without("is for the whole of 'router bgp', and not for a VRF", |name| {
            global.iter().any(|it| it == name)
        });
    Command::new("vrf <name:vrf>", "Configure BGP in a VRF").keyed(&["name"]).opens(mode)
}
