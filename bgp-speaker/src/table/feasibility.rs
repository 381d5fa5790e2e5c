//! Whether a flowspec path may be used (RFC 8955 6, RFC 9117 4). Only the router that traffic to a
//! destination is sent to may say that it is not wanted.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use bgp_wire::{Asn, Flow, Nlri};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::Table;
use super::best_path::Summary;
use super::prefixes::PrefixId;
use super::routes::Routes;
use super::source::{Source, SourceId};
use crate::settings::Env;
use crate::store::IdSet;

/// Only a flowspec table has anything in it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Feasibility {
    /// For each destination that passes: where its best unicast route is from.
    pub owners: BTreeMap<IpNet, Provenance>,
    /// The neighbours with `validation disable`.
    trusted: IdSet<Source>,
    /// Some destination has yet to be judged.
    pub is_pending: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Provenance {
    /// By its identifier, which is the same on all its sessions, and its AS, which it cannot feign.
    originator: Option<(Asn, Ipv4Addr)>,
    pub neighbor_as: Option<Asn>,
}

impl Provenance {
    fn of(summary: &Summary, source: &Source) -> Self {
        let originator =
            source.peer.as_ref().map(|it| (it.asn, summary.originator_id.unwrap_or(it.router_id)));
        Self { originator, neighbor_as: summary.neighbor_as() }
    }
}

enum Need {
    Nothing,
    /// A destination, and no more: the rule comes from our own AS.
    Destination,
    Ownership,
}

impl<N: Nlri> Routes<N> {
    pub fn best_provenance(&self, id: PrefixId) -> Option<Provenance> {
        let best = self.best(id)?;
        Some(Provenance::of(
            self.attributes.sets.header(best.attributes),
            &self.sources[best.source],
        ))
    }

    fn need(&self, summary: &Summary, source: SourceId) -> Need {
        match &self.sources[source].peer {
            None => Need::Nothing,
            Some(_) if self.feasibility.trusted.contains(source) => Need::Nothing,
            Some(peer) if !peer.external && summary.as_path_length == 0 => Need::Destination,
            Some(_) => Need::Ownership,
        }
    }

    pub fn is_feasible(&self, id: PrefixId, summary: &Summary, source: SourceId) -> bool {
        let flow = Flow::from_destination(&self.prefix(id).destination());
        let destination = flow.and_then(|it| it.destination_prefix());
        match self.need(summary, source) {
            Need::Nothing => true,
            Need::Destination => destination.is_some(),
            Need::Ownership => {
                let source = &self.sources[source];
                let own = Provenance::of(summary, source);
                // A route server is the originator for all its clients.
                let is_external = source.peer.as_ref().is_some_and(|peer| peer.external);
                destination.and_then(|it| self.feasibility.owners.get(&it)).is_some_and(|owner| {
                    owner.originator == own.originator
                        && (!is_external || owner.neighbor_as == own.neighbor_as)
                })
            }
        }
    }

    /// Whether any of the flow's paths depends on the unicast table.
    pub fn needs_owner(&self, id: PrefixId) -> bool {
        self.paths_to(id).map(|path| &self.paths[path]).any(|path| {
            let summary = path.versions.accepted.map(|set| self.attributes.sets.header(set));
            summary.is_some_and(|it| matches!(self.need(it, path.source), Need::Ownership))
        })
    }
}

impl<N: Nlri> Table<N> {
    /// Follows `validation disable`, after a commit and for a new session.
    pub(super) fn note_whom_to_trust(&mut self, env: Env<'_>) {
        let family = self.family();
        for import in self.imports.values().filter(|_| family.is_flowspec()) {
            let config = env.neighbor(&import.peer).and_then(|it| it.families[family].as_ref());
            let is_trusted = config.is_some_and(|it| !it.validates_flows);
            if self.routes.feasibility.trusted.contains(import.source) != is_trusted {
                self.routes.feasibility.trusted.set(import.source, is_trusted);
                self.to_review.insert_all(self.routes.all());
            }
        }
    }
}
