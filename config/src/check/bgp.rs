//! `router bgp`.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use bgp_wire::{Asn, PerFamily};
use rpl::AttachPoint;

use super::interfaces::is_unicast;
use super::{Checker, address_family, text};
use crate::document::{Block, Entry};
use crate::syntax::Value;
use crate::{
    BestPath, Bgp, BgpFamily, DefaultOriginate, Neighbor, NeighborFamily, OpenMode, Redistribution,
    Secret, Timers,
};

const DEFAULT_TIMERS: Timers = Timers { keepalive: 60, hold: 180, min_hold: 3 };
const EBGP_ADVERTISEMENT_INTERVAL: Duration = Duration::from_secs(30);

/// What a neighbour takes from the block around it.
struct Speaker<'a> {
    block: &'a Block,
    asn: Asn,
    timers: Timers,
}

impl Checker {
    pub(super) fn bgp(&mut self, root: &Block) -> Option<Bgp> {
        let entry = root.all("router bgp").min_by_key(|entry| entry.line)?;
        for other in root.all("router bgp").filter(|other| *other != entry) {
            self.error(other, format!("BGP can run in one AS only, and '{}' exists", **entry));
        }
        let (block, asn) = (entry.block()?, Asn(entry.number("as")?));
        let timers = self.timers(block.get("timers bgp"), DEFAULT_TIMERS);
        let speaker = Speaker { block, asn, timers };
        Some(Bgp {
            asn,
            router_id: self.identifier(block.get("bgp router-id")),
            cluster_id: self.identifier(block.get("bgp cluster-id")),
            nsr: !block.has_with("nsr", "disable"),
            unsafe_ebgp_policy: block.has("bgp unsafe-ebgp-policy"),
            log_neighbor_changes: !block.has_with("bgp log neighbor changes", "disable"),
            best_path: best_path(block),
            families: PerFamily::from_fn(|family| {
                Some(self.bgp_family(address_family(block, family)?.block()?))
            }),
            neighbors: (block.all("neighbor"))
                .filter_map(|it| Some((it.address("address")?, self.neighbor(it, &speaker)?)))
                .collect(),
        })
    }

    fn identifier(&mut self, entry: Option<&Entry>) -> Option<Ipv4Addr> {
        let id = match entry?.address("id") {
            Some(IpAddr::V4(id)) => id,
            _ => Ipv4Addr::from_bits(entry?.number("number")?),
        };
        if id.is_unspecified() {
            self.error(entry?, "the identifier cannot be 0.0.0.0");
        }
        Some(id)
    }

    fn timers(&mut self, entry: Option<&Entry>, inherited: Timers) -> Timers {
        let Some(entry) = entry else { return inherited };
        let timers = Timers {
            keepalive: entry.number("keepalive").unwrap_or(inherited.keepalive),
            hold: entry.number("hold").unwrap_or(inherited.hold),
            min_hold: entry.number("min-hold").unwrap_or(inherited.min_hold),
        };
        if matches!(timers.hold, 1 | 2) || matches!(entry.number("min-hold"), Some(1u16 | 2)) {
            self.error(entry, "a hold time must be 0, or 3 seconds or more");
        } else if timers.hold != 0 && entry.number("min-hold") > Some(timers.hold) {
            self.error(entry, "the least acceptable hold time cannot exceed the hold time");
        }
        timers
    }

    fn bgp_family(&mut self, block: &Block) -> BgpFamily {
        let networks = block.all("network").filter_map(|entry| {
            Some((entry.prefix("prefix")?, self.policy(Some(entry), AttachPoint::Network)))
        });
        BgpFamily {
            networks: networks.collect(),
            redistribute_connected: self.redistribution(block.get("redistribute connected")),
            redistribute_static: self.redistribution(block.get("redistribute static")),
            table_policy: self.policy(block.get("table-policy"), AttachPoint::TablePolicy),
            next_hop_policy: self.policy(block.get("nexthop route-policy"), AttachPoint::NextHop),
            martian_check: !block.has("default-martian-check disable"),
        }
    }

    fn redistribution(&mut self, entry: Option<&Entry>) -> Option<Redistribution> {
        let policy = self.policy(entry, AttachPoint::Redistribute);
        Some(Redistribution { metric: entry?.number("metric"), policy })
    }

    fn neighbor(&mut self, entry: &Entry, speaker: &Speaker<'_>) -> Option<Neighbor> {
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

    fn neighbor_family(&mut self, block: &Block, external: bool) -> NeighborFamily {
        if let Some(entry) = block.get("route-reflector-client").filter(|_| external) {
            self.error(entry, "only an iBGP neighbor can be a route-reflector-client");
        }
        NeighborFamily {
            policy_in: self.policy(block.get("route-policy in"), AttachPoint::NeighborIn),
            policy_out: self.policy(block.get("route-policy out"), AttachPoint::NeighborOut),
            default_originate: block.get("default-originate").map(|entry| DefaultOriginate {
                policy: self.policy(Some(entry), AttachPoint::DefaultOriginate),
            }),
            next_hop_self: block.has("next-hop-self"),
            route_reflector_client: block.has("route-reflector-client"),
            send_community_ebgp: block.has("send-community-ebgp"),
            send_extended_community_ebgp: block.has("send-extended-community-ebgp"),
            keep_received: block.has_with("soft-reconfiguration inbound", "always"),
        }
    }
}

fn best_path(block: &Block) -> BestPath {
    let local_pref =
        block.get("bgp default local-preference").and_then(|it| it.number("preference"));
    BestPath {
        default_local_pref: local_pref.unwrap_or(BestPath::default().default_local_pref),
        as_path_ignore: block.has("bgp bestpath as-path ignore"),
        compare_router_id: block.has("bgp bestpath compare-routerid"),
        med_always: block.has("bgp bestpath med always"),
        med_confed: block.has("bgp bestpath med confed"),
        med_missing_as_worst: block.has("bgp bestpath med missing-as-worst"),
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
