//! What bears on the RIB and the kernel.

use std::sync::Arc;
use std::time::Duration;

use bgp_wire::{Family, PerFamily};
use rpl::AttachPoint;

use super::{Checker, address_family};
use crate::document::Block;
use crate::{Distances, Document, ForwardingConfig, Invalid, TriggerDelays};

const NEXT_HOP_POLICY: &str = "nexthop route-policy";
const LABEL_KEYWORDS: [&str; 4] = ["vpnv4", "vpnv6", "labeled-unicast", "allocate-label"];

impl ForwardingConfig {
    /// Parses policies and sets only if there is a next-hop policy, and compiles only that.
    pub fn from_text(text: &str) -> Result<Self, Invalid> {
        let document = Document::without_definitions(text)?;
        let has_policy = |it| bgp_family(&document, it).is_some_and(|it| it.has(NEXT_HOP_POLICY));
        let mut config = Self::of(&document)?;
        if Family::UNICAST.into_iter().any(has_policy) {
            let library = Arc::new(Document::from_text(text)?.library()?);
            let mut checker = Checker::new(library);
            config.next_hop_policies = PerFamily::from_fn(|family| {
                let entry = bgp_family(&document, family)?.get(NEXT_HOP_POLICY);
                checker.policy(entry, AttachPoint::NextHop)
            });
            return checker.verdict(config);
        }
        Ok(config)
    }

    /// Leaves the next-hop policies out.
    pub fn without_policies(text: &str) -> Result<Self, Invalid> {
        Self::of(&Document::without_definitions(text)?)
    }

    fn of(document: &Document) -> Result<Self, Invalid> {
        let mut checker = Checker::new(Arc::default());
        let redistributes =
            |&it: &Family| bgp_family(document, it).is_some_and(|it| it.has("redistribute kernel"));
        let bgp = document.root.inside("router bgp").map(Block::descendants).unwrap_or_default();
        let activated = bgp.iter().filter(|it| it.has("mpls")).filter_map(|it| it.block());
        let activated = activated.flat_map(|block| block.all("interface"));
        let config = Self {
            vrfs: document.root.all("vrf").filter_map(|it| it.vrf("name")).collect(),
            uses_labels: bgp.iter().any(|it| LABEL_KEYWORDS.iter().any(|keyword| it.has(keyword))),
            mpls_interfaces: activated.filter_map(|it| Some(it.text("name")?.to_owned())).collect(),
            interfaces: checker.interfaces(&document.root),
            static_routes: checker.static_routes(&document.root),
            kernel_families: Family::UNICAST.into_iter().filter(redistributes).collect(),
            next_hop_policies: PerFamily::default(),
        };
        checker.verdict(config)
    }
}

fn bgp_family(document: &Document, family: Family) -> Option<&Block> {
    address_family(document.root.all("router bgp").next()?.block()?, family)?.block()
}

pub(super) fn distances(family: &Block) -> Distances {
    let configured = family.get("distance bgp").and_then(|it| {
        let [external, internal, local] = ["external", "internal", "local"].map(|of| it.number(of));
        Some(Distances { external: external?, internal: internal?, local: local? })
    });
    configured.unwrap_or_default()
}

/// XR takes the two on one line, and prints them on two.
pub(super) fn trigger_delays(family: &Block) -> TriggerDelays {
    let delay = |command, name| Some(Duration::from_millis(family.get(command)?.number(name)?));
    let (both, default) = ("nexthop trigger-delay critical", TriggerDelays::default());
    let alone = delay("nexthop trigger-delay non-critical", "metric-ms");
    TriggerDelays {
        critical: delay(both, "ms").unwrap_or(default.critical),
        non_critical: delay(both, "metric-ms").or(alone).unwrap_or(default.non_critical),
    }
}
