//! The declarations for one family of a neighbour.

use super::neighbor::NEIGHBOR_PROTECTION;
use crate::schema::{Command, Mode};

pub(super) fn neighbor_family() -> Mode {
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
