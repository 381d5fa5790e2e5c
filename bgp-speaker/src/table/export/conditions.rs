//! Conditional advertisement: which of an outbound policy's `rib-has-route` tests hold.
//!
//! The routes that meet each are found by one walk of the table, and kept current from its changes.

use bgp_wire::Nlri;
use rpl::Policy;
use serde::{Deserialize, Serialize};

use crate::settings::Env;
use crate::table::download;
use crate::table::prefixes::{PrefixId, PrefixSet};
use crate::table::routes::Routes;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Conditions {
    /// For each test, the BGP routes in the RIB that meet it.
    witnesses: Vec<PrefixSet>,
    /// What the first walk has yet to see. Until it ends, `holding` is not to be acted on.
    unchecked: PrefixSet,
    changed: PrefixSet,
    /// The tests that other routes than BGP's meet, unless those have changed since.
    met_locally: Option<u64>,
    /// A bit for each test.
    pub holding: u64,
}

impl Conditions {
    pub fn note_changes(&mut self, changed: &[PrefixId]) {
        if !self.witnesses.is_empty() {
            changed.iter().for_each(|&id| self.changed.insert(id));
        }
    }

    pub fn note_local_change(&mut self) {
        self.met_locally = None;
    }

    /// For when it is no longer known which routes are in the RIB.
    pub fn check_all(&mut self, all: &PrefixSet) {
        if !self.witnesses.is_empty() {
            self.changed.insert_all(all);
        }
    }

    pub fn has_work(&self) -> bool {
        !self.witnesses.is_empty()
            && (self.met_locally.is_none() || self.is_undecided() || !self.changed.is_empty())
    }

    pub fn is_undecided(&self) -> bool {
        !self.unchecked.is_empty()
    }

    /// Looks at about `budget` prefixes, and returns whether `holding` has changed.
    pub fn work<N: Nlri>(
        &mut self,
        budget: usize,
        policy: &Policy,
        routes: &Routes<N>,
        env: Env<'_>,
    ) -> bool {
        let tests = policy.rib_conditions();
        if tests.is_empty() {
            return false;
        }
        if self.witnesses.is_empty() {
            self.witnesses.resize(tests.len(), PrefixSet::default());
            self.unchecked.insert_all(routes.all());
        }
        let queue = if self.is_undecided() { &mut self.unchecked } else { &mut self.changed };
        let mut ids = queue.take(budget);
        for witnesses in &mut self.witnesses {
            ids.iter().for_each(|&id| witnesses.set(id, false));
        }
        ids.retain(|&id| tests.iter().any(|test| test.is_met_by(routes.prefix(id).into())));
        download::judge_all(ids, routes, Some(env.bgp), |id, in_rib| {
            for (test, witnesses) in tests.iter().zip(&mut self.witnesses) {
                witnesses.set(id, in_rib.is_some() && test.is_met_by(routes.prefix(id).into()));
            }
        });
        let met_locally =
            *self.met_locally.get_or_insert_with(|| {
                bits(tests.iter().map(|test| {
                    env.settings.local_routes.iter().any(|it| test.is_met_by(it.prefix))
                }))
            });
        let holding = met_locally | bits(self.witnesses.iter().map(|it| !it.is_empty()));
        std::mem::replace(&mut self.holding, holding) != holding
    }
}

fn bits(truths: impl Iterator<Item = bool>) -> u64 {
    truths.enumerate().map(|(at, truth)| u64::from(truth) << at).sum()
}
