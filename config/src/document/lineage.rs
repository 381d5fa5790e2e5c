//! What a neighbour or group inherits and from where, for `show`.

use std::collections::BTreeSet;

use bgp_wire::{Family, VrfName};
use serde::Serialize;

use super::inherit::Groups;
use super::{Block, Document, Entry, GroupName};
use crate::NeighborId;

/// Stands for a neighbour's or group's commands outside any `address-family`.
const SESSION: &str = "Session";

pub enum Heir {
    Neighbor(VrfName, NeighborId),
    Group(GroupName),
}

#[derive(Serialize)]
pub struct Heritage {
    /// The first line of its block.
    pub name: String,
    pub inheritance: Vec<Ancestry>,
    pub configuration: Vec<EffectiveLine>,
    /// For a group: who inherits from it, directly or not.
    pub users: Vec<String>,
}

/// The groups behind the session or one family, in order of precedence.
#[derive(Serialize)]
pub struct Ancestry {
    pub part: String,
    pub groups: Vec<GroupName>,
}

#[derive(Serialize)]
pub struct EffectiveLine {
    pub depth: usize,
    pub command: String,
    /// The groups through which it came, nearest first.
    pub via: Vec<GroupName>,
}

impl Document {
    /// `None` if there is no such neighbour or group.
    pub fn heritage(&self, heir: &Heir) -> Option<Heritage> {
        let bgp = self.root.inside("router bgp")?;
        let groups = Groups::of(bgp).ok()?;
        let (entry, users) = match heir {
            &Heir::Neighbor(vrf, id) => {
                let mut in_vrf = neighbors(bgp).filter(|it| it.0 == vrf).map(|it| it.1);
                (in_vrf.find(|it| NeighborId::in_phrase(it) == Some(Ok(id)))?, Vec::new())
            }
            Heir::Group(name) => (*groups.0.get(name)?, users(name, bgp, &groups)),
        };
        let mut configuration = Vec::new();
        list(&groups.overlay(entry.block()?), 1, &mut configuration);
        let inheritance = ancestries(entry, &groups);
        Some(Heritage { name: entry.phrase.to_string(), inheritance, configuration, users })
    }
}

fn list(block: &Block, depth: usize, lines: &mut Vec<EffectiveLine>) {
    for entry in block.entries.values() {
        let via = entry.via.as_deref().unwrap_or_default().to_vec();
        lines.push(EffectiveLine { depth, command: entry.phrase.to_string(), via });
        entry.block().into_iter().for_each(|inner| list(inner, depth + 1, lines));
    }
}

/// Those of every VRF.
fn neighbors(bgp: &Block) -> impl Iterator<Item = (VrfName, &Entry)> {
    let vrfs = bgp.all("vrf").filter_map(|it| it.vrf("name").zip(it.block()));
    let blocks = [(VrfName::DEFAULT, bgp)].into_iter().chain(vrfs);
    blocks.flat_map(|(vrf, block)| block.all("neighbor").map(move |it| (vrf, it)))
}

fn users(group: &GroupName, bgp: &Block, groups: &Groups<'_>) -> Vec<String> {
    let candidates = groups.0.values().map(|&it| (VrfName::DEFAULT, it)).chain(neighbors(bgp));
    let users = candidates
        .filter(|(_, it)| ancestries(it, groups).iter().any(|it| it.groups.contains(group)));
    let name = |(vrf, user): (VrfName, &Entry)| match vrf.is_default() {
        true => user.phrase.to_string(),
        false => format!("vrf {vrf} {}", user.phrase),
    };
    users.map(name).collect()
}

fn ancestries(entry: &Entry, groups: &Groups<'_>) -> Vec<Ancestry> {
    let Some(block) = entry.block() else { return Vec::new() };
    let whole = groups.overlay(block);
    let families = whole.entries.values().map(Entry::family).filter(Option::is_some);
    let parts = [entry.family()].into_iter().chain(families);
    let ancestry = |part: Option<Family>| {
        let mut found = Vec::new();
        collect_ancestors(block, part, groups, &mut found);
        let mut seen = BTreeSet::new();
        found.retain(|group| seen.insert(group.clone()));
        Ancestry { part: part.map_or(SESSION.to_owned(), |it| it.to_string()), groups: found }
    };
    parts.map(ancestry).collect()
}

/// A `part` of `None` is the session.
fn collect_ancestors(
    block: &Block,
    part: Option<Family>,
    groups: &Groups<'_>,
    found: &mut Vec<GroupName>,
) {
    let family = block.entries.values().filter(|entry| part.is_some() && entry.family() == part);
    family.filter_map(Entry::block).for_each(|it| collect_ancestors(it, part, groups, found));
    for (name, _) in block.uses() {
        let applies = part.is_none() || name.kind != super::GroupKind::SessionGroup;
        if let Some(group) = groups.0.get(&name).and_then(|it| it.block()).filter(|_| applies) {
            found.push(name);
            collect_ancestors(group, part, groups, found);
        }
    }
}
