//! `flowspec`, and the policy-maps that it attaches.

mod class_map;

use std::collections::BTreeMap;

use bgp_wire::{ExtendedCommunity, Family};

use self::class_map::ClassMap;
use super::Checker;
use crate::document::{Block, Entry};
use crate::{Bgp, Flowspec, OwnRule};

const LOCAL_INSTALL: &str = "local-install interface-all";
/// XR ends every policy-map with it.
const DEFAULT_CLASS: &str = "class-default";

struct Maps<'a> {
    classes: BTreeMap<&'a str, ClassMap<'a>>,
    policies: BTreeMap<&'a str, &'a Block>,
}

impl Checker {
    pub(super) fn flowspec(&mut self, root: &Block, mut bgp: Option<&mut Bgp>) {
        let classes = (root.all("class-map type traffic match-all"))
            .filter_map(|entry| Some((entry.text("name")?, self.class_map(entry.block()?))));
        let policies = root.all("policy-map type pbr");
        let policies = policies.filter_map(|entry| entry.text("name").zip(entry.block()));
        let maps = Maps { classes: classes.collect(), policies: policies.collect() };
        let Some(block) = root.inside("flowspec") else { return };
        for (family, name) in Family::FLOWSPEC.into_iter().zip(["ipv4", "ipv6"]) {
            let own = block.inside(&format!("address-family {name}"));
            let local_install = own.into_iter().chain([block]).any(|it| it.has(LOCAL_INSTALL));
            let mut flowspec = Flowspec { local_install, ..Flowspec::default() };
            let spoken = bgp.as_mut().and_then(|bgp| bgp.families[family].as_mut());
            for policy in own.into_iter().flat_map(|it| it.all("service-policy type pbr")) {
                if spoken.is_none() {
                    let need = format!("'address-family {name} flowspec' under 'router bgp'");
                    self.error(policy, format!("a service-policy needs {need}"));
                }
                self.attach(policy, family, &maps, &mut flowspec);
            }
            if let Some(spoken) = spoken {
                spoken.flowspec = flowspec;
            }
        }
    }

    fn attach(&mut self, entry: &Entry, family: Family, maps: &Maps<'_>, to: &mut Flowspec) {
        let policy_map = entry.text("name").unwrap_or_default();
        let Some(policy) = maps.policies.get(policy_map) else {
            return self.error(entry, format!("policy-map type pbr {policy_map} is not defined"));
        };
        for class in policy.all("class type traffic") {
            let class_map = class.text("name").unwrap_or_default();
            let action = class.block().and_then(|actions| self.action(actions));
            let flow = match maps.classes.get(class_map) {
                _ if class_map == DEFAULT_CLASS && action.is_none() => continue,
                _ if class_map == DEFAULT_CLASS => Err("can have no action in flowspec".to_owned()),
                Some(described) => described.flow(family),
                None => Err("is not defined".to_owned()),
            };
            let rule =
                OwnRule { policy_map: policy_map.into(), class_map: class_map.into(), action };
            let complaint = match flow.map(|flow| to.rules.insert(flow, rule)) {
                Ok(None) => continue,
                Ok(Some(OwnRule { policy_map, class_map, .. })) => {
                    format!("is the same flow as {class_map} in policy-map {policy_map}")
                }
                Err(complaint) => complaint,
            };
            self.error(class, format!("class-map {class_map} {complaint}"));
        }
    }

    fn action(&mut self, class: &Block) -> Option<ExtendedCommunity> {
        let mut given =
            ["drop", "police rate", "transmit"].into_iter().filter_map(|it| class.get(it));
        if let Some(second) = given.nth(1) {
            self.error(second, "a class takes only one of 'drop', 'police' and 'transmit'");
        }
        let Some(police) = class.get("police rate") else {
            return class.has("drop").then(|| ExtendedCommunity::byte_rate(0.0));
        };
        let rate = f64::from(police.number::<u32>("rate")?);
        let units = [("kbps", 1e3), ("mbps", 1e6), ("gbps", 1e9)];
        let unit = units.into_iter().find(|(name, _)| police.has(name)).map_or(1.0, |it| it.1);
        Some(match police.has("pps") {
            true => ExtendedCommunity::packet_rate(rate as f32),
            false => ExtendedCommunity::byte_rate((rate * unit / 8.0) as f32),
        })
    }
}
