//! Import's part in validation. See [`crate::table::validation`].

use bgp_wire::{Nlri, Validity};
use smallvec::SmallVec;

use super::Import;
use crate::ConnectionId;
use crate::settings::Env;
use crate::table::Table;
use crate::table::prefixes::PrefixId;
use crate::table::routes::{Routes, Versions};
use crate::table::validation::Validator;

impl Import {
    pub fn validator(&self) -> Option<Validator> {
        self.rules.validator
    }

    /// Judges the prefixes in batches of equal validity.
    #[inline]
    pub(super) fn validate_and_judge<N: Nlri, T: Copy>(
        &self,
        mut route: rpl::Route,
        prefixes: impl Iterator<Item = (T, N)>,
        routes: &mut Routes<N>,
        env: Env<'_>,
        mut store: impl FnMut(&mut Routes<N>, T, N, Versions),
    ) {
        let Some((validator, records)) = self.rules.validator.zip(env.settings.rpki.as_ref())
        else {
            // A kept copy has the validity that it was last given, on which a trial goes.
            if self.rules.validator.is_none() {
                route.validity = Validity::default();
            }
            return self.judge(route, prefixes, routes, env, store);
        };
        let claim = validator.claim(&route.attributes, records);
        let mut checked: SmallVec<[_; 16]> =
            prefixes.map(|it| (claim.validity(it.1.into(), records), it)).collect();
        checked.sort_by_key(|(validity, _)| validity.origin());
        for batch in checked.chunk_by(|a, b| a.0 == b.0) {
            let route = rpl::Route { validity: batch[0].0, ..route.clone() };
            self.judge(route, batch.iter().map(|&(_, it)| it), routes, env, &mut store);
        }
    }
}

impl<N: Nlri> Table<N> {
    /// From the copy, which is always kept of a route that is checked (RFC 9324).
    pub(in crate::table) fn import_prefix_again(&mut self, connection: ConnectionId, id: PrefixId) {
        if let Some(import) = self.imports.get_mut(&connection) {
            self.to_revisit.extend((!import.is_outdated()).then_some(connection));
            import.outdated.insert(id);
        }
    }
}
