//! The declarations for a neighbour's session.

use super::neighbor_family::neighbor_family;
use crate::schema::commands::address_families;
use crate::schema::{Command, Mode};

/// What filters or authenticates a neighbour, on XR or, mistaken for it, on IOS.
pub(super) const NEIGHBOR_PROTECTION: &[&str] = &[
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

pub(super) fn neighbor() -> Mode {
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
