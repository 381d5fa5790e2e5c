//! The options of a neighbour's TCP connections.

use super::Speaker;
use crate::Key;
use crate::check::{Checker, secret};
use crate::document::Block;

/// By value.
const PRECEDENCES: [&str; 8] = [
    "routine",
    "priority",
    "immediate",
    "flash",
    "flash-override",
    "critical",
    "internet",
    "network",
];
const EXPEDITED_FORWARDING: u8 = 46;

impl Checker {
    pub(super) fn key(&mut self, neighbor: &Block, speaker: &Speaker<'_>) -> Option<Key> {
        let Some(entry) = neighbor.get("keychain") else {
            return secret(neighbor, "password").map(Key::Password);
        };
        let name = entry.text("name")?;
        if !speaker.key_chains.contains(name) {
            self.error(entry, format!("key chain {name} does not exist"));
        }
        Some(Key::Chain(name.to_owned()))
    }
}

pub(super) fn dscp(neighbor: &Block) -> u8 {
    if let Some(entry) = neighbor.get("dscp") {
        let named = || (0..64).find(|&value| dscp_name(value).is_some_and(|name| entry.has(&name)));
        return entry.number("value").or_else(named).unwrap_or(0);
    }
    let precedence = neighbor.get("precedence").and_then(|entry| {
        let named = (0..).zip(PRECEDENCES).find(|(_, name)| entry.has(name));
        entry.number("value").or(named.map(|(value, _)| value))
    });
    precedence.map_or(crate::DEFAULT_DSCP, |precedence: u8| precedence << 3)
}

/// RFC 2474 4.2.2, RFC 2597 6 and RFC 3246 2.7.
fn dscp_name(value: u8) -> Option<String> {
    match (value >> 3, value & 7) {
        _ if value == EXPEDITED_FORWARDING => Some("ef".to_owned()),
        (class @ 1.., 0) => Some(format!("cs{class}")),
        (class @ 1..=4, drop @ (2 | 4 | 6)) => Some(format!("af{class}{}", drop / 2)),
        _ => None,
    }
}
