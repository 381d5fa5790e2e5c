//! A table's dealings with the RIB.

use bgp_wire::Nlri;
use ipnet::IpNet;
use oper::route::{Fence, Gateway, Reachability, RouteBatch};

use super::prefixes::PrefixSet;
use super::{SLICE, Table, download};
use crate::ToRib;
use crate::output::Port;
use crate::settings::{Env, Settings};

impl<N: Nlri> Table<N> {
    /// Starts over with a RIB that knows nothing.
    pub fn restart_download(&mut self) {
        if self.family().is_unicast() {
            self.download.restart(self.routes.all());
        }
        self.routes.attributes.gateways.report_all_again();
    }

    /// The next slice for the RIB, which may hold no change; `None` if nothing is waiting.
    pub fn download(&mut self, settings: &Settings) -> Option<RouteBatch> {
        (!self.download.is_idle())
            .then(|| self.download.next_batch(SLICE, &self.routes, settings.bgp()))
    }

    pub fn has_news_for_rib(&self) -> bool {
        !self.download.is_idle() || self.download.wait.needs_fence()
    }

    pub fn has_sent_table(&self) -> bool {
        self.download.has_sent_table()
    }

    pub fn learn_gateways(&mut self, answers: &[(Gateway, Reachability)], port: &mut Port) {
        let mut answers = answers.to_vec();
        answers.retain(|&(it, answer)| !self.routes.attributes.gateways.postpone(it, answer, port));
        self.follow_gateways(&answers);
    }

    pub(super) fn follow_gateways(&mut self, answers: &[(Gateway, Reachability)]) {
        let gateways = &mut self.routes.attributes.gateways;
        let news: Vec<_> =
            answers.iter().filter_map(|&(it, answer)| gateways.answer(it, answer)).collect();
        let all_answered = gateways.all_answered();
        if news.iter().any(Option::is_some) {
            self.to_check.insert_all(self.routes.all());
        }
        if news.iter().any(Option::is_none) {
            self.to_review.insert_all(&self.routes.unresolved);
        }
        if all_answered && !news.is_empty() {
            self.routes.unresolved = PrefixSet::default();
        }
    }

    pub fn follow_local(&mut self, changed: &[IpNet], settings: &Settings) {
        self.originator.note_changes::<N>(changed);
        self.originator.work(&mut self.routes, settings);
        self.export.note_local_change(&mut self.routes, Env::of(settings));
    }

    /// One slice of each job that the RIB's news has caused. Returns whether there was any.
    pub(super) fn follow_rib(&mut self, settings: &Settings) -> bool {
        let busy = self.originator.work(&mut self.routes, settings) | self.follow_moved_gateways();
        self.hold_until_installed(settings);
        busy | self.release_installed()
    }

    /// Selects again where a path's gateway has changed, and passes over all other prefixes.
    fn follow_moved_gateways(&mut self) -> bool {
        if self.to_check.is_empty() {
            return false;
        }
        let mut ids = self.to_check.take(SLICE);
        ids.retain(|&id| {
            let routes = &self.routes;
            let sets = || routes.paths_to(id).filter_map(|it| routes.paths[it].versions.accepted);
            routes.all().contains(id) && sets().any(|set| routes.attributes.gateway(set).has_moved)
        });
        ids.iter().for_each(|&id| self.routes.review(id));
        // Policy may copy the IGP metric into the MED.
        self.export.note_changes(&ids, &[]);
        if self.to_check.is_empty() {
            self.routes.attributes.gateways.forget_moves();
        }
        true
    }

    /// Keeps new best paths from the peers if the kernel is to have routes for them.
    fn hold_until_installed(&mut self, settings: &Settings) {
        if !self.download.wait.is_enabled() {
            return;
        }
        let mut uninstalled = std::mem::take(&mut self.routes.uninstalled);
        download::judge_all(
            self.routes.changed.clone(),
            &self.routes,
            settings.bgp(),
            |id, route| {
                self.download.wait.forget(id);
                uninstalled.set(id, route.is_some());
            },
        );
        self.routes.uninstalled = uninstalled;
    }

    fn release_installed(&mut self) -> bool {
        let ids = self.download.wait.confirmed.take(SLICE);
        ids.iter().for_each(|&id| _ = self.routes.uninstalled.remove(id));
        self.export.note_changes(&ids, &[]);
        self.note_departures(&ids);
        !ids.is_empty()
    }

    /// Adds those that have come and gone since the last call.
    pub fn report_gateways(&mut self, came: &mut Vec<Gateway>, gone: &mut Vec<Gateway>) {
        self.routes.attributes.gateways.report(came, gone);
    }

    pub fn has_gateway(&self, gateway: &Gateway) -> bool {
        self.routes.attributes.gateways.has(gateway)
    }

    pub fn ask_confirmation(&mut self, port: &mut Port) {
        if let Some(number) = self.download.wait.next_fence() {
            port.tell_rib(ToRib::Confirm(Fence { family: self.family(), number }));
        }
    }

    pub fn confirm(&mut self, fence: u64) {
        self.download.wait.confirm(fence);
    }

    /// Lets the RIB repair all routes at once, ahead of their changes.
    pub fn report_abandoned(&mut self, port: &mut Port) {
        let gateways = std::mem::take(&mut self.routes.attributes.gateways.abandoned);
        if !gateways.is_empty() && self.download.uses_other_paths() {
            port.tell_rib(ToRib::Abandon(self.family(), gateways.into_iter().collect()));
        }
    }
}
