//! The speaker's session: how far it has come, and what it has been told.

use std::collections::{BTreeMap, BTreeSet};

use ipc::rib::Reply;
use ipnet::IpNet;
use oper::Interface;
use oper::route::{Gateway, LocalRoute, Reachability};

use crate::fences::Fences;
use crate::routes::Routes;

/// The most changes of local routes in one message, which the speaker takes in one step.
const CHANGES_IN_MESSAGE: usize = 4096;

#[derive(Default)]
pub struct Session {
    pub table_sent: bool,
    pub converged: bool,
    pub fences: Fences,
    /// Only passed on, and only once the speaker has told of them.
    pub flows: Option<Vec<oper::flowspec::Rule>>,
    /// Each tracked gateway, and the last answer given.
    tracked: BTreeMap<Gateway, Option<Reachability>>,
    /// Tracked gateways whose answer may be out of date.
    doubtful: BTreeSet<Gateway>,
    told_interfaces: Option<Vec<Interface>>,
    told_local_routes: Option<BTreeMap<IpNet, LocalRoute>>,
    /// Nothing has been resolved anew since it was last told.
    up_to_date: bool,
}

impl Session {
    pub fn track(&mut self, gateways: Vec<Gateway>) {
        self.tracked.extend(gateways.iter().map(|&gateway| (gateway, None)));
        self.doubtful.extend(gateways);
    }

    pub fn untrack(&mut self, gateways: Vec<Gateway>) {
        for gateway in gateways {
            self.tracked.remove(&gateway);
            self.doubtful.remove(&gateway);
        }
    }

    pub fn doubt_everything(&mut self) {
        self.doubtful.extend(self.tracked.keys());
        self.up_to_date = false;
    }

    /// What has changed since the last call. `routes` must be settled.
    pub fn news(&mut self, routes: &mut Routes, is_forwarding: bool) -> Vec<Reply> {
        let is_first = self.told_interfaces.is_none();
        let mut news = Vec::from_iter((is_first && is_forwarding).then_some(Reply::Forwarding));
        if !std::mem::replace(&mut self.up_to_date, true) {
            let interfaces = routes.sources.ports.interfaces().to_vec();
            news.extend(if_new(&mut self.told_interfaces, interfaces).map(Reply::Interfaces));
        }
        news.extend(self.local_news(routes));
        let answers = std::mem::take(&mut self.doubtful).into_iter().filter_map(|gateway| {
            let now =
                routes.resolve(gateway).map_or(Reachability::Unreachable, |it| it.reachability());
            Some((gateway, if_new(self.tracked.get_mut(&gateway)?, now)?))
        });
        let answers: Vec<_> = answers.collect();
        news.extend((!answers.is_empty()).then_some(Reply::Gateways(answers)));
        news.extend(self.fences.take_passed().map(Reply::Confirmed));
        news
    }

    fn local_news(&mut self, routes: &mut Routes) -> Vec<Reply> {
        let changed = std::mem::take(&mut routes.local_changes);
        let Some(told) = &mut self.told_local_routes else {
            let prefixes = routes.winners.keys().copied().chain(routes.sources.foreign.prefixes());
            let all = prefixes.filter_map(|prefix| Some((prefix, routes.local_route(prefix)?)));
            let all = self.told_local_routes.insert(all.collect());
            return vec![Reply::LocalRoutes(all.values().copied().collect())];
        };
        let changes = changed.into_iter().filter_map(|prefix| {
            let now = routes.local_route(prefix);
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
