//! The compiled actions, and what each does to a route.

use std::net::IpAddr;

use bgp_wire::{AsPath, Asn, Attributes, Community, ExtendedCommunity, Label, Origin, Segment};

use crate::predicate::Quantity;
use crate::route::{Context, LabelMode, NextHopChoice, Route};
use crate::sets::{AsList, Fields, SetKind, Shared, ValueSet, add_values, retain_values};
use crate::{Dampening, PathSelection};

/// Prepending stops here, far beyond what an UPDATE can carry.
const MAX_PATH_LEN: usize = 4096;

#[derive(Hash)]
pub enum Action {
    Med(Arithmetic),
    MedFromIgp,
    LocalPreference(Arithmetic),
    Weight(u16),
    Origin(Origin),
    NextHop(IpAddr),
    NextHopPeer,
    NextHopChoice(NextHopChoice),
    RibMetric(u32),
    Distance(u8),
    Aigp(Arithmetic),
    AigpFromIgp,
    Suppress,
    Unsuppress,
    Dampening(Dampening),
    PathSelection(PathSelection),
    Label(Label),
    LabelMode(LabelMode),
    VpnDistinguisher(u32),
    Path(PathEdit),
    Communities(CommunityEdit),
}

#[derive(Clone, Copy, Hash)]
pub enum Arithmetic {
    Assign(u32),
    Add(u32),
    Subtract(u32),
    Multiply(u32),
}

#[derive(Hash)]
pub enum PathEdit {
    Prepend { asn: Asn, count: u32 },
    PrependOwn { count: u32 },
    PrependMostRecent { count: u32 },
    Replace(AsList),
    ReplacePrivate,
    RemovePrivate { entire_path: bool },
}

#[derive(Hash)]
pub enum CommunityEdit {
    Replace(Shared<ValueSet>),
    Add(Shared<ValueSet>),
    DeleteIn(Shared<ValueSet>),
    DeleteNotIn(Shared<ValueSet>),
    DeleteAll(SetKind),
}

impl Action {
    pub fn apply(&self, route: &mut Route, context: &Context) {
        match self {
            Self::Med(change) => set_med(route, change.apply(Quantity::Med.read(route, context))),
            Self::MedFromIgp if is_internal(context) => {}
            Self::MedFromIgp => set_med(route, context.igp_metric),
            Self::LocalPreference(change) => {
                let current = Quantity::LocalPreference.read(route, context);
                route.attributes.local_pref = Some(change.apply(current));
            }
            Self::Weight(weight) => route.weight = *weight,
            Self::Origin(origin) => route.attributes.origin = *origin,
            Self::NextHop(address) => set_next_hop(route, *address),
            Self::NextHopPeer => {
                if let Some(peer) = context.peer {
                    set_next_hop(route, peer.address);
                }
            }
            Self::NextHopChoice(choice) => route.effects.next_hop = Some(*choice),
            Self::RibMetric(metric) => route.effects.rib_metric = Some(*metric),
            Self::Distance(distance) => route.effects.distance = Some(*distance),
            Self::Aigp(change) => {
                set_aigp(route, change.apply_wide(route.attributes.aigp.unwrap_or(0)))
            }
            Self::AigpFromIgp => set_aigp(route, context.igp_metric.into()),
            Self::Suppress => route.effects.suppress = true,
            Self::Unsuppress => route.effects.unsuppress = true,
            Self::Dampening(parameters) => route.effects.dampening = Some(*parameters),
            Self::PathSelection(paths) => route.effects.path_selection.add(*paths),
            Self::Label(label) => route.effects.label = Some(*label),
            Self::LabelMode(mode) => route.effects.label_mode = Some(*mode),
            Self::VpnDistinguisher(number) => distinguish(route, context.local_as, *number),
            Self::Path(edit) => edit.apply(&mut route.attributes.as_path, context),
            Self::Communities(edit) => edit.apply(&mut route.attributes, context.peer_as()),
        }
    }
}

fn is_internal(context: &Context) -> bool {
    context.peer.is_some_and(|peer| !peer.external)
}

fn set_med(route: &mut Route, med: u32) {
    route.attributes.med = Some(med);
    route.effects.med_set = true;
}

/// The highest metric of all would make the attribute malformed (RFC 7311 3.2).
fn set_aigp(route: &mut Route, metric: u64) {
    route.attributes.aigp = Some(metric.min(u64::MAX - 1));
    route.effects.aigp_set = true;
}

fn set_next_hop(route: &mut Route, address: IpAddr) {
    route.next_hop = address;
    route.effects.next_hop = Some(NextHopChoice::Explicit);
}

/// IANA lists Cisco's VPN distinguisher among the extended communities of a two-byte AS.
fn distinguish(route: &mut Route, asn: Asn, number: u32) {
    let ([high, low], [a, b, c, d]) = (asn.to_two_bytes(), number.to_be_bytes());
    let communities = &mut route.attributes.extended_communities;
    communities.retain(|it| !matches!(it.0, [0x00, 0x10, ..]));
    communities.push(ExtendedCommunity([0x00, 0x10, high, low, a, b, c, d]));
    communities.sort_unstable();
}

impl Arithmetic {
    fn apply(self, current: u32) -> u32 {
        self.apply_wide(current.into()).try_into().unwrap_or(u32::MAX)
    }

    fn apply_wide(self, current: u64) -> u64 {
        match self {
            Self::Assign(value) => value.into(),
            Self::Add(amount) => current.saturating_add(amount.into()),
            Self::Subtract(amount) => current.saturating_sub(amount.into()),
            Self::Multiply(factor) => current.saturating_mul(factor.into()),
        }
    }
}

impl PathEdit {
    fn apply(&self, path: &mut AsPath, context: &Context) {
        let local = context.local_as;
        match *self {
            Self::Prepend { asn, count } => prepend(path, asn, count),
            Self::PrependOwn { count } => prepend(path, local, count),
            Self::PrependMostRecent { .. } | Self::Replace(_) | Self::ReplacePrivate
                if is_internal(context) => {}
            Self::PrependMostRecent { count } => {
                if let Some(asn) = path.first_as() {
                    prepend(path, asn, count);
                }
            }
            Self::Replace(ref list) => {
                let original: Vec<Asn> = path.asns().collect();
                let mut replaced = original.clone();
                list.occurrences(&original).for_each(|stretch| replaced[stretch].fill(local));
                let mut replaced = replaced.into_iter();
                rewrite(path, |_, _| replaced.next());
            }
            Self::ReplacePrivate => {
                rewrite(path, |_, asn| Some(if is_private(asn) { local } else { asn }));
            }
            Self::RemovePrivate { entire_path } => remove_private(path, entire_path),
        }
    }
}

fn is_private(asn: Asn) -> bool {
    matches!(asn.0, 64_512..=65_535 | 4_200_000_000..=4_294_967_294)
}

fn prepend(path: &mut AsPath, asn: Asn, count: u32) {
    let room = MAX_PATH_LEN.saturating_sub(path.length());
    (0..count).take(room).for_each(|_| path.prepend(asn));
}

/// Confederation segments are the confederation's own business, and stay.
fn remove_private(path: &mut AsPath, entire_path: bool) {
    let is_outside = |segment: &Segment| !segment.kind.is_confederation();
    if entire_path || path.segments().filter(is_outside).flat_map(Segment::asns).all(is_private) {
        rewrite(path, |segment, asn| (!(is_outside(segment) && is_private(asn))).then_some(asn));
    }
}

/// Replaces or removes each AS in turn, keeping the segments.
fn rewrite(path: &mut AsPath, mut change: impl FnMut(&Segment, Asn) -> Option<Asn>) {
    let original = std::mem::take(path);
    for segment in original.segments() {
        path.push_segment(segment.kind, segment.asns().filter_map(|asn| change(&segment, asn)));
    }
}

impl CommunityEdit {
    fn apply(&self, attributes: &mut Attributes, peer: Option<Asn>) {
        match self {
            Self::Replace(set) => {
                Self::DeleteAll(set.kind()).apply(attributes, peer);
                add_values(set.kind(), attributes, set.concrete(peer));
            }
            Self::Add(set) => add_values(set.kind(), attributes, set.concrete(peer)),
            Self::DeleteIn(set) => retain_values(set.kind(), attributes, |value| {
                !set.contains(value, peer) || is_well_known(set.kind(), value) && !set.names(value)
            }),
            Self::DeleteNotIn(set) => retain_values(set.kind(), attributes, |value| {
                set.contains(value, peer) || is_well_known(set.kind(), value)
            }),
            Self::DeleteAll(kind) => {
                retain_values(*kind, attributes, |value| is_well_known(*kind, value));
            }
        }
    }
}

/// These go only when a deletion names them (RFC 8642 records the habit).
fn is_well_known(kind: SetKind, [high, low, _]: Fields) -> bool {
    kind == SetKind::Community && Community(high << 16 | low).well_known_name().is_some()
}
