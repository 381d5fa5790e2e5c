//! The declarations for the RPKI.

use crate::schema::{Command, Mode};

pub(super) fn of_speaker() -> impl Iterator<Item = Command> {
    let sources = [
        Command::new("rpki server <address:address>", "Fetch RPKI records from this cache")
            .keyed(&["address"])
            .opens(server()),
        Command::new(
            "rpki route <prefix:prefix> max <length:0-128> origin <as:0-4294967295>",
            "Add a ROA of our own to those of the caches",
        )
        .keyed(&["prefix", "length", "as"]),
    ];
    sources.into_iter().chain(validation())
}

/// For all families, or for one.
pub(super) fn validation() -> [Command; 4] {
    [
        Command::new(
            "bgp origin-as validation (enable|disable)",
            "Check routes against the RPKI (the default where anything uses it), or do not",
        ),
        Command::new(
            "bgp origin-as validation signal ibgp",
            "Tell iBGP neighbours each route's validation state (RFC 8097)",
        ),
        Command::new(
            "bgp bestpath origin-as use validity",
            "Prefer valid paths to those not found, and use no invalid one",
        ),
        Command::new("bgp bestpath origin-as allow invalid", "Use invalid paths as a last resort"),
    ]
}

fn server() -> Mode {
    let commands = [
        Command::new("bind-source interface <interface:interface>", "Call from its address"),
        Command::new("transport tcp port <port:1-65535>", "The cache's port (323)"),
        Command::new("preference <preference:1-10>", "Use the caches with the lowest (10)"),
        Command::new(
            "purge-time <seconds:30-65535>",
            "Drop its records this long after the session (when the cache says that they expire)",
        ),
        Command::new(
            "refresh-time (<seconds:15-3600>|off)",
            "How often to ask for changes (as the cache says)",
        ),
        Command::new(
            "response-time (<seconds:15-3600>|off)",
            "How long it may be silent while it owes an answer (30 s)",
        ),
        Command::new("shutdown", "End the session, and drop its records"),
    ];
    Mode::new("config-bgp-rpki-server", commands).defining(&["transport", "vrf"])
}
