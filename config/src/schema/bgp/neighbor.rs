//! The declarations for a neighbour's session.

use crate::schema::{Command, Mode};

/// What filters or authenticates a neighbour, on XR or, mistaken for it, on IOS.
pub(super) const NEIGHBOR_PROTECTION: &[&str] = &[
    "ao",
    "distribute-list",
    "filter-list",
    "keychain",
    "maximum-prefix",
    "orf",
    "password",
    "prefix-list",
    "route-map",
    "route-policy",
    "ttl-security",
    "update",
    "use",
];

pub(super) fn session() -> Mode {
    let settings = [
        Command::new("remote-as <as:asn>", "The neighbour's AS"),
        Command::new(
            "remote-as-list <name:name>",
            "The as-list in which the neighbour's AS must be",
        ),
        Command::new("maximum-peers <count:1-10000>", "The most neighbours in this range (10000)"),
        Command::new(
            "idle-watch-time <seconds:30-1800>",
            "How long a neighbour from this range is remembered without a connection (120 s)",
        ),
        Command::new(
            "ignore-connected-check",
            "Allow a one-hop eBGP neighbour that is on none of our subnets",
        ),
        Command::new("tcp mss <bytes:88-10000>", "The largest TCP segment"),
        Command::new(
            "dscp (<value:0-63>|af11|af12|af13|af21|af22|af23|af31|af32|af33|af41|af42|af43|cs1|cs2|cs3|cs4|cs5|cs6|cs7|default|ef)",
            "The DSCP of the session's packets (cs6)",
        ),
        Command::new(
            "precedence (<value:0-7>|routine|priority|immediate|flash|flash-override|critical|internet|network)",
            "The IP precedence of the session's packets (6)",
        ),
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
        Command::new(
            "keychain (<name:name>|inheritance-disable)",
            "Take the TCP-MD5 key from a key chain",
        ),
        Command::new(
            "shutdown [message <text:text>]",
            "Keep the session down, and tell the neighbour why (RFC 9003)",
        ),
        Command::new(
            "internal-vpn-client",
            "Carry the attributes of this iBGP neighbour in a VRF across the VPN (RFC 6368)",
        ),
        Command::new("description <text:text>", "Describe the neighbour"),
        crate::schema::monitoring::activation(),
        Command::new(
            "ttl-security [hops <hops:1-254>]",
            "Refuse packets from further away than one hop, or this many (RFC 5082)",
        ),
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
    let commands =
        settings.into_iter().chain(super::bfd::of_neighbor()).chain(super::conduct::of_neighbor());
    Mode::new("config-bgp-nbr", commands).protective(NEIGHBOR_PROTECTION)
}
