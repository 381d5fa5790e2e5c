//! The speaker's session: how far it has come, and what it has been told.

use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::{Label, VrfName};
use ipc::rib::Reply;
use ipnet::IpNet;
use oper::route::{Gateway, LocalRoute, Reachability};
use oper::{DataPlane, Interface};

use crate::fences::Fences;
use crate::routes::Routes;
use crate::table::Table;

/// The most changes of local routes in one message, which the speaker takes in one step.
const CHANGES_IN_MESSAGE: usize = 4096;

#[derive(Default)]
pub struct Session {
    pub table_sent: bool,
    pub converged: bool,
    pub fences: Fences,
    /// Only passed on, and only once the speaker has told of them.
    pub flows: Option<Vec<oper::flowspec::Rule>>,
    /// The agent has reported no interfaces since the speaker was last told.
    pub knows_interfaces: bool,
    /// `None` until the agent has listed them, and empty once they have been passed on.
    inherited_labels: Option<Vec<Label>>,
    told_data_plane: Option<DataPlane>,
    told_interfaces: Option<Vec<Interface>>,
    vrfs: BTreeMap<VrfName, Told>,
    /// The tracked gateways whose answers may be out of date.
    doubtful: BTreeMap<VrfName, BTreeSet<Gateway>>,
}

/// What the speaker knows of one VRF.
#[derive(Default)]
struct Told {
    /// Each tracked gateway, and the last answer given.
    tracked: BTreeMap<Gateway, Option<Reachability>>,
    local_routes: Option<BTreeMap<IpNet, LocalRoute>>,
}

impl Session {
    pub fn track(&mut self, vrf: VrfName, gateways: Vec<Gateway>) {
        let tracked = &mut self.vrfs.entry(vrf).or_default().tracked;
        tracked.extend(gateways.iter().map(|&gateway| (gateway, None)));
        self.doubtful.entry(vrf).or_default().extend(gateways);
    }

    pub fn untrack(&mut self, vrf: VrfName, gateways: &[Gateway]) {
        let tracked = &mut self.vrfs.entry(vrf).or_default().tracked;
        gateways.iter().for_each(|gateway| _ = tracked.remove(gateway));
    }

    pub fn doubt_gateways(&mut self, vrf: VrfName) {
        if let Some(told) = self.vrfs.get(&vrf) {
            self.doubtful.entry(vrf).or_default().extend(told.tracked.keys());
        }
    }

    /// With its next change, the speaker is told all of the VRF's local routes.
    pub fn forget_local_routes(&mut self, vrf: VrfName) {
        self.vrfs.entry(vrf).or_default().local_routes = None;
    }

    /// A later list would hold the speaker's own.
    pub fn inherit_labels(&mut self, labels: Vec<Label>) {
        self.inherited_labels.get_or_insert(labels);
    }

    /// What has changed since the last call. `routes` must be settled.
    pub fn news(&mut self, routes: &mut Routes, is_forwarding: bool) -> Vec<Reply> {
        let is_first = self.told_interfaces.is_none();
        let mut news = Vec::from_iter((is_first && is_forwarding).then_some(Reply::Forwarding));
        news.extend(self.data_plane_news(routes.data_plane));
        if !std::mem::replace(&mut self.knows_interfaces, true) {
            let interfaces = routes.interfaces.clone();
            news.extend(if_new(&mut self.told_interfaces, interfaces).map(Reply::Interfaces));
        }
        let mut changed = std::mem::take(&mut routes.local_changes);
        if is_first {
            let all = routes.tables.keys().chain([&VrfName::DEFAULT]);
            changed = all.map(|&vrf| (vrf, BTreeSet::new())).collect();
        }
        // The default VRF's come last: the speaker takes them to mean that it has heard everything.
        let last = changed.remove_entry(&VrfName::DEFAULT);
        for (vrf, prefixes) in changed.into_iter().chain(last) {
            let told = self.vrfs.entry(vrf).or_default();
            let replies = told.local_news(routes.tables.get(&vrf), prefixes);
            news.extend(replies.into_iter().map(|reply| reply.in_vrf(vrf)));
        }
        for (vrf, gateways) in std::mem::take(&mut self.doubtful) {
            news.extend(self.gateway_news(routes, vrf, gateways));
        }
        news.extend(self.fences.take_passed());
        news
    }

    /// The speaker allocates labels as soon as it hears of MPLS, and must know which to avoid.
    fn data_plane_news(&mut self, plane: DataPlane) -> Vec<Reply> {
        let inherited = self.inherited_labels.as_mut().map(std::mem::take);
        if plane.mpls && inherited.is_none() {
            return Vec::new();
        }
        let inherited = inherited.filter(|labels| !labels.is_empty()).map(Reply::InheritedLabels);
        let plane = if_new(&mut self.told_data_plane, plane).map(Reply::DataPlane);
        inherited.into_iter().chain(plane).collect()
    }

    fn gateway_news(
        &mut self,
        routes: &mut Routes,
        vrf: VrfName,
        gateways: BTreeSet<Gateway>,
    ) -> Option<Reply> {
        let tracked = &mut self.vrfs.get_mut(&vrf)?.tracked;
        let answers = gateways.into_iter().filter_map(|gateway| {
            let (told, found) = (tracked.get_mut(&gateway)?, routes.resolve(vrf, gateway));
            let now = found.map_or(Reachability::Unreachable, |it| it.reachability());
            Some((gateway, if_new(told, now)?))
        });
        let answers: Vec<_> = answers.collect();
        (!answers.is_empty()).then(|| Reply::Gateways(answers).in_vrf(vrf))
    }
}

impl Told {
    fn local_news(&mut self, table: Option<&Table>, changed: BTreeSet<IpNet>) -> Vec<Reply> {
        let Some(told) = &mut self.local_routes else {
            let of = |it: &Table| it.winners.keys().copied().chain(it.foreign.prefixes()).collect();
            let prefixes: Vec<_> = table.map(of).unwrap_or_default();
            let all = prefixes.into_iter().filter_map(|it| Some((it, table?.local_route(it)?)));
            let all = self.local_routes.insert(all.collect());
            return vec![Reply::LocalRoutes(all.values().copied().collect())];
        };
        let changes = changed.into_iter().filter_map(|prefix| {
            let now = table.and_then(|table| table.local_route(prefix));
            let before = match now {
                Some(route) => told.insert(prefix, route),
                None => told.remove(&prefix),
            };
            (before != now).then_some((prefix, now))
        });
        let changes: Vec<_> = changes.collect();
        changes.chunks(CHANGES_IN_MESSAGE).map(|some| Reply::LocalChanges(some.to_vec())).collect()
    }
}

fn if_new<T: Clone + PartialEq>(told: &mut Option<T>, now: T) -> Option<T> {
    (told.as_ref() != Some(&now)).then(|| told.insert(now).clone())
}
