//! Where a configuration's policies are attached, and what looks wrong with them.

use std::sync::Arc;

use bgp_wire::{Family, VrfName};
use rpl::Policy;

use crate::{
    Bgp, BgpFamily, Config, Dampening, Diagnostic, LabelModeChoice, NeighborFamily, NeighborId,
    Selection, Severity, VrfFamily,
};

#[derive(Clone, Copy)]
pub struct Attachment<'a> {
    pub policy: &'a Policy,
    pub vrf: VrfName,
    pub family: Family,
    pub neighbor: Option<NeighborId>,
}

impl Config {
    pub fn attachments(&self) -> Vec<Attachment<'_>> {
        let mut all = Vec::new();
        for (&vrf, config) in &self.vrfs {
            for (family, config) in config.families.iter() {
                let policies = config.iter().flat_map(policies_of_vrf);
                all.extend(policies.map(|policy| Attachment {
                    policy,
                    vrf,
                    family,
                    neighbor: None,
                }));
            }
        }
        for (vrf, bgp) in self.bgp.iter().flat_map(Bgp::instances) {
            for (family, config) in bgp.families.iter() {
                let policies = config.iter().flat_map(policies_of);
                all.extend(policies.map(|policy| Attachment {
                    policy,
                    vrf,
                    family,
                    neighbor: None,
                }));
                for (&id, config) in &bgp.neighbors {
                    let policies = config.families[family].iter().flat_map(policies_of_neighbor);
                    let neighbor = Some(id);
                    all.extend(policies.map(|policy| Attachment { policy, vrf, family, neighbor }));
                }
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
    let label_mode = match &family.label_mode {
        LabelModeChoice::ByPolicy(policy) => Some(policy),
        LabelModeChoice::Always(_) => None,
    };
    let selections = family.allocate_label.iter().chain(&family.retained_targets);
    (family.networks.values())
        .chain(redistributions.chain(&family.redistribute_kernel).map(|it| &it.policy))
        .chain([&family.table_policy, &family.next_hop_policy, &family.path_selection])
        .chain(family.aggregates.values().map(|it| &it.policy))
        .flatten()
        .chain(dampening)
        .chain(label_mode)
        .chain(selections.filter_map(|it| match it {
            Selection::ByPolicy(policy) => Some(policy),
            Selection::All => None,
        }))
}

fn policies_of_neighbor(it: &NeighborFamily) -> impl Iterator<Item = &Arc<Policy>> {
    let default = it.default_originate.iter().flat_map(|default| &default.policy);
    let policies = it.policy_in.iter().chain(&it.policy_out).chain(default);
    policies.chain(&it.orf_policy).chain(it.retention.iter().map(|it| &it.policy))
}

fn policies_of_vrf(it: &VrfFamily) -> impl Iterator<Item = &Arc<Policy>> {
    [&it.import_policy, &it.export_policy, &it.from_default, &it.to_default].into_iter().flatten()
}
