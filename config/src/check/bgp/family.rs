//! One family of `router bgp`.

use rpl::AttachPoint;

use crate::check::Checker;
use crate::document::{Block, Entry};
use crate::{BgpFamily, Redistribution};

impl Checker {
    pub(super) fn bgp_family(&mut self, block: &Block) -> BgpFamily {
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
}
