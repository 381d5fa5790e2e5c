//! The declarations for one family of `router bgp`.

use bgp_wire::Family;

use crate::schema::{Command, Mode};

pub(super) const NOT_IN_FAMILY: &str = "does not apply to this address family";

/// How the commands start that are only for the default VRF's unicast tables.
const ONLY_GLOBAL: &[&str] =
    &["bgp origin-as", "bgp bestpath origin-as", "nexthop route-policy", "redistribute kernel"];
/// Those for a table whose routes go to the RIB.
const FORWARDING: &[&str] = &[
    "allocate-label",
    "distance",
    "label",
    "maximum-paths",
    "table-policy",
    "update wait-install",
];
/// Those for a table of plain prefixes.
const ORIGINATING: &[&str] =
    &["aggregate-address", "default-martian-check", "network", "redistribute"];
/// Those for a table of routes, as against one of route targets.
const ROUTING: &[&str] = &["additional-paths", "advertise", "bgp dampening"];
const ONLY_VPN: &[&str] = &["retain"];

pub(super) fn bgp_family(family: Family) -> Mode {
    let withheld: &[_] = match family {
        Family::Ipv4Unicast | Family::Ipv6Unicast => &[ONLY_VPN],
        Family::Ipv4Multicast | Family::Ipv6Multicast => &[ONLY_VPN, ONLY_GLOBAL, FORWARDING],
        Family::Vpnv4Unicast | Family::Vpnv6Unicast => &[ONLY_GLOBAL, FORWARDING, ORIGINATING],
        Family::Ipv4RtFilter => &[ONLY_VPN, ONLY_GLOBAL, FORWARDING, ORIGINATING, ROUTING],
        _ => &[ONLY_VPN, ONLY_GLOBAL, FORWARDING, ORIGINATING, ROUTING, &["nexthop"]],
    };
    let mode = with_every_command("config-bgp-af", family);
    let mode = mode.without(NOT_IN_FAMILY, |name| starts_with_any(name, withheld));
    if family.is_ipv4() { mode } else { mode.like("As for IPv4.") }
}

pub(super) fn vrf_family(family: Family) -> Mode {
    with_every_command("config-bgp-vrf-af", family)
        .without("does not apply to a VRF", |name| starts_with_any(name, &[ONLY_VPN, ONLY_GLOBAL]))
        .like("As under `router bgp`, but for `nexthop route-policy`, `redistribute kernel` and the RPKI.")
}

pub(super) fn starts_with_any(name: &str, starts: &[&[&str]]) -> bool {
    starts.iter().copied().flatten().any(|start| name.starts_with(start))
}

fn with_every_command(name: &'static str, family: Family) -> Mode {
    let network = match family.unicast() {
        Family::Ipv4Unicast => "network <prefix:ipv4-prefix> [route-policy <policy:policy>]",
        _ => "network <prefix:ipv6-prefix> [route-policy <policy:policy>]",
    };
    let aggregate = match family.unicast() {
        Family::Ipv4Unicast => {
            "aggregate-address <prefix:ipv4-prefix> [as-set [as-confed-set] [summary-only]|as-confed-set [summary-only]|summary-only [as-set] [as-confed-set]] [route-policy <policy:policy>]"
        }
        _ => {
            "aggregate-address <prefix:ipv6-prefix> [as-set [as-confed-set] [summary-only]|as-confed-set [summary-only]|summary-only [as-set] [as-confed-set]] [route-policy <policy:policy>]"
        }
    };
    let commands = [
        Command::new(
            "label mode (per-prefix|per-ce|per-vrf|route-policy <policy:policy>)",
            "Give a label to each prefix (the default), to each next hop, or to the whole table",
        ),
        Command::new("label-allocation-mode (per-ce|per-vrf)", "The older spelling of label mode"),
        Command::new(
            "retain route-target (all|route-policy <policy:policy>)",
            "Keep routes that no VRF imports, as a route reflector does anyway",
        ),
        Command::new("table-policy <policy:policy>", "Filter the routes that go to the RIB"),
        Command::new(
            "nexthop route-policy <policy:policy>",
            "Limit the routes that may resolve a next hop",
        ),
        Command::new(
            "additional-paths selection route-policy <policy:policy>",
            "Choose the paths to advertise or install besides the best",
        ),
        Command::new(
            "bgp dampening [<half-life:1-45> [<reuse:1-20000> <suppress:1-20000> <max-suppress:1-255>]|route-policy <policy:policy>]",
            "Suppress eBGP paths that flap (15 minutes, 750, 2000 and four half-lives)",
        ),
        Command::new("maximum-paths ebgp <paths:1-64>", "Share traffic among equal eBGP paths"),
        Command::new(
            "maximum-paths ibgp <paths:1-64> [unequal-cost]",
            "Share traffic among equal iBGP paths, if asked whatever their IGP metrics",
        ),
        Command::new(
            "maximum-paths eibgp <paths:1-64>",
            "Share traffic among eBGP and iBGP paths alike",
        ),
        Command::new(
            "nexthop trigger-delay critical <ms:0-4294967295> [non-critical <metric-ms:0-4294967295>]",
            "Wait before acting on a next hop that comes or goes (0 ms)",
        ),
        Command::new(
            "nexthop trigger-delay non-critical <metric-ms:0-4294967295>",
            "Wait before acting on a next hop's new metric (3000 ms)",
        ),
        Command::new(
            "distance bgp <external:1-255> <internal:1-255> <local:1-255>",
            "The distances of eBGP routes, iBGP routes and aggregates (20, 200 and 200)",
        ),
        Command::new("update wait-install", "Advertise a path only once the kernel has its route"),
        Command::new("default-martian-check disable", "Accept martian prefixes"),
        Command::new(network, "Originate a prefix while the RIB holds it").keyed(&["prefix"]),
        Command::new(aggregate, "Originate a prefix while BGP has a longer one within it")
            .keyed(&["prefix"]),
        Command::new(
            "redistribute connected [metric <metric:0-4294967295> [route-policy <policy:policy>]|route-policy <policy:policy> [metric <metric:0-4294967295>]]",
            "Originate the connected routes",
        ),
        Command::new(
            "redistribute static [metric <metric:0-4294967295> [route-policy <policy:policy>]|route-policy <policy:policy> [metric <metric:0-4294967295>]]",
            "Originate the static routes",
        ),
        Command::new(
            "redistribute kernel [metric <metric:0-4294967295> [route-policy <policy:policy>]|route-policy <policy:policy> [metric <metric:0-4294967295>]]",
            "Originate the routes that other programs put in the kernel",
        ),
        Command::new(
            "allocate-label (all|route-policy <policy:policy>)",
            "Give routes the labels with which labelled unicast advertises them",
        ),
    ];
    Mode::new(name, super::conduct::of_family().chain(super::rpki::validation()).chain(commands))
        .protective(&["table-policy"])
}
