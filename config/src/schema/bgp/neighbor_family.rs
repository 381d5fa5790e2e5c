//! The declarations for one family of a neighbour.

use bgp_wire::Family;

use super::family::{NOT_IN_FAMILY, starts_with_any};
use super::neighbor::NEIGHBOR_PROTECTION;
use crate::schema::{Command, Mode};

/// How the commands start that are only for unicast, labelled or not.
const ONLY_UNICAST: &[&str] = &["origin-as", "site-of-origin"];
const ONLY_VPN: &[&str] = &["accept-own"];
const PREFIX_FILTERS: &[&str] = &["capability orf", "orf"];
const NEXT_HOPS: &[&str] = &["next-hop"];
const DEFAULT_ROUTE: &[&str] = &["default-originate"];
/// Those for routes, as against route targets.
const ROUTING: &[&str] = &["additional-paths", "advertise", "aigp"];

pub(super) fn neighbor_family(family: Family) -> Mode {
    let (withheld, summary): (&[_], _) = match family.table() {
        Family::Ipv4Unicast | Family::Ipv6Unicast => (&[ONLY_VPN], "As for `ipv4 unicast`."),
        Family::Ipv4Multicast | Family::Ipv6Multicast => (
            &[ONLY_VPN, ONLY_UNICAST],
            "As for `ipv4 unicast`, but for `origin-as` and `site-of-origin`.",
        ),
        Family::Vpnv4Unicast | Family::Vpnv6Unicast => {
            (&[ONLY_UNICAST, PREFIX_FILTERS, DEFAULT_ROUTE], "As for `vpnv4 unicast`.")
        }
        Family::Ipv4RtFilter => (
            &[ONLY_VPN, ONLY_UNICAST, PREFIX_FILTERS, ROUTING],
            "As for `ipv4 multicast`, but for add-path, best-external, AIGP and ORF. `default-originate` asks for every VPN route.",
        ),
        _ => (
            &[ONLY_VPN, ONLY_UNICAST, PREFIX_FILTERS, ROUTING, DEFAULT_ROUTE, NEXT_HOPS],
            "As for `ipv4 rt-filter`, but for `default-originate` and next hops. `validation disable` takes [rules](flowspec.md) that the unicast routes do not bear out.",
        ),
    };
    let mode = with_every_command().without(NOT_IN_FAMILY, |name| {
        starts_with_any(name, withheld) || (name == "validation disable" && !family.is_flowspec())
    });
    if matches!(family, Family::Ipv4Unicast | Family::Vpnv4Unicast) {
        mode
    } else {
        mode.like(summary)
    }
}

fn with_every_command() -> Mode {
    let commands = [
        Command::new("send-community-ebgp", "Send communities to an eBGP neighbour"),
        Command::new("route-policy <policy:policy> in", "Filter the routes received"),
        Command::new(
            "maximum-prefix <maximum:1-4294967295> [<threshold:1-100>] \
             [warning-only|restart <minutes:1-65535>|discard-extra-paths]",
            "Limit the paths accepted, and warn at a percentage of that (75)",
        ),
        Command::new("route-reflector-client", "Reflect routes to and from this iBGP neighbour"),
        Command::new("route-policy <policy:policy> out", "Filter the routes sent"),
        Command::new(
            "default-originate [route-policy <policy:policy>]",
            "Send a default route: always, or while a route in the RIB passes the policy",
        ),
        Command::new("next-hop-self", "Send our own address as the next hop"),
        Command::new(
            "send-extended-community-ebgp",
            "Send extended communities to an eBGP neighbour",
        ),
        Command::new("send-community-gshut-ebgp", "Send the graceful-shutdown community over eBGP"),
        Command::new("next-hop-unchanged", "Send an eBGP neighbour the next hop as it came"),
        Command::new("route-server-client", "Pass routes on transparently (RFC 7947)"),
        Command::new("weight <weight:0-65535>", "The weight of its routes before policy (0)"),
        Command::new("allowas-in [<count:1-10>]", "Accept paths that hold our AS this often (3)"),
        Command::new("accept-own", "Take back our own routes that a reflector marks so (RFC 7611)"),
        Command::new("as-override", "Write our AS in place of the neighbour's in what it is sent"),
        Command::new(
            "remove-private-AS [entire-aspath] [replace-as]",
            "Take private ASes out of paths, or only out of wholly private ones, or write ours instead",
        ),
        Command::new(
            "remove-private-AS inbound [entire-aspath]",
            "Take private ASes out of the paths received, or only out of wholly private ones",
        ),
        Command::new(
            "site-of-origin <site:community>",
            "Mark its routes with this site, and send it none that have the mark",
        ),
        Command::new("maximum-prefix-out <limit:1-4294967295>", "Advertise at most this many"),
        Command::new("additional-paths receive [disable]", "Take several paths, or do not"),
        Command::new("additional-paths send [disable]", "Offer several paths, or do not"),
        Command::new(
            "advertise best-external [disable]",
            "As under the family, for this neighbour",
        ),
        Command::new("origin-as validation disable", "Do not check its routes against the RPKI"),
        Command::new(
            "validation disable",
            "Do not check its flowspec rules against unicast routes",
        ),
        Command::new("aigp [disable]", "Exchange AIGP (the default except on eBGP), or do not"),
        Command::new("aigp send med [disable]", "Send a route's AIGP metric as its MED, or do not"),
        Command::new(
            "capability orf prefix (receive|send|both|none)",
            "Which way prefix filters may go (receive, and send where there is one)",
        ),
        Command::new("orf route-policy <policy:policy>", "Have the neighbour filter for us"),
        Command::new(
            "long-lived-graceful-restart capable",
            "Send it long-lived stale routes, though it does not offer to take them",
        ),
        Command::new(
            "long-lived-graceful-restart stale-time send <send:0-16777215> accept (<accept:0-16777215>|any)",
            "How long it is to keep our routes, and how long at most we keep its own (RFC 9494)",
        ),
        Command::new(
            "route-policy <policy:policy> retention retention-time <seconds:1-4294967295>",
            "After graceful restart, keep its routes this much longer, under this policy",
        ),
        Command::new(
            "soft-reconfiguration inbound [always]",
            "Keep routes as received: always, or only if the neighbour lacks route refresh",
        ),
    ];
    Mode::new("config-bgp-nbr-af", commands).protective(NEIGHBOR_PROTECTION)
}
