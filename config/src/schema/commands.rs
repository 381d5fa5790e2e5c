//! The declarations. See [`crate::syntax`] for the notation.

use bgp_wire::Family;
use rpl::DefinitionKind;

use super::bgp::bgp;
use super::{Command, Mode};

pub(super) fn root() -> Mode {
    let name = Command::new("hostname <name:name>", "The router's name, as the prompt shows it");
    let head = [name].into_iter().chain(super::management::commands());
    let head = head.chain([super::hooks::hook()]);
    let system = [
        Command::new("as-format (asdot|asplain)", "How AS numbers print and match (asplain)"),
        Command::new("banner exec <text:banner>", "Shown last as a shell opens").banner(),
        Command::new("banner login <text:banner>", "Shown second as a shell opens").banner(),
        Command::new("banner motd <text:banner>", "Shown first as a shell opens").banner(),
        Command::new(
            "nsr process-failures switchover",
            "Keep sessions when a process fails (the default)",
        ),
        super::key_chain::key_chain(),
        super::vrf::vrf(),
        Command::new("interface <name:interface>", "Configure an interface")
            .keyed(&["name"])
            .opens(interface()),
    ];
    let routing = [
        Command::new("router static", "Configure static routes").opens(router_static()),
        Command::new("router bgp <as:asn>", "Configure BGP").keyed(&["as"]).opens(bgp()),
        Command::new(
            "mpls label range [table 0] <first:16-1048574> <last:16-1048575>",
            "The labels that BGP may allocate (from 24000 up)",
        ),
        super::flowspec::flowspec(),
    ];
    let definitions =
        super::flowspec::maps().into_iter().chain(DefinitionKind::all().map(definition));
    Mode::new(
        "config",
        head.chain(system).chain(super::monitoring::bmp()).chain(definitions).chain(routing),
    )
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
        Command::new("bandwidth <kbps:1-4294967295>", "In kbit/s, for dmz-link-bandwidth"),
        Command::new("vrf <name:vrf>", "Put the interface in a VRF"),
        Command::new("ipv4 address <address:ipv4-host>", "The primary IPv4 address"),
        Command::new("ipv4 address <address:ipv4-host> secondary", "A further IPv4 address")
            .keyed(&["address"]),
        Command::new("ipv6 address <address:ipv6-host>", "An IPv6 address").keyed(&["address"]),
        Command::new("ipv6 enable", "Run IPv6 with no address but the link-local one"),
        Command::new("shutdown", "Keep the interface down"),
        Command::new("encapsulation dot1q <vlan:1-4094>", "Make this subinterface a VLAN"),
    ];
    Mode::new("config-if", commands).defining(&["encapsulation", "vrf"])
}

pub(super) fn address_families(mode: fn(Family) -> Mode) -> [Command; 2] {
    Family::UNICAST.map(|family| address_family(family).opens_lazily(move || mode(family)))
}

pub(super) fn address_family(family: Family) -> Command {
    let pattern = format!("address-family {}", family.keywords());
    Command::new(pattern.leak(), format!("Configure {family}").leak())
}

fn router_static() -> Mode {
    let in_vrf = |family| Mode {
        name: "config-static-vrf-afi",
        ..static_family(family).like("As in the default VRF.")
    };
    let vrf = Command::new("vrf <name:vrf>", "Configure a VRF's static routes")
        .keyed(&["name"])
        .opens(Mode::new("config-static-vrf", address_families(in_vrf)));
    Mode::new("config-static", address_families(static_family).into_iter().chain([vrf]))
}

fn static_family(family: Family) -> Mode {
    let pattern = match family {
        Family::Ipv4Unicast => {
            "<prefix:ipv4-prefix> (<next-hop:ipv4>|<interface:interface> [<next-hop:ipv4>]\
             |vrf <vrf:vrf> [<next-hop:ipv4>|<interface:interface> [<next-hop:ipv4>]]) \
             [bfd fast-detect [minimum-interval <ms:3-30000>] [multiplier <count:1-16>] \
             [multihop <source:ipv4>]] \
             [<distance:1-254>] [tag <tag:1-4294967295>] [description <description:text>]"
        }
        _ => {
            "<prefix:ipv6-prefix> (<next-hop:ipv6>|<interface:interface> [<next-hop:ipv6>]\
             |vrf <vrf:vrf> [<next-hop:ipv6>|<interface:interface> [<next-hop:ipv6>]]) \
             [bfd fast-detect [minimum-interval <ms:3-30000>] [multiplier <count:1-16>] \
             [multihop <source:ipv6>]] \
             [<distance:1-254>] [tag <tag:1-4294967295>] [description <description:text>]"
        }
    };
    let route = Command::new(pattern, "A route, by default of distance 1; Null0 discards");
    Mode::new(
        "config-static-afi",
        [route.named("route").keyed(&["prefix", "interface", "next-hop", "vrf"])],
    )
}
