//! The declarations under `router bgp`.

mod bfd;
mod conduct;
mod family;
mod groups;
mod neighbor;
mod neighbor_family;
mod rpki;
mod vrf;

use bgp_wire::Family::{self, *};

use self::family::bgp_family;
use self::groups::{groups, neighbors};
use super::commands::address_family;
use super::{Command, Mode};

/// In XR's order. A neighbour can have them all; `router bgp` has those with a table of their own.
const FAMILIES: &[Family] = &[
    Ipv4Unicast,
    Ipv4Multicast,
    Ipv4LabeledUnicast,
    Vpnv4Unicast,
    Ipv6Unicast,
    Ipv6Multicast,
    Ipv6LabeledUnicast,
    Vpnv6Unicast,
    Ipv4RtFilter,
    Ipv4Flowspec,
    Ipv6Flowspec,
];

pub(super) fn bgp() -> Mode {
    let tables = FAMILIES.iter().filter(|family| family.table() == **family);
    let commands = settings()
        .chain(
            tables.map(|&family| address_family(family).opens_lazily(move || bgp_family(family))),
        )
        .chain(groups())
        .chain([neighbors("config-bgp-nbr", "config-bgp-nbr-af"), vrf::vrf()]);
    Mode::new("config-bgp", commands)
}

fn settings() -> impl Iterator<Item = Command> {
    let interface = Command::new("interface <name:interface>", "One of the interfaces");
    let settings = [
        Command::new("nsr [disable]", "Non-stop routing, which is on by default"),
        Command::new(
            "timers bgp <keepalive:0-65535> <hold:0-65535> [<min-hold:0-65535>]",
            "Keepalive, hold time and least acceptable hold time (60, 180 and 3 s)",
        ),
        Command::new("bgp router-id <id:ipv4>", "The BGP identifier"),
        Command::new(
            "bgp cluster-id (<id:ipv4>|<number:1-4294967295>)",
            "The route reflector's cluster (the router ID)",
        ),
        Command::new(
            "bgp default local-preference <preference:0-4294967295>",
            "The local preference of a path that has none (100)",
        ),
        Command::new("bgp bestpath aigp ignore", "Do not compare AIGP metrics"),
        Command::new("bgp bestpath as-path ignore", "Do not compare AS path lengths"),
        Command::new(
            "bgp bestpath as-path multipath-relax",
            "Let multipaths have different AS paths of one length",
        ),
        Command::new("bgp bestpath compare-routerid", "Compare router IDs among eBGP paths"),
        Command::new("bgp bestpath cost-community ignore", "Do not compare cost communities"),
        Command::new("bgp bestpath igp-metric ignore", "Do not compare the metrics of next hops"),
        Command::new("bgp bestpath med always", "Compare MEDs from different ASes"),
        Command::new("bgp bestpath med confed", "Compare MEDs among confederation paths"),
        Command::new("bgp bestpath med missing-as-worst", "Take a missing MED as the worst"),
        Command::new(
            "bgp fast-external-fallover disable",
            "Keep an eBGP session whose interface goes down, until its hold time ends",
        ),
        Command::new("bgp enforce-first-as disable", "Let eBGP paths start with any AS"),
        Command::new(
            "bgp log neighbor changes (detail|disable)",
            "Log sessions going up and down (the default), or do not",
        ),
        Command::new(
            "bgp maximum memory <mebibytes:1-16777216>",
            "The MiB that a speaker may use (a quarter of the host's; a third on several hosts)",
        ),
        Command::new("default-information originate", "Let redistribution take the default route"),
        Command::new("bgp unsafe-ebgp-policy", "Let eBGP without a policy pass everything"),
        Command::new("mpls activate", "List interfaces that are to take labelled packets")
            .opens(Mode::new("config-bgp-mpls", [interface.keyed(&["name"])])),
    ];
    settings
        .into_iter()
        .chain(bfd::timers())
        .chain(conduct::of_speaker())
        .chain(rpki::of_speaker())
        .chain(super::monitoring::dumps())
}
