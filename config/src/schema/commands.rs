//! The declarations. See [`crate::syntax`] for the notation.

use bgp_wire::Family;
use rpl::DefinitionKind;

use super::{Command, Mode};

pub(super) fn root() -> Mode {
    let name = Command::new("hostname <name:name>", "The router's name, as the prompt shows it");
    let head = [name].into_iter().chain(super::management::commands());
    let system = [
        Command::new("banner exec <text:banner>", "Shown last as a shell opens").banner(),
        Command::new("banner login <text:banner>", "Shown second as a shell opens").banner(),
        Command::new("banner motd <text:banner>", "Shown first as a shell opens").banner(),
        Command::new(
            "nsr process-failures switchover",
            "Keep sessions when a process fails (the default)",
        ),
        Command::new("interface <name:interface>", "Configure an interface")
            .keyed(&["name"])
            .opens(interface()),
    ];
    let routing = [
        Command::new("router static", "Configure static routes")
            .opens(Mode::new("config-static", address_families(static_family))),
        Command::new("router bgp <as:asn>", "Configure BGP").keyed(&["as"]).opens(bgp()),
    ];
    let definitions = DefinitionKind::all().map(definition);
    Mode::new("config", head.chain(system).chain(definitions).chain(routing))
}

/// The first line only: the `rpl` crate reads the rest.
fn definition(kind: DefinitionKind) -> Command {
    let command = match kind {
        DefinitionKind::PolicyGlobal => Command::new("policy-global", "Define policy variables"),
        DefinitionKind::Set(_) => {
            Command::new(format!("{kind} <name:name>").leak(), "Define a set").keyed(&["name"])
        }
        DefinitionKind::RoutePolicy => {
            Command::new("route-policy <name:policy>", "Define a policy").keyed(&["name"])
        }
    };
    command.defines(kind)
}

fn interface() -> Mode {
    let commands = [
        Command::new("description <text:text>", "Describe the interface"),
        Command::new("ipv4 address <address:ipv4-host>", "The primary IPv4 address"),
        Command::new("ipv4 address <address:ipv4-host> secondary", "A further IPv4 address")
            .keyed(&["address"]),
        Command::new("ipv6 address <address:ipv6-host>", "An IPv6 address").keyed(&["address"]),
        Command::new("shutdown", "Keep the interface down"),
    ];
    Mode::new("config-if", commands).defining(&["vrf"])
}

fn address_families(mode: fn(Family) -> Mode) -> [Command; 2] {
    [
        Command::new("address-family ipv4 unicast", "Configure IPv4 unicast")
            .opens(mode(Family::Ipv4Unicast)),
        Command::new("address-family ipv6 unicast", "Configure IPv6 unicast")
            .opens(mode(Family::Ipv6Unicast)),
    ]
}

fn static_family(family: Family) -> Mode {
    let pattern = match family {
        Family::Ipv4Unicast => {
            "<prefix:ipv4-prefix> (<next-hop:ipv4>|<interface:interface> [<next-hop:ipv4>]) \
             [<distance:1-254>] [tag <tag:1-4294967295>] [description <description:text>]"
        }
        Family::Ipv6Unicast => {
            "<prefix:ipv6-prefix> (<next-hop:ipv6>|<interface:interface> [<next-hop:ipv6>]) \
             [<distance:1-254>] [tag <tag:1-4294967295>] [description <description:text>]"
        }
    };
    let route = Command::new(pattern, "A route, by default of distance 1; Null0 discards");
    Mode::new(
        "config-static-afi",
        [route.named("route").keyed(&["prefix", "interface", "next-hop"])],
    )
}

fn bgp() -> Mode {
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
        Command::new("bgp bestpath as-path ignore", "Do not compare AS path lengths"),
        Command::new("bgp bestpath compare-routerid", "Compare router IDs among eBGP paths"),
        Command::new("bgp bestpath med always", "Compare MEDs from different ASes"),
        Command::new("bgp bestpath med confed", "Compare MEDs among confederation paths"),
        Command::new("bgp bestpath med missing-as-worst", "Take a missing MED as the worst"),
        Command::new("bgp enforce-first-as disable", "Let eBGP paths start with any AS"),
        Command::new(
            "bgp log neighbor changes (detail|disable)",
            "Log sessions going up and down (the default), or do not",
        ),
        Command::new("bgp unsafe-ebgp-policy", "Let eBGP without a policy pass everything"),
    ];
    let neighbor = Command::new("neighbor <address:address>", "Configure a neighbour")
        .keyed(&["address"])
        .opens(neighbor());
    let commands = settings.into_iter().chain(address_families(bgp_family)).chain([neighbor]);
    Mode::new("config-bgp", commands)
}

fn bgp_family(family: Family) -> Mode {
    let network = match family {
        Family::Ipv4Unicast => "network <prefix:ipv4-prefix> [route-policy <policy:policy>]",
        Family::Ipv6Unicast => "network <prefix:ipv6-prefix> [route-policy <policy:policy>]",
    };
    let commands = [
        Command::new("table-policy <policy:policy>", "Filter the routes that go to the RIB"),
        Command::new(
            "nexthop route-policy <policy:policy>",
            "Limit the routes that may resolve a next hop",
        ),
        Command::new("default-martian-check disable", "Accept martian prefixes"),
        Command::new(network, "Originate a prefix while the RIB holds it").keyed(&["prefix"]),
        Command::new(
            "redistribute connected [metric <metric:0-4294967295>] [route-policy <policy:policy>]",
            "Originate the connected routes",
        ),
        Command::new(
            "redistribute static [metric <metric:0-4294967295>] [route-policy <policy:policy>]",
            "Originate the static routes",
        ),
    ];
    Mode::new("config-bgp-af", commands).protective(&["table-policy"])
}

/// What filters or authenticates a neighbour, on XR or, mistaken for it, on IOS.
const NEIGHBOR_PROTECTION: &[&str] = &[
    "ao",
    "distribute-list",
    "filter-list",
    "keychain",
    "orf",
    "password",
    "prefix-list",
    "route-map",
    "route-policy",
    "ttl-security",
    "update",
    "use",
];

fn neighbor() -> Mode {
    let settings = [
        Command::new("remote-as <as:asn>", "The neighbour's AS"),
        Command::new(
            "ebgp-multihop [<ttl:1-255>]",
            "Allow an eBGP neighbour that is up to this many hops away (255)",
        ),
        Command::new(
            "advertisement-interval <seconds:0-600> [<milliseconds:0-999>]",
            "The least time between updates (30 s for eBGP, 0 for iBGP)",
        ),
        Command::new(
            "timers <keepalive:0-65535> <hold:0-65535> [<min-hold:0-65535>]",
            "Keepalive, hold time and least acceptable hold time (as in timers bgp)",
        ),
        Command::new(
            "password (clear=encrypted <key:clear-key>|encrypted <key:encrypted-key>)",
            "The TCP-MD5 key; it is stored and shown in type 7 form",
        ),
        Command::new("shutdown", "Keep the session down"),
        Command::new("description <text:text>", "Describe the neighbour"),
        Command::new("ttl-security", "Refuse packets from further away (RFC 5082)"),
        Command::new("update-source <interface:interface>", "Speak from this interface's address"),
        Command::new("capability suppress 4-byte-as", "Do not offer 4-byte AS numbers"),
        Command::new(
            "enforce-first-as [disable]",
            "Require eBGP paths to start with the neighbour's AS (the default), or do not",
        ),
        Command::new(
            "session-open-mode (active-only|both|passive-only)",
            "Which end may open the connection (both)",
        ),
    ];
    let commands = settings.into_iter().chain(address_families(|_| neighbor_family()));
    Mode::new("config-bgp-nbr", commands).protective(NEIGHBOR_PROTECTION)
}

fn neighbor_family() -> Mode {
    let commands = [
        Command::new("send-community-ebgp", "Send communities to an eBGP neighbour"),
        Command::new("route-policy <policy:policy> in", "Filter the routes received"),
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
        Command::new(
            "soft-reconfiguration inbound [always]",
            "Keep routes as received: always, or only if the neighbour lacks route refresh",
        ),
    ];
    Mode::new("config-bgp-nbr-af", commands).protective(NEIGHBOR_PROTECTION)
}
