//! How BGP is spoken: by the whole speaker, in one family, and with one neighbour.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use bgp_wire::{Asn, AttributeFilter, Remedy, Role, Ways};

use super::Speaker;
use crate::check::Checker;
use crate::document::{Block, Entry};
use crate::{
    Conduct, Confederation, FamilyConduct, LinkBandwidth, LocalAs, LocalRole, Maintenance,
    Neighbor, NeighborId, Restart, SpeakerConduct, UpdateDelay, WaysGiven,
};

const DEFAULT_RESTART_TIME: u16 = 120;
const DEFAULT_STALE_TIME: u16 = 360;
const DEFAULT_UPDATE_DELAY: UpdateDelay =
    UpdateDelay { limit: Duration::from_secs(120), always: false };
const ONLY_FOR_EBGP: [&str; 4] = [
    "local-role",
    "dmz-link-bandwidth",
    "ebgp-recv-extcommunity-dmz",
    "ebgp-send-extcommunity-dmz",
];

impl Checker {
    pub(super) fn speaker_conduct(
        &mut self,
        speaker: &Speaker<'_>,
        neighbors: &BTreeMap<NeighborId, Neighbor>,
    ) -> SpeakerConduct {
        let block = speaker.block;
        block.all("attribute-filter group").for_each(|group| self.check_attribute_filter(group));
        let update_delay = block.get("bgp update-delay").map(|entry| UpdateDelay {
            limit: Duration::from_secs(entry.number("seconds").unwrap_or(0)),
            always: entry.has("always"),
        });
        let clients = neighbors.iter().filter_map(|(id, it)| Some((id, it.conduct.cluster_id?)));
        let clients: Vec<_> = clients.collect();
        let restarts = neighbors.values().any(|it| it.conduct.restart.enabled);
        SpeakerConduct {
            confederation: self.confederation(speaker),
            cluster_ids: clients.iter().map(|&(_, cluster)| cluster).collect(),
            clusters: BuildHasherDefault::<DefaultHasher>::new().hash_one(&clients),
            modifies_reflected: block.has("ibgp policy out enforce-modifications"),
            graceful_reset: block.has("bgp graceful-restart graceful-reset"),
            update_delay: update_delay.or(restarts.then_some(DEFAULT_UPDATE_DELAY)),
        }
    }

    fn confederation(&mut self, speaker: &Speaker<'_>) -> Option<Confederation> {
        let peers = speaker.block.get("bgp confederation peers");
        let members = peers.and_then(Entry::block).into_iter().flat_map(|it| it.all("member"));
        let members = members.filter_map(|it| it.number("as").map(Asn));
        let Some(identifier) = speaker.block.get("bgp confederation identifier") else {
            self.error(peers?, "confederation peers need 'bgp confederation identifier'");
            return None;
        };
        Some(Confederation {
            identifier: Asn(identifier.number("as")?),
            members: members.filter(|&member| member != speaker.asn).collect(),
        })
    }

    pub(super) fn conduct(
        &mut self,
        block: &Block,
        speaker: &Speaker<'_>,
        external: bool,
    ) -> Conduct {
        self.only_for_ebgp(block, &ONLY_FOR_EBGP, external);
        Conduct {
            local_as: block.get("local-as").and_then(|entry| self.local_as(entry, speaker.asn)),
            role: block.get("local-role").and_then(role),
            cluster_id: self.identifier(block.get("cluster-id")),
            restart: restart(block, speaker.block),
            add_path: WaysGiven {
                send: switch(block, "capability additional-paths send"),
                receive: switch(block, "capability additional-paths receive"),
            },
            extended_parameters: block.has("capability extended-optional-parameters"),
            extended_messages: !block.has("capability suppress extended-message"),
            extended_next_hop: !block.has("capability suppress extended-nexthop-encoding"),
            link_bandwidth: LinkBandwidth {
                from_interface: block.has("dmz-link-bandwidth"),
                receive: block.has("ebgp-recv-extcommunity-dmz"),
                send: block.has("ebgp-send-extcommunity-dmz"),
                cumulative: block.has_with("ebgp-send-extcommunity-dmz", "cumulative"),
            },
            rejects_as_sets: switch(block, "reject-as-sets")
                .unwrap_or(speaker.block.has("bgp reject-as-sets")),
            maintenance: maintenance(block, speaker.block),
            attribute_filter: self.attribute_filter(block, speaker.block).unwrap_or_default(),
        }
    }

    pub(super) fn only_for_ebgp(&mut self, block: &Block, commands: &[&str], external: bool) {
        for name in commands.iter().filter(|_| !external) {
            if let Some(entry) = block.get(name) {
                self.error(entry, format!("{name} is only for an eBGP neighbor"));
            }
        }
    }

    fn local_as(&mut self, entry: &Entry, real: Asn) -> Option<LocalAs> {
        let asn = Asn(entry.number("as")?);
        if asn == real {
            self.error(entry, "local-as must differ from the AS of 'router bgp'");
        }
        let [no_prepend, replace_as, dual_as] =
            ["no-prepend", "replace-as", "dual-as"].map(|option| entry.has(option));
        Some(LocalAs { asn, no_prepend, replace_as, dual_as })
    }

    fn attribute_filter(&mut self, neighbor: &Block, bgp: &Block) -> Option<AttributeFilter> {
        let entry = neighbor.inside("update in filtering")?.get("attribute-filter group")?;
        let mut groups = bgp.all("attribute-filter group");
        let Some(group) = groups.find(|group| group.text("name") == entry.text("name")) else {
            self.error(entry, format!("{} does not exist", **entry));
            return None;
        };
        let rule = |entry: &Entry| {
            let first = entry.number("first")?;
            let discards = entry.has("discard");
            let remedy = if discards { Remedy::DiscardAttribute } else { Remedy::TreatAsWithdraw };
            Some((first..=entry.number("last").unwrap_or(first), remedy))
        };
        Some(AttributeFilter(filter_rules(group).filter_map(rule).collect()))
    }

    fn check_attribute_filter(&mut self, group: &Entry) {
        for entry in filter_rules(group) {
            match (entry.number::<u8>("first"), entry.number("last")) {
                (Some(first), Some(last)) if first > last => {
                    self.error(entry, "the range ends before it starts")
                }
                (Some(code), None) if AttributeFilter::spares(code) => {
                    self.error(entry, format!("no route can do without attribute {code}"))
                }
                _ => {}
            }
        }
    }
}

fn filter_rules(group: &Entry) -> impl Iterator<Item = &Entry> {
    group.block().into_iter().flat_map(|it| it.all("attribute").chain(it.all("attribute range")))
}

pub(super) fn of_family(block: &Block) -> FamilyConduct {
    let cluster = |entry: &Entry| match entry.address("id") {
        Some(IpAddr::V4(id)) => Some(id),
        _ => entry.number("number").map(Ipv4Addr::from_bits),
    };
    FamilyConduct {
        add_path: Ways {
            send: block.has("additional-paths send"),
            receive: block.has("additional-paths receive"),
        },
        best_external: block.has("advertise best-external"),
        meshed_clusters: block
            .all("bgp client-to-client reflection disable")
            .map(cluster)
            .collect(),
    }
}

/// What a command that may end in `disable` says, if it is there.
pub(super) fn switch(block: &Block, command: &str) -> Option<bool> {
    block.get(command).map(|entry| !entry.has("disable"))
}

fn role(entry: &Entry) -> Option<LocalRole> {
    let (role, _) = Role::NAMES.into_iter().find(|(_, name)| entry.has(name))?;
    Some(LocalRole { role, strict: entry.has("strict") })
}

fn restart(neighbor: &Block, bgp: &Block) -> Restart {
    let time = |command: &str| {
        neighbor.get(command).or_else(|| bgp.get(&format!("bgp {command}")))?.number("seconds")
    };
    let helper_only = neighbor.has("graceful-restart helper-only");
    Restart {
        enabled: switch(neighbor, "graceful-restart")
            .unwrap_or(helper_only || bgp.has("bgp graceful-restart")),
        helper_only,
        restart_time: time("graceful-restart restart-time").unwrap_or(DEFAULT_RESTART_TIME),
        stale_time: time("graceful-restart stalepath-time").unwrap_or(DEFAULT_STALE_TIME),
    }
}

fn maintenance(neighbor: &Block, bgp: &Block) -> Option<Maintenance> {
    let everywhere = bgp.get("bgp graceful-maintenance activate");
    let Some(block) = neighbor.inside("graceful-maintenance") else {
        return everywhere?.has("all-neighbors").then(Maintenance::default);
    };
    (block.has("activate") || everywhere.is_some()).then(|| Maintenance {
        local_pref: block
            .get("local-preference")
            .and_then(|it| it.number("preference"))
            .unwrap_or(0),
        prepends: block.get("as-prepends").and_then(|it| it.number("count")).unwrap_or(0),
    })
}
