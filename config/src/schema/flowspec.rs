//! The declarations for flowspec: classes of packets, what to do with each, and where.

use super::{Command, Mode};

pub(super) fn maps() -> [Command; 2] {
    [
        Command::new("class-map type traffic match-all <name:name>", "Describe a class of packets")
            .keyed(&["name"])
            .opens(class_map()),
        Command::new("policy-map type pbr <name:name>", "Say what to do with classes of packets")
            .keyed(&["name"])
            .opens(policy_map()),
    ]
}

pub(super) fn flowspec() -> Command {
    let local_install =
        || Command::new("local-install interface-all", "Enforce the rules on our own interfaces");
    let family = || {
        let policy = Command::new("service-policy type pbr <name:name>", "Originate these rules");
        Mode::new("config-flowspec-af", [local_install(), policy.keyed(&["name"])])
    };
    let commands = [
        local_install(),
        Command::new("address-family ipv4", "Configure the rules for IPv4").opens(family()),
        Command::new("address-family ipv6", "Configure the rules for IPv6")
            .opens(family().like("As for IPv4.")),
    ];
    Command::new("flowspec", "Originate and enforce flowspec rules")
        .opens(Mode::new("config-flowspec", commands))
}

fn description() -> Command {
    Command::new("description <text:text>", "Describe it")
}

fn class_map() -> Mode {
    let addresses = [
        ("match destination-address ipv4 <prefix:ipv4-prefix>", "Packets to this prefix"),
        ("match destination-address ipv6 <prefix:ipv6-prefix>", "Packets to this prefix"),
        ("match source-address ipv4 <prefix:ipv4-prefix>", "Packets from this prefix"),
        ("match source-address ipv6 <prefix:ipv6-prefix>", "Packets from this prefix"),
    ];
    let lists = [
        ("match protocol <values:text>", "Any of these names, numbers and ranges, as in udp 50-51"),
        ("match destination-port <values:text>", "Any of these ports and ranges"),
        ("match source-port <values:text>", "Any of these ports and ranges"),
        ("match ipv4 icmp-type <values:text>", "Any of these ICMP types and ranges"),
        ("match ipv4 icmp-code <values:text>", "Any of these ICMP codes and ranges"),
        ("match ipv6 icmp-type <values:text>", "Any of these ICMPv6 types and ranges"),
        ("match ipv6 icmp-code <values:text>", "Any of these ICMPv6 codes and ranges"),
        ("match tcp-flag <values:text>", "All of these bits, as in 0x12; with 'any', one of them"),
        (
            "match packet length <values:text>",
            "Any of these lengths and ranges, with the IP header",
        ),
        ("match dscp <values:text>", "Any of these names, numbers and ranges, as in ef 8-15"),
        (
            "match fragment-type <values:text>",
            "Any of dont-fragment, is-fragment, first-fragment and last-fragment",
        ),
    ];
    let addresses = addresses.map(|(pattern, help)| Command::new(pattern, help).keyed(&["prefix"]));
    let lists = lists.map(|(pattern, help)| Command::new(pattern, help).keyed(&["values"]));
    Mode::new("config-cmap", [description()].into_iter().chain(addresses).chain(lists))
        .defining(&["match"])
        .closed_by("end-class-map")
}

fn policy_map() -> Mode {
    let actions = [
        Command::new("drop", "Drop the packets"),
        Command::new(
            "police rate <rate:1-4294967295> [bps|kbps|mbps|gbps|pps]",
            "Drop those beyond this rate (bps)",
        ),
        Command::new("transmit", "Let them pass, whatever later rules say"),
    ];
    let class = Command::new("class type traffic <name:name>", "Make a rule of a class-map")
        .keyed(&["name"])
        .opens(Mode::new("config-pmap-c", actions).defining(&["police", "redirect", "set"]));
    Mode::new("config-pmap", [description(), class]).closed_by("end-policy-map")
}
