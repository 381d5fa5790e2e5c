//! BMP servers and MRT dumps.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use bgp_wire::{Family, is_link_local};

use super::{Checker, text};
use crate::document::{Block, Entry};
use crate::{BmpMode, BmpServer, Dump, Monitoring, Neighbor, NeighborId};

const MODES: [(&str, BmpMode); 5] = [
    ("route-monitoring inbound pre-policy", BmpMode::InboundPrePolicy),
    ("route-monitoring inbound post-policy", BmpMode::InboundPostPolicy),
    ("route-monitoring policy post inbound", BmpMode::InboundPostPolicy),
    ("route-monitoring outbound post-policy", BmpMode::OutboundPostPolicy),
    ("route-monitoring local-rib", BmpMode::LocalRib),
];

impl Checker {
    pub(super) fn monitoring(&mut self, root: &Block, bgp: &Block) -> Monitoring {
        let common = root.inside("bmp server all").and_then(modes);
        let common = common.unwrap_or(vec![BmpMode::InboundPrePolicy]);
        let servers = root.all("bmp server").filter_map(|entry| {
            Some((entry.number("id")?, self.bmp_server(entry.block()?, &common)))
        });
        let servers = servers.collect();
        let table_dump = bgp.get("dump table").and_then(|it| self.dump(it, 7200));
        let update_dump = bgp.get("dump updates").and_then(|it| self.dump(it, 900));
        if let Some((entry, updates)) = bgp.get("dump updates").zip(update_dump.as_ref())
            && table_dump.as_ref().is_some_and(|table| table.file.overlaps(&updates.file))
        {
            self.error(entry, "the table and the updates need different files");
        }
        Monitoring { hostname: text(root, "hostname", "name"), servers, table_dump, update_dump }
    }

    fn bmp_server(&mut self, block: &Block, common: &[BmpMode]) -> BmpServer {
        let address = block.get("host port").and_then(|entry| {
            let host = entry.address("address")?;
            if host.is_unspecified() || host.is_multicast() || is_link_local(host) {
                self.error(entry, "a BMP server needs a unicast address that is not link-local");
            }
            Some(SocketAddr::new(host, entry.number("port")?))
        });
        BmpServer {
            address,
            shutdown: block.has("shutdown"),
            description: text(block, "description", "text"),
            update_source: text(block, "update-source", "interface"),
            initial_delay: seconds(block, "initial-delay").unwrap_or_default(),
            flapping_delay: seconds(block, "flapping-delay"),
            statistics_period: seconds(block, "stats-reporting-period"),
            modes: modes(block).unwrap_or_else(|| common.to_vec()),
        }
    }

    fn dump(&mut self, entry: &Entry, default_seconds: u64) -> Option<Dump> {
        let block = entry.block()?;
        let Some(file) = block.get("file") else {
            self.error(entry, format!("'{}' needs a 'file'", **entry));
            return None;
        };
        Some(Dump {
            file: file.text("pattern")?.parse().map_err(|why: &str| self.error(file, why)).ok()?,
            interval: seconds(block, "interval").unwrap_or(Duration::from_secs(default_seconds)),
            keep: block.get("keep").and_then(|it| it.number("count")),
        })
    }
}

pub(super) fn activated_servers(neighbor: &Block) -> Vec<u8> {
    neighbor.all("bmp-activate server").filter_map(|entry| entry.number("id")).collect()
}

/// A station can connect at any time, so routes that it is to see as received must be kept so.
pub(super) fn keep_received_routes(
    monitoring: &Monitoring,
    neighbors: &mut BTreeMap<NeighborId, Neighbor>,
) {
    let needs_them = |id: &u8| {
        monitoring.servers.get(id).is_some_and(|it| it.modes.contains(&BmpMode::InboundPrePolicy))
    };
    for Neighbor { bmp_servers, families, .. } in neighbors.values_mut() {
        for family in Family::UNICAST.into_iter().filter(|_| bmp_servers.iter().any(needs_them)) {
            families[family].iter_mut().for_each(|it| it.keep_received = true);
        }
    }
}

fn modes(block: &Block) -> Option<Vec<BmpMode>> {
    let mut modes: Vec<_> =
        MODES.iter().filter(|(command, _)| block.has(command)).map(|&(_, mode)| mode).collect();
    modes.dedup();
    (!modes.is_empty()).then_some(modes)
}

fn seconds(block: &Block, command: &str) -> Option<Duration> {
    block.get(command)?.number("seconds").map(Duration::from_secs)
}
