//! The speaker's session: how far it has come, and what it has been told.

use std::collections::{BTreeMap, BTreeSet};

use ipc::rib::Reply;
use oper::Interface;
use oper::route::{Gateway, LocalRoute, Protocol, Reachability};

use crate::local::Winner;
use crate::routes::Routes;

#[derive(Default)]
pub struct Session {
    pub table_sent: bool,
    pub converged: bool,
    /// Each tracked gateway, and the last answer given.
    tracked: BTreeMap<Gateway, Option<Reachability>>,
    /// Tracked gateways whose answer may be out of date.
    doubtful: BTreeSet<Gateway>,
    told_interfaces: Option<Vec<Interface>>,
    told_local_routes: Option<Vec<LocalRoute>>,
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
    pub fn news(&mut self, routes: &mut Routes) -> Vec<Reply> {
        let mut news = Vec::new();
        if !std::mem::replace(&mut self.up_to_date, true) {
            let interfaces = routes.sources.ports.interfaces().to_vec();
            news.extend(if_new(&mut self.told_interfaces, interfaces).map(Reply::Interfaces));
            let local = local_routes(routes);
            news.extend(if_new(&mut self.told_local_routes, local).map(Reply::LocalRoutes));
        }
        let answers = std::mem::take(&mut self.doubtful).into_iter().filter_map(|gateway| {
            let now =
                routes.resolve(gateway).map_or(Reachability::Unreachable, |it| it.reachability());
            Some((gateway, if_new(self.tracked.get_mut(&gateway)?, now)?))
        });
        let answers: Vec<_> = answers.collect();
        news.extend((!answers.is_empty()).then_some(Reply::Gateways(answers)));
        news
    }
}

fn if_new<T: Clone + PartialEq>(told: &mut Option<T>, now: T) -> Option<T> {
    (told.as_ref() != Some(&now)).then(|| told.insert(now).clone())
}

fn local_routes(routes: &Routes) -> Vec<LocalRoute> {
    let describe = |(&prefix, winner): (_, &Winner)| {
        let first = winner.first();
        // A loopback's /32 shows as local, but `redistribute connected` must find it.
        let mut rivals = routes.sources.candidates.get(&prefix).into_iter().flatten();
        let connected = rivals.any(|rival| rival.protocol == Protocol::Connected);
        let protocol = if connected { Protocol::Connected } else { first.protocol };
        LocalRoute { prefix, protocol, next_hop: first.next_hop(), metric: 0, tag: first.tag }
    };
    let mut all: Vec<_> = routes.winners.iter().map(describe).collect();
    all.sort_unstable_by_key(|route| route.prefix);
    all
}
