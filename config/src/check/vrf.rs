//! `vrf NAME`.

use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::{ExtendedCommunity, PerFamily, VrfName};
use rpl::AttachPoint::{VrfExport, VrfImport};

use super::{Checker, text};
use crate::document::{Block, Entry};
use crate::{RdChoice, Vrf, VrfFamily};

/// Leaves room in an UPDATE for the rest of a route.
const MAX_EXPORT_TARGETS: usize = 256;

impl Checker {
    pub(super) fn vrfs(&mut self, root: &Block) -> BTreeMap<VrfName, Vrf> {
        self.check_distinguishers(root);
        root.all("vrf").filter_map(|it| Some((self.vrf_name(it)?, self.vrf(it.block()?)))).collect()
    }

    pub(super) fn vrf_name(&mut self, entry: &Entry) -> Option<VrfName> {
        let name = entry.vrf("name")?;
        if name.is_default() || name.as_str() == "all" {
            self.error(entry, format!("a VRF cannot be called '{name}'"));
            return None;
        }
        Some(name)
    }

    fn vrf(&mut self, block: &Block) -> Vrf {
        Vrf {
            description: text(block, "description", "text"),
            vpn_id: block.get("vpn id").and_then(|it| self.vpn_id(it)),
            rd: block.get("rd").and_then(rd_choice),
            families: PerFamily::from_fn(|it| {
                Some(self.vrf_family(block.address_family(it)?.block()?))
            }),
        }
    }

    fn vpn_id(&mut self, entry: &Entry) -> Option<String> {
        let id = entry.text("id")?;
        let is_hex = |text: &str, most| {
            (1..=most).contains(&text.len()) && text.bytes().all(|it| it.is_ascii_hexdigit())
        };
        if !id.split_once(':').is_some_and(|(oui, index)| is_hex(oui, 6) && is_hex(index, 8)) {
            self.error(entry, "a VPN id is up to 6 hex digits, a colon and up to 8 more");
        }
        Some(id.to_owned())
    }

    fn vrf_family(&mut self, block: &Block) -> VrfFamily {
        let from_default = block.get("import from default-vrf route-policy");
        let export_targets = targets(block.inside("export route-target"));
        if let Some(entry) = block.get("export route-target")
            && export_targets.len() > MAX_EXPORT_TARGETS
        {
            self.error(
                entry,
                format!("at most {MAX_EXPORT_TARGETS} route targets can be exported"),
            );
        }
        VrfFamily {
            import_targets: targets(block.inside("import route-target")),
            export_targets,
            import_policy: self.policy(block.get("import route-policy"), VrfImport),
            export_policy: self.policy(block.get("export route-policy"), VrfExport),
            from_default: self.policy(from_default, VrfImport),
            advertise_as_vpn: from_default.is_some_and(|it| it.has("advertise-as-vpn")),
            to_default: self.policy(block.get("export to default-vrf route-policy"), VrfExport),
        }
    }

    /// An `rd` can stand in a VRF's own block and under `router bgp`. Each line is compared with
    /// those before it.
    fn check_distinguishers(&mut self, root: &Block) {
        let under_bgp = root.inside("router bgp").into_iter().flat_map(|bgp| bgp.all("vrf"));
        let vrfs = root.all("vrf").chain(under_bgp);
        let mut given: Vec<_> =
            vrfs.filter_map(|it| it.vrf("name").zip(it.block()?.get("rd"))).collect();
        given.sort_by_key(|(_, entry)| entry.line);
        let (mut choices, mut owners) = (BTreeMap::new(), BTreeMap::new());
        for (name, entry) in given {
            let choice = rd_choice(entry);
            if choices.insert(name, choice).is_some_and(|other| other != choice) {
                self.error(entry, format!("vrf {name} has another rd in its other block"));
            } else if let Some(RdChoice::Given(rd)) = choice
                && let Some(owner) = owners.insert(rd, name).filter(|&it| it != name)
            {
                self.error(entry, format!("rd {rd} is in use by vrf {owner}"));
            }
        }
    }
}

pub(super) fn rd_choice(entry: &Entry) -> Option<RdChoice> {
    entry.text("rd").map_or(Some(RdChoice::Auto), |rd| rd.parse().ok().map(RdChoice::Given))
}

fn targets(list: Option<&Block>) -> BTreeSet<ExtendedCommunity> {
    let entries = list.into_iter().flat_map(|it| it.all("target"));
    entries.filter_map(|it| ExtendedCommunity::route_target(it.text("target")?)).collect()
}
