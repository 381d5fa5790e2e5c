//! A neighbour's session.

use std::time::Duration;

use bgp_wire::{Asn, Family, PerFamily};

use super::Speaker;
use super::transport::dscp;
use crate::check::{Checker, text};
use crate::document::{Block, Entry};
use crate::{Neighbor, OpenMode, RangeLimits};

const EBGP_ADVERTISEMENT_INTERVAL: Duration = Duration::from_secs(30);

impl Checker {
    /// `block` is that of `entry`, with all that it inherits.
    pub(super) fn neighbor(
        &mut self,
        entry: &Entry,
        block: &Block,
        speaker: &Speaker<'_>,
    ) -> Option<Neighbor> {
        let (remote_as, remote_as_list) = self.remote_as(entry, block, speaker)?;
        let external = remote_as != speaker.asn;
        let secured_hops = block.get("ttl-security").and_then(|it| it.number("hops"));
        if let Some(multihop) = block.get("ebgp-multihop") {
            if !external {
                self.error(multihop, "ebgp-multihop is only for an eBGP neighbor");
            } else if secured_hops.is_some() {
                self.error(multihop, "ebgp-multihop and ttl-security hops exclude each other");
            } else if block.has("ttl-security")
                && multihop.number("ttl").is_none_or(|hops: u8| hops == u8::MAX)
            {
                self.error(
                    multihop,
                    "with ttl-security, ebgp-multihop needs a number of hops below 255",
                );
            }
        }
        let local_as = block.get("local-as").and_then(|entry| entry.number("as")).map(Asn);
        let is_internal = remote_as == local_as.unwrap_or(speaker.asn);
        if let Some(entry) =
            block.get("internal-vpn-client").filter(|_| !(is_internal && speaker.in_vrf))
        {
            self.error(entry, "internal-vpn-client is only for an iBGP neighbor in a VRF");
        }
        for entry in block.all("bmp-activate server").filter(|_| speaker.in_vrf) {
            self.error(entry, "BMP does not report on the neighbors of a VRF");
        }
        Some(Neighbor {
            remote_as,
            remote_as_list,
            description: text(block, "description", "text"),
            shutdown: block.has("shutdown"),
            shutdown_message: self.shutdown_message(block),
            timers: self.timers(block.get("timers"), speaker.timers),
            advertisement_interval: advertisement_interval(block, external),
            update_source: text(block, "update-source", "interface"),
            ebgp_multihop: block
                .get("ebgp-multihop")
                .map(|it| it.number("ttl").unwrap_or(255))
                .or(secured_hops),
            ttl_security: block.has("ttl-security"),
            ignore_connected_check: block.has("ignore-connected-check"),
            key: self.key(block, speaker),
            tcp_mss: block.get("tcp mss").and_then(|it| it.number("bytes")),
            dscp: dscp(block),
            range_limits: range_limits(block),
            open_mode: open_mode(block),
            bmp_servers: crate::check::monitoring::activated_servers(block),
            four_byte_as: !block.has("capability suppress 4-byte-as"),
            enforce_first_as: match block.get("enforce-first-as") {
                Some(own) => !own.has("disable"),
                None => !speaker.block.has("bgp enforce-first-as disable"),
            },
            bfd: crate::check::bfd::of_neighbor(block, speaker.block),
            conduct: self.conduct(block, speaker, external),
            internal_vpn_client: block.has("internal-vpn-client"),
            families: PerFamily::from_fn(|family| {
                let entry = block.address_family(family)?;
                if let Some(problem) = misfit(family, block, speaker) {
                    self.error(entry, problem);
                }
                Some(self.neighbor_family(entry.block()?, external))
            }),
        })
    }

    fn shutdown_message(&mut self, neighbor: &Block) -> Option<String> {
        let entry = neighbor.get("shutdown")?;
        if entry.text("text")?.len() > u8::MAX.into() {
            self.error(entry, "a shutdown message can have up to 255 bytes");
        }
        entry.text("text").map(str::to_owned)
    }
}

/// Why the neighbour cannot have one of its families.
fn misfit(family: Family, neighbor: &Block, speaker: &Speaker<'_>) -> Option<String> {
    let (own, table) = (family.keywords(), family.table().keywords());
    if speaker.in_vrf && !family.table().is_unicast() {
        Some(format!("a neighbor in a VRF cannot have {own}"))
    } else if speaker.block.address_family(family.table()).is_none() {
        let place = if speaker.in_vrf { "this 'vrf'" } else { "'router bgp'" };
        Some(format!("'address-family {table}' must also be given under {place}"))
    } else {
        let has_both = own != table && neighbor.address_family(family.table()).is_some();
        has_both.then(|| format!("a neighbor cannot have both {table} and {own}"))
    }
}

fn range_limits(neighbor: &Block) -> RangeLimits {
    let number = |command, value| neighbor.get(command)?.number::<u32>(value);
    RangeLimits {
        maximum_peers: number("maximum-peers", "count").unwrap_or(10_000),
        idle_watch_time: Duration::from_secs(
            number("idle-watch-time", "seconds").unwrap_or(120).into(),
        ),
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

fn open_mode(neighbor: &Block) -> OpenMode {
    match neighbor.get("session-open-mode") {
        Some(entry) if entry.has("active-only") => OpenMode::ActiveOnly,
        Some(entry) if entry.has("passive-only") => OpenMode::PassiveOnly,
        _ => OpenMode::Both,
    }
}
