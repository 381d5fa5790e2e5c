//! The RPKI's commands under `router bgp`.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use bgp_wire::{Asn, PerFamily, Vrp, is_link_local};

use crate::check::{Checker, address_family, text};
use crate::document::{Block, Entry};
use crate::{RefreshTime, Rpki, RpkiServer, Validation};

const MAX_SERVERS: usize = 16;
const DEFAULT_PORT: u16 = 323;
const DEFAULT_PREFERENCE: u8 = 10;
const DEFAULT_RESPONSE_TIME: Duration = Duration::from_secs(30);
const NO_VALIDATION: Validation = Validation {
    enabled: Some(false),
    signal_ibgp: false,
    use_validity: false,
    allow_invalid: false,
};

impl Checker {
    pub(super) fn rpki(&mut self, block: &Block) -> Rpki {
        if let Some(entry) = block.all("rpki server").nth(MAX_SERVERS) {
            self.error(entry, format!("there can be at most {MAX_SERVERS} RPKI servers"));
        }
        let servers: BTreeMap<_, _> =
            block.all("rpki server").filter_map(|it| self.rpki_server(it)).collect();
        let routes: BTreeSet<_> =
            block.all("rpki route max origin").filter_map(|it| self.rpki_route(it)).collect();
        let has_records = !(servers.is_empty() && routes.is_empty());
        let families = PerFamily::from_fn(|family| {
            let own = address_family(block, family.table()).and_then(Entry::block);
            match family.table().is_unicast() {
                true => validation(own.unwrap_or(block), block, has_records),
                false => NO_VALIDATION,
            }
        });
        Rpki { servers, routes, families }
    }

    fn rpki_server(&mut self, entry: &Entry) -> Option<(IpAddr, RpkiServer)> {
        let (address, block) = (entry.address("address")?, entry.block()?);
        if address.is_unspecified() || address.is_multicast() || is_link_local(address) {
            self.error(entry, "an RPKI server needs a unicast address that is not link-local");
        }
        let seconds = |entry: &Entry| entry.number("seconds").map(Duration::from_secs);
        let port = block.get("transport tcp port").and_then(|it| it.number("port"));
        let preference = block.get("preference").and_then(|it| it.number("preference"));
        let server = RpkiServer {
            port: port.unwrap_or(DEFAULT_PORT),
            source: text(block, "bind-source interface", "interface"),
            preference: preference.unwrap_or(DEFAULT_PREFERENCE),
            refresh: block.get("refresh-time").map_or(RefreshTime::AsTheCacheSays, |it| {
                seconds(it).map_or(RefreshTime::Off, RefreshTime::Every)
            }),
            response_time: block.get("response-time").map_or(Some(DEFAULT_RESPONSE_TIME), seconds),
            purge_time: block.get("purge-time").and_then(seconds),
            shutdown: block.has("shutdown"),
        };
        Some((address, server))
    }

    fn rpki_route(&mut self, entry: &Entry) -> Option<Vrp> {
        let prefix = entry.prefix("prefix")?;
        let vrp = Vrp::new(prefix, entry.number("length")?, Asn(entry.number("as")?));
        if vrp.is_none() {
            let (least, most) = (prefix.prefix_len(), prefix.max_prefix_len());
            self.error(entry, format!("the maximum length must be from {least} to {most}"));
        }
        vrp
    }
}

/// What the family says comes first.
fn validation(family: &Block, speaker: &Block, has_records: bool) -> Validation {
    let get = |name| family.get(name).or(speaker.get(name));
    let use_validity = get("bgp bestpath origin-as use validity").is_some();
    let switch = get("bgp origin-as validation").map(|it| it.has("enable"));
    Validation {
        enabled: switch.or((has_records || use_validity).then_some(true)),
        signal_ibgp: get("bgp origin-as validation signal ibgp").is_some(),
        use_validity,
        allow_invalid: get("bgp bestpath origin-as allow invalid").is_some(),
    }
}
