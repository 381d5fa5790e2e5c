//! What an aggregate's components have in common (RFC 4271 9.2.2.2), as counts that can be
//! undone. Components that give the same thing are one *share*, and are counted once.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use bgp_wire::{
    AsPath, AsWidth, Asn, Attributes, Community, LargeCommunity, Origin, Segment, SegmentKind,
};
use serde::{Deserialize, Serialize};

use crate::store::{HashKey, Id, Interned, Interner};

/// With more ASes than one segment holds, an aggregate says ATOMIC_AGGREGATE in their place.
const MAX_SET: usize = 255;
/// With more communities of a kind, it carries only the well-known ones.
const MAX_COMMUNITIES: usize = 100;
const FIRST_WELL_KNOWN: u32 = 0xffff_0000;

/// The header is the number of a policy's actions, and the bytes are those and then attributes.
pub(super) type ShareId = Id<Interned<u32>>;

/// How much of its components an aggregate tells.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Detail {
    pub as_set: bool,
    pub as_confed_set: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Tally {
    shares: Interner<u32>,
    has_news: bool,
    actions: Counts<u32>,
    origins: Counts<Origin>,
    atomic: Counts<bool>,
    /// The sequence with which each path starts.
    heads: Counts<Vec<Asn>>,
    asns: Counts<Asn>,
    member_asns: Counts<Asn>,
    communities: Counts<u32>,
    large_communities: Counts<[u32; 3]>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Counts<T: Ord>(BTreeMap<T, u32>);

#[derive(Clone, Copy)]
enum Change {
    Add,
    Remove,
}

impl Tally {
    pub fn new(key: HashKey) -> Self {
        let (actions, origins, atomic, heads, asns, member_asns, communities, large_communities) =
            Default::default();
        Self {
            shares: Interner::new(key),
            has_news: false,
            actions,
            origins,
            atomic,
            heads,
            asns,
            member_asns,
            communities,
            large_communities,
        }
    }

    pub fn add(&mut self, attributes: &Attributes, actions: &[u32], detail: Detail) -> ShareId {
        let mut bytes: Vec<u8> = actions.iter().flat_map(|it| it.to_be_bytes()).collect();
        detail.relevant(attributes).encode(AsWidth::FourBytes, &mut bytes);
        let (share, is_new) = self.shares.intern(actions.len() as u32, &bytes);
        if is_new {
            self.count(share, Change::Add);
        }
        share
    }

    pub fn remove(&mut self, share: ShareId) {
        // A released value stays readable until the next one comes.
        if self.shares.release(share).is_some() {
            self.count(share, Change::Remove);
        }
    }

    fn count(&mut self, share: ShareId, change: Change) {
        let split = *self.shares.header(share) as usize * size_of::<u32>();
        let (actions, attributes) = self.shares.bytes(share).split_at(split);
        let Attributes {
            origin, atomic_aggregate, as_path, communities, large_communities, ..
        } = Attributes::from_encoded(attributes);
        let (members, others): (Vec<_>, Vec<_>) =
            as_path.segments().partition(|it| it.kind.is_confederation());
        let head = others.iter().take_while(|it| it.kind == SegmentKind::Sequence);
        self.heads.update([head.flat_map(|it| it.asns()).collect()], change);
        self.asns.update(others.into_iter().flat_map(Segment::asns), change);
        self.member_asns.update(members.into_iter().flat_map(Segment::asns), change);
        self.actions.update(actions.as_chunks().0.iter().copied().map(u32::from_be_bytes), change);
        self.origins.update([origin], change);
        self.atomic.update([atomic_aggregate], change);
        self.communities.update(communities.iter().map(|it| it.0), change);
        self.large_communities.update(large_communities.iter().map(|it| it.0), change);
        self.has_news = true;
    }

    /// Whether a share has come or gone since the last call.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }

    /// Each action that some component met, in the order of the policy's text.
    pub fn actions(&self) -> impl Iterator<Item = u32> {
        self.actions.0.keys().copied()
    }

    /// `None` without components.
    pub fn attributes(&self, detail: Detail) -> Option<Attributes> {
        let (&origin, _) = self.origins.0.last_key_value()?;
        let is_cut_short = self.asns.0.len().max(self.member_asns.0.len()) > MAX_SET;
        let lowest = if self.communities.0.len() > MAX_COMMUNITIES { FIRST_WELL_KNOWN } else { 0 };
        let communities = self.communities.0.range(lowest..).rev().take(MAX_COMMUNITIES);
        let mut communities: Vec<_> = communities.map(|(&value, _)| Community(value)).collect();
        communities.reverse();
        let large = Some(self.large_communities.0.keys()).filter(|it| it.len() <= MAX_COMMUNITIES);
        Some(Attributes {
            origin,
            as_path: if is_cut_short { AsPath::default() } else { self.as_path() },
            atomic_aggregate: !detail.as_set || is_cut_short || self.atomic.0.contains_key(&true),
            communities: communities.into(),
            large_communities: large.into_iter().flatten().copied().map(LargeCommunity).collect(),
            ..Attributes::default()
        })
    }

    /// The sequence that all paths start with, and a set of the other ASes.
    fn as_path(&self) -> AsPath {
        // What the first and the last in order have in common, all between them have too.
        let [first, last] = [self.heads.0.first_key_value(), self.heads.0.last_key_value()]
            .map(|head| head.map_or(&[][..], |(asns, _)| asns));
        let common = &first[..first.iter().zip(last).take_while(|(a, b)| a == b).count()];
        let mut path = AsPath::default();
        path.push_segment(SegmentKind::ConfedSet, self.member_asns.0.keys().copied());
        path.push_segment(SegmentKind::Sequence, common.iter().copied());
        path.push_segment(
            SegmentKind::Set,
            self.asns.0.keys().copied().filter(|it| !common.contains(it)),
        );
        path
    }

    pub fn reindex(&mut self) {
        self.shares.reindex();
    }
}

impl Detail {
    /// The part of a component's attributes that bears on the aggregate.
    fn relevant(self, all: &Attributes) -> Attributes {
        let mut kept = Attributes {
            origin: all.origin,
            atomic_aggregate: all.atomic_aggregate,
            ..Attributes::default()
        };
        for segment in all.as_path.segments() {
            if if segment.kind.is_confederation() { self.as_confed_set } else { self.as_set } {
                kept.as_path.push_segment(segment.kind, segment.asns());
            }
        }
        if self.as_set {
            // One stale component does not make the whole aggregate stale.
            kept.communities
                .extend(all.communities.iter().copied().filter(|&it| it != Community::LLGR_STALE));
            kept.large_communities.clone_from(&all.large_communities);
        }
        kept
    }
}

impl<T: Ord> Default for Counts<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Ord> Counts<T> {
    fn update(&mut self, values: impl IntoIterator<Item = T>, change: Change) {
        for value in values {
            match (self.0.entry(value), change) {
                (entry, Change::Add) => *entry.or_default() += 1,
                (Entry::Occupied(last), Change::Remove) if *last.get() == 1 => drop(last.remove()),
                (entry, Change::Remove) => drop(entry.and_modify(|count| *count -= 1)),
            }
        }
    }
}
