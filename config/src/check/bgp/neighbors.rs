//! All the neighbours: who they are, what they inherit, and how ranges and addresses fit together.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bgp_wire::{Asn, is_link_local};
use ipnet::IpNet;

use super::Speaker;
use crate::check::Checker;
use crate::check::interfaces::is_unicast;
use crate::document::{Block, Entry, Groups, RIVALS};
use crate::view::covering_range;
use crate::{Neighbor, NeighborId};

pub(super) type AsLists<'a> = BTreeMap<&'a str, Arc<BTreeSet<Asn>>>;

pub(super) fn as_lists(bgp: &Block) -> AsLists<'_> {
    let lists = bgp.all("as-list").filter_map(|list| {
        let members = list.block()?.all("as").filter_map(|it| it.number("as").map(Asn));
        Some((list.text("name")?, Arc::new(members.collect())))
    });
    lists.collect()
}

impl Checker {
    pub(super) fn neighbors(&mut self, speaker: &Speaker<'_>) -> BTreeMap<NeighborId, Neighbor> {
        let Ok(groups) = Groups::of(speaker.block).map_err(|errors| self.errors.extend(errors))
        else {
            return BTreeMap::new();
        };
        let (mut neighbors, mut entries, mut blamed) =
            (BTreeMap::new(), Vec::new(), BTreeSet::new());
        for entry in speaker.block.all("neighbor") {
            let Some((id, own)) = self.neighbor_id(entry).zip(entry.block()) else { continue };
            let mut block = groups.overlay(own);
            block.drop_disabled();
            let known_errors = self.errors.len();
            self.check_fit(id, entry, &block);
            neighbors.extend(self.neighbor(entry, &block, speaker).map(|it| (id, it)));
            entries.push((id, entry));
            // A group's mistake is told once, with the first neighbour that it does not suit.
            for mut error in self.errors.split_off(known_errors) {
                if !block.inherits_line(error.line) {
                    self.errors.push(error);
                } else if blamed.insert(error.clone()) {
                    error.message += &format!(" (inherited by neighbor {id})");
                    self.errors.push(error);
                }
            }
        }
        self.check_keys_within_ranges(&neighbors, &entries);
        neighbors
    }

    fn neighbor_id(&mut self, entry: &Entry) -> Option<NeighborId> {
        let id = NeighborId::in_phrase(entry)?.map_err(|why| self.error(entry, why)).ok()?;
        match id {
            NeighborId::Address(address) if !is_unicast(address) => {
                self.error(entry, "a neighbor's address must be a unicast address");
            }
            NeighborId::Range(range) if range.addr().is_multicast() => {
                self.error(entry, "a range must be of unicast addresses");
            }
            NeighborId::Range(range) if is_link_local(range.addr()) => {
                self.error(entry, "for link-local callers, use 'neighbor INTERFACE'");
            }
            _ => {}
        }
        Some(id)
    }

    /// Whether the commands suit each other, and this kind of neighbour.
    fn check_fit(&mut self, id: NeighborId, entry: &Entry, block: &Block) {
        for [one, other] in RIVALS {
            if let Some(entry) = block.get(other).filter(|_| block.has(one)) {
                self.error(entry, format!("{other} and {one} exclude each other"));
            }
        }
        let is_scoped = id.address().is_some_and(is_link_local);
        if is_scoped && !block.has("update-source") {
            self.error(entry, "a link-local neighbor needs update-source, to name its interface");
        }
        let (is_range, is_link) =
            (matches!(id, NeighborId::Range(_)), matches!(id, NeighborId::Interface(_)));
        let misfits = [
            ("maximum-peers", !is_range, "is only for a range"),
            ("idle-watch-time", !is_range, "is only for a range"),
            ("update-source", is_link, "is not for a neighbor that is named by its interface"),
            ("ebgp-multihop", is_link || is_scoped, "is not for a link-local neighbor"),
        ];
        for (command, is_misfit, why) in misfits {
            if let Some(entry) = block.get(command).filter(|_| is_misfit) {
                self.error(entry, format!("{command} {why}"));
            }
        }
        if let Some(mode) =
            block.get("session-open-mode").filter(|it| is_range && it.has("active-only"))
        {
            self.error(mode, "a range cannot be dialled");
        }
    }

    /// The remote AS or, with `remote-as-list`, the first of those that it may be.
    pub(super) fn remote_as(
        &mut self,
        entry: &Entry,
        block: &Block,
        speaker: &Speaker<'_>,
    ) -> Option<(Asn, Option<Arc<BTreeSet<Asn>>>)> {
        if let Some(entry) = block.get("remote-as") {
            return Some((Asn(entry.number("as")?), None));
        }
        let Some(entry) = block.get("remote-as-list") else {
            self.error(entry, format!("{} needs a remote-as", **entry));
            return None;
        };
        let name = entry.text("name")?;
        let problem = match speaker.as_lists.get(name).map(|list| (list, list.first())) {
            None => "does not exist",
            Some((_, None)) => "is empty",
            Some((list, _)) if inside_ases(block, speaker).any(|asn| list.contains(&asn)) => {
                "is for eBGP, but holds our own AS or one of our confederation"
            }
            Some((list, Some(&first))) => return Some((first, Some(list.clone()))),
        };
        self.error(entry, format!("as-list {name} {problem}"));
        None
    }

    /// Linux demands a range's key of every address in it that has none of its own.
    fn check_keys_within_ranges(
        &mut self,
        neighbors: &BTreeMap<NeighborId, Neighbor>,
        entries: &[(NeighborId, &Entry)],
    ) {
        for &(id, entry) in entries {
            let wider = match id {
                NeighborId::Address(address) if !is_link_local(address) => {
                    Some(IpNet::from(address))
                }
                NeighborId::Range(range) => range.supernet(),
                _ => None,
            };
            if neighbors.get(&id).is_some_and(|it| it.key.is_none())
                && let Some((range, outer)) = wider.and_then(|it| covering_range(neighbors, it))
                && outer.key.is_some()
            {
                self.error(
                    entry,
                    format!("neighbor {id} needs a key, as the range {range} has one"),
                );
            }
        }
    }
}

/// The ASes with which a session of this neighbour would not be plain eBGP.
fn inside_ases<'a>(
    neighbor: &'a Block,
    speaker: &Speaker<'a>,
) -> impl Iterator<Item = Asn> + use<'a> {
    let members = speaker.block.inside("bgp confederation peers").into_iter();
    let entries = members.flat_map(|it| it.all("member")).chain(neighbor.get("local-as"));
    entries.filter_map(|it| it.number("as").map(Asn)).chain([speaker.asn])
}
