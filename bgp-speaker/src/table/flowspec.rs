//! What a flowspec family has beside its table: our own rules, the watch over the unicast table,
//! and the best rules in order of precedence.

mod owners;

use std::collections::BTreeMap;
use std::ops::Bound;

use bgp_wire::{Attributes, Flow, FlowAction, Nlri, Origin};
use oper::bgp::PathKind;
use oper::flowspec::{Chosen, ChosenPage, MAX_INSTALLED, Rule, Treatment};
use serde::{Deserialize, Serialize};

use self::owners::Owners;
use super::Table;
use super::originate::{LOCAL_WEIGHT, no_next_hop};
use super::prefixes::PrefixId;
use super::routes::{Routes, Versions};
use super::source::{Source, SourceId};
use crate::settings::Settings;

/// The flows in one slice of work, or in one page of `show flowspec`.
const SLICE: usize = 256;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Flowspec {
    source: SourceId,
    originated: Vec<Flow>,
    owners: Owners,
    chosen: BTreeMap<Flow, Treatment>,
    local_install: bool,
    /// What is to be enforced has changed. It is for the caller to clear.
    pub has_news: bool,
}

impl Flowspec {
    pub fn new(table: &mut Table<Flow>) -> Self {
        table.flow_watch = Some(table.routes.all().clone());
        Self {
            source: table.routes.sources.insert(Source::local(PathKind::Network)),
            originated: Vec::new(),
            owners: Owners::default(),
            chosen: BTreeMap::new(),
            local_install: false,
            has_news: false,
        }
    }

    pub fn reconfigure(&mut self, table: &mut Table<Flow>, settings: &Settings) {
        let (routes, none) = (&mut table.routes, config::Flowspec::default());
        let config = configuration(routes, settings).unwrap_or(&none);
        self.has_news |= self.local_install != config.local_install;
        self.local_install = config.local_install;
        for gone in self.originated.drain(..).filter(|flow| !config.rules.contains_key(flow)) {
            routes.withdraw(gone, self.source);
        }
        for (&flow, rule) in &config.rules {
            let extended_communities = rule.action.into_iter().collect();
            let attributes =
                Attributes { origin: Origin::Igp, extended_communities, ..Attributes::default() };
            let route = rpl::Route::new(attributes, no_next_hop(routes.family));
            let set = routes.attributes.intern(&rpl::Route { weight: LOCAL_WEIGHT, ..route }, None);
            routes.set(flow, self.source, Versions { accepted: Some(set), received: None });
            routes.attributes.release(set);
            self.originated.push(flow);
        }
    }

    /// One slice. Returns whether there was anything to do.
    pub fn work<U: Nlri>(&mut self, table: &mut Table<Flow>, unicast: &mut Table<U>) -> bool {
        let changed = table.take_watched(SLICE);
        for &id in changed.iter().filter(|&&id| table.routes.all().contains(id)) {
            let flow = table.routes.prefix(id);
            if let Some(destination) = flow.destination_prefix() {
                self.owners.note_flow(destination, id, table.routes.needs_owner(id));
            }
            let treatment = actions(&table.routes, id).map(|it| Treatment::of(&it));
            let before = match treatment {
                Some(treatment) => self.chosen.insert(flow, treatment),
                None => self.chosen.remove(&flow),
            };
            self.has_news |= self.local_install && before != treatment;
        }
        self.owners.work(table, unicast) || !changed.is_empty()
    }

    pub fn to_enforce(&self) -> impl Iterator<Item = Rule> {
        let first = self.chosen.iter().take(if self.local_install { MAX_INSTALLED } else { 0 });
        first.map(|(&flow, &treatment)| Rule { flow, treatment })
    }

    pub fn is_over_limit(&self) -> bool {
        self.local_install && self.chosen.len() > MAX_INSTALLED
    }

    pub fn page(
        &self,
        table: &Table<Flow>,
        after: Option<Flow>,
        settings: &Settings,
    ) -> ChosenPage {
        let routes = &table.routes;
        let start = after.map_or(Bound::Unbounded, Bound::Excluded);
        let mut rules = self.chosen.range((start, Bound::Unbounded)).filter_map(|(&flow, _)| {
            let id = routes.prefixes.find(flow)?;
            let own = configuration(routes, settings).and_then(|it| it.rules.get(&flow));
            let source = match own {
                Some(own) if routes.best(id)?.source == self.source => {
                    format!("policy.{}.{}", own.policy_map, own.class_map)
                }
                _ => "bgp".to_owned(),
            };
            Some(Chosen { flow, actions: actions(routes, id)?, source })
        });
        let page = rules.by_ref().take(SLICE).collect();
        ChosenPage { local_install: self.local_install, rules: page, more: rules.next().is_some() }
    }
}

impl<N: Nlri> Table<N> {
    /// Any path of a flow may need a verdict, but of a unicast prefix only the best one counts.
    pub(super) fn tell_flowspec(&mut self, changed: &[PrefixId], reshuffled: &[PrefixId]) {
        let reshuffled = if self.family().is_flowspec() { reshuffled } else { &[] };
        if let Some(watch) = &mut self.flow_watch {
            changed.iter().chain(reshuffled).for_each(|&id| watch.insert(id));
        }
    }

    pub(super) fn has_judged_flows(&self) -> bool {
        self.flow_watch.as_ref().is_none_or(|it| it.is_empty())
            && !self.routes.feasibility.is_pending
    }

    fn take_watched(&mut self, count: usize) -> Vec<PrefixId> {
        self.flow_watch.as_mut().map(|changed| changed.take(count)).unwrap_or_default()
    }
}

fn configuration<'a>(
    routes: &Routes<Flow>,
    settings: &'a Settings,
) -> Option<&'a config::Flowspec> {
    Some(&settings.bgp()?.family(routes.family)?.flowspec)
}

/// Those of the best path.
fn actions(routes: &Routes<Flow>, id: PrefixId) -> Option<Vec<FlowAction>> {
    let attributes =
        Attributes::from_encoded(routes.attributes.sets.bytes(routes.best(id)?.attributes));
    Some(attributes.extended_communities.iter().filter_map(|it| it.flow_action()).collect())
}
