//! A `vrf` under `router bgp`. It is checked as a `router bgp` of its own, with what it inherits.

use std::collections::BTreeMap;
use std::sync::Arc;

use bgp_wire::{Asn, Family, VrfName};

use crate::check::Checker;
use crate::check::vrf::rd_choice;
use crate::document::{Block, Entry};
use crate::{Bgp, Vrf};

/// How the commands start that a VRF could have itself, and inherits if it does not.
const DEFAULTS: &[&str] = &["bfd", "bgp log", "timers"];
/// Those that it cannot have, and yet does not inherit.
const ONLY_FOR_DEFAULT_VRF: &[&str] =
    &["address-family", "bgp bestpath", "bgp origin-as", "dump", "rpki", "vrf"];

impl Checker {
    /// An `rd` that is given here is entered in `defined`.
    pub(super) fn bgp_vrfs(
        &mut self,
        root: &Block,
        bgp: &Block,
        asn: Asn,
        defined: &mut BTreeMap<VrfName, Vrf>,
    ) -> BTreeMap<VrfName, Arc<Bgp>> {
        let instance = |entry: &Entry| {
            let (name, own) = (self.vrf_name(entry)?, entry.block()?);
            // As on XR, it may wait for its definition.
            let mut undefined = Vrf::default();
            let vrf = defined.get_mut(&name).unwrap_or(&mut undefined);
            vrf.rd = vrf.rd.or(own.get("rd").and_then(rd_choice));
            self.check_families(own, bgp, vrf);
            let block = bgp.seen_from(own, |command| is_inherited(command, own));
            let instance = self.instance(root, &block, asn, Some(own));
            Some((name, Arc::new(Bgp { vrf: Some(vrf.clone()), ..instance })))
        };
        bgp.all("vrf").filter_map(instance).collect()
    }

    fn check_families(&mut self, own: &Block, bgp: &Block, vrf: &Vrf) {
        for family in Family::UNICAST {
            let Some(entry) = own.address_family(family) else { continue };
            let exports = vrf.families[family].iter().any(|it| !it.export_targets.is_empty());
            if bgp.address_family(family.vpn()).is_none() {
                let parent = family.vpn().keywords();
                self.error(
                    entry,
                    format!("this needs 'address-family {parent}' under 'router bgp'"),
                );
            } else if exports && vrf.rd.is_none() {
                self.error(entry, "a VRF that has route targets to export needs an rd");
            }
        }
    }
}

fn is_inherited(command: &str, vrf: &Block) -> bool {
    let is_among = |starts: &[&str]| starts.iter().any(|start| command.starts_with(start));
    if vrf.takes(command) { is_among(DEFAULTS) } else { !is_among(ONLY_FOR_DEFAULT_VRF) }
}
