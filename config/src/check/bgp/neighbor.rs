//! A neighbour's session.

use std::time::Duration;

use bgp_wire::{Asn, PerFamily};

use super::Speaker;
use crate::check::interfaces::is_unicast;
use crate::check::{Checker, address_family, text};
use crate::document::{Block, Entry};
use crate::syntax::Value;
use crate::{Neighbor, OpenMode, Secret};

const EBGP_ADVERTISEMENT_INTERVAL: Duration = Duration::from_secs(30);

impl Checker {
    pub(super) fn neighbor(&mut self, entry: &Entry, speaker: &Speaker<'_>) -> Option<Neighbor> {
        let block = entry.block()?;
        if !is_unicast(entry.address("address")?) {
            self.error(entry, "a neighbor's address must be a unicast address");
        }
        let Some(remote_as) = block.get("remote-as").and_then(|it| it.number("as")).map(Asn) else {
            self.error(entry, format!("{} needs a remote-as", **entry));
            return None;
        };
        let external = remote_as != speaker.asn;
        if let Some(multihop) = block.get("ebgp-multihop") {
            if !external {
                self.error(multihop, "ebgp-multihop is only for an eBGP neighbor");
            } else if block.has("ttl-security")
                && multihop.number("ttl").is_none_or(|hops: u8| hops == u8::MAX)
            {
                self.error(
                    multihop,
                    "with ttl-security, ebgp-multihop needs a number of hops below 255",
                );
            }
        }
        Some(Neighbor {
            remote_as,
            description: text(block, "description", "text"),
            shutdown: block.has("shutdown"),
            timers: self.timers(block.get("timers"), speaker.timers),
            advertisement_interval: advertisement_interval(block, external),
            update_source: text(block, "update-source", "interface"),
            ebgp_multihop: block.get("ebgp-multihop").map(|it| it.number("ttl").unwrap_or(255)),
            ttl_security: block.has("ttl-security"),
            password: password(block),
            open_mode: open_mode(block),
            four_byte_as: !block.has("capability suppress 4-byte-as"),
            enforce_first_as: match block.get("enforce-first-as") {
                Some(own) => !own.has("disable"),
                None => !speaker.block.has("bgp enforce-first-as disable"),
            },
            families: PerFamily::from_fn(|family| {
                let entry = address_family(block, family)?;
                if address_family(speaker.block, family).is_none() {
                    let message = format!("'{}' must also be given under 'router bgp'", **entry);
                    self.error(entry, message);
                }
                Some(self.neighbor_family(entry.block()?, external))
            }),
        })
    }
}

fn advertisement_interval(neighbor: &Block, external: bool) -> Duration {
    match neighbor.get("advertisement-interval") {
        Some(entry) => {
            Duration::from_secs(entry.number("seconds").unwrap_or(0))
                + Duration::from_millis(entry.number("milliseconds").unwrap_or(0))
        }
        None if external => EBGP_ADVERTISEMENT_INTERVAL,
        None => Duration::ZERO,
    }
}

fn password(neighbor: &Block) -> Option<Secret> {
    match neighbor.get("password")?.value("key")? {
        Value::Secret(key) => Some(Secret(key.reveal().to_vec())),
        _ => None,
    }
}

fn open_mode(neighbor: &Block) -> OpenMode {
    match neighbor.get("session-open-mode") {
        Some(entry) if entry.has("active-only") => OpenMode::ActiveOnly,
        Some(entry) if entry.has("passive-only") => OpenMode::PassiveOnly,
        _ => OpenMode::Both,
    }
}
