//! Where a configuration's policies are attached, and what looks wrong with them.

use std::sync::Arc;

use bgp_wire::Family;
use rpl::Policy;

use crate::{BgpFamily, Config, Dampening, Diagnostic, NeighborId, Severity};

#[derive(Clone, Copy)]
pub struct Attachment<'a> {
    pub policy: &'a Policy,
    pub family: Family,
    pub neighbor: Option<NeighborId>,
}

impl Config {
    pub fn attachments(&self) -> Vec<Attachment<'_>> {
        let Some(bgp) = &self.bgp else { return Vec::new() };
        let mut all = Vec::new();
        for (family, config) in bgp.families.iter() {
            let policies = config.iter().flat_map(policies_of);
            all.extend(policies.map(|policy| Attachment { policy, family, neighbor: None }));
            for (&id, neighbor) in &bgp.neighbors {
                let Some(it) = &neighbor.families[family] else { continue };
                let default = it.default_originate.iter().flat_map(|default| &default.policy);
                let policies = it.policy_in.iter().chain(&it.policy_out).chain(default);
                let policies =
                    policies.chain(&it.orf_policy).chain(it.retention.iter().map(|it| &it.policy));
                let neighbor = Some(id);
                all.extend(policies.map(|policy| Attachment { policy, family, neighbor }));
            }
        }
        all
    }

    /// What is valid, but can hardly do what was meant.
    pub fn policy_warnings(&self) -> Vec<Diagnostic> {
        let calls: Vec<_> = self.attachments().iter().map(|it| it.policy.call()).collect();
        let warning =
            |it| Diagnostic { severity: Severity::Warning, ..Diagnostic::from_rpl(it, 1) };
        self.library.warnings(&calls).iter().map(warning).collect()
    }
}

fn policies_of(family: &BgpFamily) -> impl Iterator<Item = &Arc<Policy>> {
    let redistributions = family.redistribute_connected.iter().chain(&family.redistribute_static);
    let dampening = match &family.dampening {
        Some(Dampening::ByPolicy(policy)) => Some(policy),
        _ => None,
    };
    (family.networks.values())
        .chain(redistributions.chain(&family.redistribute_kernel).map(|it| &it.policy))
        .chain([&family.table_policy, &family.next_hop_policy, &family.path_selection])
        .chain(family.aggregates.values().map(|it| &it.policy))
        .flatten()
        .chain(dampening)
}
