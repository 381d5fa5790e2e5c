//! One family of `router bgp`.

use ipnet::IpNet;
use rpl::AttachPoint;

use crate::check::{Checker, forwarding};
use crate::document::{Block, Entry};
use crate::{AggregateAddress, BgpFamily, Dampening, MaximumPaths, Redistribution};

impl Checker {
    pub(super) fn bgp_family(&mut self, block: &Block, vrf: Option<&Block>) -> BgpFamily {
        let networks = block.all("network").filter_map(|entry| {
            Some((entry.prefix("prefix")?, self.policy(Some(entry), AttachPoint::Network)))
        });
        BgpFamily {
            networks: networks.collect(),
            redistribute_connected: self.redistribution(block.get("redistribute connected")),
            redistribute_static: self.redistribution(block.get("redistribute static")),
            conduct: super::conduct::of_family(block),
            redistribute_kernel: self.redistribution(block.get("redistribute kernel")),
            table_policy: self.policy(block.get("table-policy"), AttachPoint::TablePolicy),
            next_hop_policy: self.policy(block.get("nexthop route-policy"), AttachPoint::NextHop),
            martian_check: !block.has("default-martian-check disable"),
            distances: forwarding::distances(block),
            trigger_delays: forwarding::trigger_delays(block),
            flowspec: Default::default(),
            wait_install: block.has("update wait-install"),
            aggregates: block
                .all("aggregate-address")
                .filter_map(|it| self.aggregate(it))
                .collect(),
            dampening: block.get("bgp dampening").and_then(|it| self.dampening(it)),
            maximum_paths: self.maximum_paths(block),
            path_selection: self.policy(
                block.get("additional-paths selection route-policy"),
                AttachPoint::AdditionalPaths,
            ),
            allocate_label: self.selection(block.get("allocate-label"), AttachPoint::AllocateLabel),
            label_mode: self.label_mode(block, vrf),
            retained_targets: self
                .selection(block.get("retain route-target"), AttachPoint::RetainRt),
        }
    }

    fn aggregate(&mut self, entry: &Entry) -> Option<(IpNet, AggregateAddress)> {
        let prefix = entry.prefix("prefix")?;
        if prefix.prefix_len() == prefix.max_prefix_len() {
            self.error(entry, "a host prefix holds no longer prefixes to aggregate");
        }
        let aggregate = AggregateAddress {
            as_set: entry.has("as-set"),
            as_confed_set: entry.has("as-confed-set"),
            summary_only: entry.has("summary-only"),
            policy: self.policy(Some(entry), AttachPoint::Aggregation),
        };
        Some((prefix, aggregate))
    }

    fn dampening(&mut self, entry: &Entry) -> Option<Dampening> {
        if entry.has("route-policy") {
            return self.policy(Some(entry), AttachPoint::Dampening).map(Dampening::ByPolicy);
        }
        let default = rpl::Dampening::default();
        let half_life_minutes = entry.number("half-life").unwrap_or(default.half_life_minutes);
        let parameters = rpl::Dampening {
            half_life_minutes,
            reuse: entry.number("reuse").unwrap_or(default.reuse),
            suppress: entry.number("suppress").unwrap_or(default.suppress),
            max_suppress_minutes: entry.number("max-suppress").unwrap_or(4 * half_life_minutes),
        };
        parameters
            .checked()
            .map(Dampening::Always)
            .map_err(|error| self.error(entry, error.message))
            .ok()
    }

    fn maximum_paths(&mut self, block: &Block) -> MaximumPaths {
        let entries = ["maximum-paths ebgp", "maximum-paths ibgp", "maximum-paths eibgp"]
            .map(|it| block.get(it));
        if let [Some(_), _, Some(mixed)] | [_, Some(_), Some(mixed)] = entries {
            self.error(mixed, "'maximum-paths eibgp' cannot stand beside 'ebgp' or 'ibgp'");
        }
        let [ebgp, ibgp, eibgp] =
            entries.map(|it| it.and_then(|it| it.number("paths")).unwrap_or(1));
        let unequal_cost = block.has_with("maximum-paths ibgp", "unequal-cost");
        MaximumPaths { ebgp, ibgp, unequal_cost, eibgp }
    }

    fn redistribution(&mut self, entry: Option<&Entry>) -> Option<Redistribution> {
        let policy = self.policy(entry, AttachPoint::Redistribute);
        Some(Redistribution { metric: entry?.number("metric"), policy })
    }
}
