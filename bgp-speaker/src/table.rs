//! The table of one address family, and the flow of routes through it.

mod aggregate;
mod attributes;
mod best_path;
mod dampening;
mod default_route;
mod download;
mod dump;
mod export;
mod feasibility;
mod filter;
mod flowspec;
mod forwarding;
mod gateways;
mod guests;
mod import;
mod labelling;
mod listing;
mod memberships;
mod originate;
mod overview;
mod peers;
mod prefix_filter;
mod prefixes;
mod quota;
mod routes;
mod sample;
mod selection;
mod show;
mod source;
mod standing;
mod validation;
mod watch;
mod weight;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bgp_wire::{Family, Nlri};
use config::NeighborId;
use serde::{Deserialize, Serialize};

use self::aggregate::Aggregates;
pub(crate) use self::attributes::describe;
use self::download::Download;
use self::export::Export;
pub(crate) use self::flowspec::Flowspec;
use self::guests::{Audiences, Mirrors};
pub(crate) use self::guests::{Crossing, Direction, Door, Terms};
use self::import::Import;
use self::labelling::Labelling;
pub(crate) use self::listing::Sieve;
use self::originate::Originator;
pub(crate) use self::originate::no_next_hop;
pub(crate) use self::prefixes::PrefixId;
use self::prefixes::PrefixSet;
use self::routes::Routes;
pub(crate) use self::sample::Sample;
pub(crate) use self::source::Peer;
pub(crate) use self::watch::{Change, Content, Place, Rib};
use crate::labels::Labels;
use crate::output::Port;
use crate::session::Outlet;
use crate::settings::{Env, Settings};
use crate::store::HashKey;
use crate::{ConnectionId, Time};

/// The prefixes that each stage handles in one slice of work.
const SLICE: usize = 4096;
/// How often the ids of withdrawn prefixes are collected.
const SWEEP_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Table<N> {
    routes: Routes<N>,
    /// Also of sessions that have ended, while their routes are kept.
    imports: BTreeMap<ConnectionId, Import>,
    /// The imports that have stale paths.
    ageing: BTreeMap<NeighborId, ConnectionId>,
    /// Sessions whose kept routes must pass the inbound rules again.
    to_revisit: Vec<ConnectionId>,
    /// Sessions whose `maximum-prefix` must be looked at.
    to_recount: BTreeSet<ConnectionId>,
    originator: Originator,
    aggregates: Aggregates,
    export: Export,
    download: Download,
    labelling: Labelling,
    mirrors: Mirrors,
    audiences: Audiences,
    /// Prefixes whose change other tables have yet to follow, if any do.
    departures: Option<PrefixSet>,
    /// Prefixes whose best path may be wrong, after a gateway or an option has changed.
    to_review: PrefixSet,
    /// Prefixes that may have paths of a session that has ended.
    to_purge: PrefixSet,
    /// Prefixes that may have a path by a gateway that has changed.
    to_check: PrefixSet,
    /// Prefixes that a change of the RPKI may have touched.
    to_revalidate: PrefixSet,
    /// Changes that wait for the RIB's word on a new gateway, which a peer should not see as a
    /// withdrawal.
    held_back: PrefixSet,
    /// The changes that flowspec has yet to hear of, while it follows this table.
    flow_watch: Option<PrefixSet>,
    to_sweep: PrefixSet,
    sweep_at: Option<Time>,
    version: u64,
}

impl<N: Nlri> Table<N> {
    pub fn new(family: Family, key: HashKey) -> Self {
        let mut routes = Routes::new(family, key);
        Self {
            originator: Originator::new(&mut routes),
            aggregates: Aggregates::new(key, &mut routes),
            routes,
            imports: BTreeMap::new(),
            ageing: BTreeMap::new(),
            to_revisit: Vec::new(),
            to_recount: BTreeSet::new(),
            export: Export::new(key),
            download: Download::default(),
            labelling: Labelling::default(),
            mirrors: Mirrors::new(),
            audiences: Audiences::new(key),
            departures: None,
            to_review: PrefixSet::default(),
            to_purge: PrefixSet::default(),
            to_check: PrefixSet::default(),
            to_revalidate: PrefixSet::default(),
            held_back: PrefixSet::default(),
            flow_watch: None,
            to_sweep: PrefixSet::default(),
            sweep_at: None,
            version: 1,
        }
    }

    pub fn family(&self) -> Family {
        self.routes.family
    }

    /// Follows a change of the settings.
    pub fn reconfigure(&mut self, settings: &Settings, outlet: &mut Outlet<'_>) {
        self.originate(settings);
        self.download.reconfigure(&mut self.routes, settings.bgp());
        self.aggregates.reconfigure(&self.routes, Env::of(settings));
        self.reconfigure_dampening(settings.bgp());
        self.reconfigure_labels(Env::of(settings));
        let Some(env) = Env::of(settings) else { return };
        let options = env.bgp.best_path_in(self.family());
        if std::mem::replace(&mut self.routes.options, options) != options {
            self.to_review.insert_all(self.routes.all());
        }
        self.reconfigure_imports(env, outlet);
        self.reconfigure_quotas(env, outlet);
        self.note_whom_to_trust(env);
        self.export.regroup(&self.routes, env);
    }

    fn originate(&mut self, settings: &Settings) {
        self.originator.note_all_changed::<N>();
        self.follow_local(&[], settings);
    }

    pub fn on_alarm(&mut self, settings: &Settings, port: &mut Port) {
        self.age_stale_paths(Env::of(settings), port);
        let due = self.routes.attributes.gateways.take_due(port);
        self.follow_gateways(&due);
        self.recount_all();
        self.export.on_alarm(port);
        if self.sweep_at.take_if(|at| port.is_due(*at)).is_some() {
            self.to_sweep.insert_all(&self.routes.vacant);
        }
    }

    /// One slice of each stage up to the peers. Returns whether there was anything to do.
    pub fn work(
        &mut self,
        may_advertise: bool,
        settings: &Settings,
        labels: &mut Labels,
        outlet: &mut Outlet<'_>,
    ) -> bool {
        let mut busy = !(self.to_revisit.is_empty() && self.to_sweep.is_empty());
        busy |= self.purge() | self.review();
        let env = Env::of(settings);
        self.revisit(env);
        busy |= self.follow_rib(settings);
        busy |= self.routes.dampen(SLICE, settings.bgp(), outlet.port);
        busy |= self.aggregates.work(SLICE, &mut self.routes, env);
        // Export keeps up with import, so that one more update does not wait behind a whole table.
        let budget = SLICE.max(self.routes.changed.len());
        busy |= self.label(settings, labels, outlet.port);
        self.publish_changes();
        // The peers cannot send us their VPN routes until they know which we want.
        let may_advertise = may_advertise || self.family() == Family::Ipv4RtFilter;
        if let Some(env) = env.filter(|_| may_advertise) {
            busy |= self.export.work(budget, &self.routes, env, outlet);
        }
        self.sweep(outlet.port);
        busy || self.has_departures()
    }

    fn purge(&mut self) -> bool {
        let prefixes = self.to_purge.take(SLICE);
        prefixes.iter().for_each(|&id| self.routes.purge(id));
        !prefixes.is_empty()
    }

    fn review(&mut self) -> bool {
        // The path that was waiting may have gone, and its gateway with it, before any answer.
        if self.to_review.is_empty()
            && !self.held_back.is_empty()
            && self.routes.attributes.gateways.all_answered()
        {
            self.to_review.insert_all(&self.held_back);
        }
        let prefixes = self.to_review.take(SLICE);
        for &id in &prefixes {
            self.routes.review(id);
            self.routes.changed.extend(self.held_back.remove(id).then_some(id));
        }
        !prefixes.is_empty()
    }

    fn revisit(&mut self, env: Option<Env<'_>>) {
        let Some(connection) = self.to_revisit.pop() else { return };
        if let Some((import, env)) = self.imports.get_mut(&connection).zip(env) {
            self.to_recount.extend(import.quota.is_limited().then_some(connection));
            import.revisit(SLICE, &mut self.routes, env);
            self.to_revisit.extend(import.is_outdated().then_some(connection));
        }
    }

    fn publish_changes(&mut self) {
        let mut changed = std::mem::take(&mut self.routes.changed);
        let mut reshuffled = std::mem::take(&mut self.routes.reshuffled);
        for list in [&mut changed, &mut reshuffled] {
            for id in list.extract_if(.., |id| self.routes.is_undecided(*id)) {
                self.held_back.insert(id);
            }
        }
        self.version += changed.len() as u64;
        self.routes.tap_best(&changed);
        self.tell_flowspec(&changed, &reshuffled);
        self.export.note_changes(&changed, &reshuffled);
        self.note_departures(&changed);
        self.note_departures(&reshuffled);
        if self.family().is_unicast() {
            self.download.note_changes(&changed, &reshuffled);
        }
    }

    /// Frees the ids of prefixes that are gone and that nobody has yet to hear about.
    fn sweep(&mut self, port: &mut Port) {
        for id in self.to_sweep.take(SLICE) {
            if self.routes.vacant.contains(id)
                && !self.routes.dampener.remembers(id)
                && !self.download.holds(id)
                && self.routes.local_labels.get(id).is_none()
                && self.departures.as_ref().is_none_or(|it| !it.contains(id))
                && !self.flow_watch.as_ref().is_some_and(|it| it.contains(id))
                && self.export.release(id, port.now)
            {
                self.routes.tap_best(&[id]);
                self.routes.vacant.remove(id);
                self.routes.prefixes.remove(id);
            }
        }
        if !self.routes.vacant.is_empty() {
            port.alarm.ring_by(*self.sweep_at.get_or_insert(port.now + SWEEP_INTERVAL));
        }
    }

    /// Whether the best paths follow from all that was received.
    pub fn is_decided(&self) -> bool {
        self.routes.attributes.gateways.all_answered()
            && self.to_review.is_empty()
            && self.to_purge.is_empty()
            && self.to_check.is_empty()
            && self.originator.is_idle()
            && self.aggregates.is_idle()
            && self.labelling.is_idle()
            && !self.has_departures()
            && self.has_judged_flows()
    }

    fn has_departures(&self) -> bool {
        let has_news = !self.routes.changed.is_empty();
        self.departures.as_ref().is_some_and(|it| has_news || !it.is_empty())
    }

    pub fn is_ready_to_advertise(&self) -> bool {
        self.is_decided() && self.routes.uninstalled.is_empty()
    }

    /// After the update delay. No End-of-RIB may go out ahead of what has been learned meanwhile.
    pub fn start_advertising(&mut self) {
        self.export.start_over(self.routes.all());
    }

    /// Whether the RIB has been told the best paths too.
    pub fn is_settled(&self) -> bool {
        self.is_decided() && self.download.is_idle()
    }

    /// Numbers that two engines in step must agree on.
    pub fn audit(&self) -> [u64; 4] {
        let Routes { paths, attributes, .. } = &self.routes;
        [
            self.version,
            paths.ids().len() as u64,
            attributes.sets.len() as u64,
            self.export.shared.store.sets.len() as u64,
        ]
    }

    pub fn reindex(&mut self) {
        self.routes.prefixes.reindex();
        self.aggregates.reindex();
        self.audiences.lists.reindex();
        self.routes.attributes.sets.reindex();
        self.export.shared.store.sets.reindex();
    }
}
