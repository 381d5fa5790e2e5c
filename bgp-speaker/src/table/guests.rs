//! Paths from the table of another VRF, or of the VPN: guests.
//!
//! ```text
//!  a VRF's table <--- route targets ---> VPN table         (both in the default VRF's instance)
//!                <--- policy ----------> unicast table
//! ```
//!
//! A guest's source mirrors the one that the path has at home, so selection treats both alike. Its
//! path id is its prefix's id there, by which it is found again. Only valid paths cross, and their
//! next hops stay in the care of their own table.

mod audience;
mod crossing;
mod vpn_attributes;

use std::collections::BTreeMap;

use bgp_wire::{Nlri, VrfName};
use oper::bgp::PathKind;
use oper::route::{Gateway, Reachability};
use serde::{Deserialize, Serialize};

pub(super) use self::audience::Audiences;
pub(crate) use self::crossing::{Crossing, Direction, Terms};
use super::filter::{Verdicts, path_context};
use super::prefixes::PrefixId;
use super::routes::{Best, PathId, Routes, Sender, Versions};
use super::source::{Source, SourceId};
use super::{SLICE, Table};
use crate::ConnectionId;

/// The table from which guests come.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Door {
    Vpn,
    Unicast(VrfName),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Guest {
    pub door: Door,
    /// The VRF in which this router learned or originated the path.
    pub home: VrfName,
    /// It is in a VPN table, with a label of ours.
    pub is_export: bool,
}

impl Guest {
    /// It has come from another router's VRF.
    fn is_remote(self) -> bool {
        self.door == Door::Vpn && self.home.is_default()
    }
}

/// A home, how the path came there, and its rank among those of its source.
type Likeness = (VrfName, PathKind, Option<ConnectionId>, u8);

/// The sources of guests, by what they mirror.
pub(super) type Mirrors = BTreeMap<Door, BTreeMap<Likeness, SourceId>>;

/// A path at the door. Those that agree in the first three fare alike in all but prefix tests.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Traveller {
    best: Best,
    home: VrfName,
    /// Under add-path, among those of its source.
    rank: u8,
    id: PrefixId,
    path: PathId,
}

impl<N: Nlri> Table<N> {
    /// While others take paths from the table, it notes the prefixes that they must look at.
    pub fn keep_departures(&mut self, is_wanted: bool) {
        match is_wanted {
            true => _ = self.departures.get_or_insert_default(),
            false => self.departures = None,
        }
    }

    pub fn depart_all(&mut self) {
        self.departures.iter_mut().for_each(|it| it.insert_all(self.routes.all()));
    }

    /// A slice for so many takers. The ids keep their meaning until the table's next slice of work.
    pub fn take_departures(&mut self, takers: usize) -> Vec<PrefixId> {
        self.departures
            .as_mut()
            .map(|it| it.take(SLICE.div_ceil(takers.max(1))))
            .unwrap_or_default()
    }

    pub(super) fn note_departures(&mut self, ids: &[PrefixId]) {
        let Some(departures) = &mut self.departures else { return };
        let installed = ids.iter().filter(|&&id| !self.routes.uninstalled.contains(id));
        installed.for_each(|&id| departures.insert(id));
    }

    /// Brings the guests that stand for these prefixes of `from` in line with them.
    pub fn adopt<M: Nlri>(&mut self, from: &Table<M>, ids: &[PrefixId], crossing: &Crossing<'_>) {
        let from = &from.routes;
        let mut travellers = Vec::with_capacity(ids.len());
        ids.iter().for_each(|&id| crossing.choose(from, id, &mut travellers));
        travellers.sort_unstable();
        let mut admitted = Vec::with_capacity(ids.len());
        for run in travellers.chunk_by(|a, b| (a.best, a.home, a.rank) == (b.best, b.home, b.rank))
        {
            self.admit(run, from, crossing, &mut admitted);
        }
        admitted.sort_unstable();
        for &id in ids {
            let Some(prefix) = crossing.rename(from.prefix(id)) else { continue };
            self.routes.withdraw_where(prefix, |source, sender| {
                source.guest.is_some_and(|guest| guest.door == crossing.door())
                    && sender.path_id == id.index() as u32
                    && admitted.binary_search(&sender).is_err()
            });
        }
        let sources = &mut self.routes.sources;
        let mirrors = self.mirrors.entry(crossing.door()).or_default();
        for (_, idle) in mirrors.extract_if(.., |_, id| sources[*id].paths == 0).collect::<Vec<_>>()
        {
            sources.remove(idle);
        }
    }

    fn admit<M: Nlri>(
        &mut self,
        run: &[Traveller],
        from: &Routes<M>,
        crossing: &Crossing<'_>,
        admitted: &mut Vec<Sender>,
    ) {
        let Traveller { best, home, rank, .. } = run[0];
        let origin = &from.sources[best.source];
        let Some(route) = crossing.before_policy(from.attributes.decode(best.attributes)) else {
            return;
        };
        let source = self.mirror(
            origin,
            rank,
            Guest { door: crossing.door(), home, is_export: self.family().is_vpn() },
        );
        let context = path_context(crossing.bgp(), best, &from.sources, &from.attributes);
        let gateway = from.attributes.gateway(best.attributes).gateway;
        let mut verdicts = Verdicts::new(crossing.filter(), &route, context);
        for &traveller in run {
            let nlri = from.prefix(traveller.id);
            let set = verdicts.get_for(nlri, |edited| {
                let route = crossing.after_policy(&route, edited, origin);
                let gateway =
                    crossing.gateway(Gateway { address: route.next_hop, ..gateway }, home, origin);
                let set = self.routes.attributes.try_intern_via(&route, gateway)?;
                self.borrow_gateway(gateway, context.igp_metric);
                Some(set)
            });
            if let Some((set, prefix)) = set.flatten().zip(crossing.rename(nlri)) {
                let sender = Sender { source, path_id: traveller.id.index() as u32 };
                let versions = Versions { accepted: Some(set), received: None };
                self.routes.set_labeled(prefix, sender, versions, crossing.label(from, traveller));
                admitted.push(sender);
            }
        }
        verdicts.outcomes().flatten().for_each(|set| self.routes.attributes.release(set));
    }

    fn mirror(&mut self, origin: &Source, rank: u8, guest: Guest) -> SourceId {
        let key = (guest.home, origin.kind, origin.peer.as_ref().map(|peer| peer.connection), rank);
        *self.mirrors.entry(guest.door).or_default().entry(key).or_insert_with(|| {
            let mirror =
                Source { peer: origin.peer, guest: Some(guest), ..Source::local(origin.kind) };
            self.routes.sources.insert(mirror)
        })
    }

    fn borrow_gateway(&mut self, gateway: Gateway, metric: u32) {
        let before =
            self.routes.attributes.gateways.answer(gateway, Reachability::Reachable { metric });
        if before.flatten().is_some() {
            self.to_check.insert_all(self.routes.all());
        }
    }

    /// Drops all guests that have come by a door that is no longer open.
    pub fn evict_unless(&mut self, is_open: bool, door: Door) {
        if !is_open && let Some(mirrors) = self.mirrors.remove(&door) {
            mirrors.into_values().for_each(|id| self.routes.sources[id].gone = true);
            self.to_purge.insert_all(self.routes.all());
        }
    }
}
