//! What peers would be told of a small table, worked out by update groups that send nothing.

use bgp_wire::{Attributes, Nlri};

use super::Export;
use super::adverts::Adverts;
use super::rules::Via;
use crate::impact::Changes;
use crate::output::Port;
use crate::settings::Env;
use crate::store::HashKey;
use crate::table::attributes::describe;
use crate::table::originate::no_next_hop;
use crate::table::prefixes::PrefixId;
use crate::table::routes::Routes;
use crate::table::source::{Peer, SourceId};

pub(crate) struct Preview(Export);

impl Preview {
    pub fn new<N: Nlri>(
        peers: &[(SourceId, Peer)],
        routes: &Routes<N>,
        env: Option<Env<'_>>,
    ) -> Self {
        let mut export = Export::new(HashKey(0));
        if let Some(env) = env {
            peers.iter().for_each(|&(id, peer)| export.join(id, peer, routes, env));
            let Export { groups, store, defaults, .. } = &mut export;
            for group in groups {
                group.evaluate(
                    routes.all().len(),
                    routes,
                    defaults,
                    store,
                    env,
                    &mut Port::default(),
                );
            }
        }
        Self(export)
    }

    /// `routes` has the prefixes of both tables.
    pub fn compare<N: Nlri>(
        both: &[Self; 2],
        member: SourceId,
        routes: &Routes<N>,
        changes: &mut Changes,
    ) {
        let adverts = both.each_ref().map(|preview| preview.adverts_for(member));
        for id in routes.all().iter() {
            let told = [0, 1].map(|at| both[at].told(adverts[at]?, member, id));
            if told[0] != told[1] {
                changes.note(routes.prefix(id).into(), told, |(via, bytes)| {
                    let next_hop = match via {
                        Via::Ourselves => no_next_hop(N::FAMILY),
                        Via::Address(address) => address,
                    };
                    describe(&rpl::Route::new(Attributes::from_encoded(bytes), next_hop))
                });
            }
        }
    }

    fn adverts_for(&self, member: SourceId) -> Option<&Adverts> {
        let mut groups = self.0.groups.iter();
        let group =
            groups.find(|group| group.subgroups.iter().any(|it| it.members.contains_key(&member)));
        Some(&group?.adverts)
    }

    fn told(&self, adverts: &Adverts, member: SourceId, id: PrefixId) -> Option<(Via, &[u8])> {
        let advert = adverts.get(id);
        let set = advert.attributes.filter(|_| advert.source != Some(member))?;
        Some((*self.0.store.header(set), self.0.store.bytes(set)))
    }
}
