//! What peers would be told of a small table, worked out by update groups that send nothing.

use bgp_wire::Nlri;

use super::{Export, route_of};
use crate::impact::Changes;
use crate::output::Port;
use crate::settings::Env;
use crate::store::HashKey;
use crate::table::attributes::describe;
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
            for group in &mut export.groups {
                group.evaluate(
                    routes.all().len(),
                    routes,
                    &mut export.shared,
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
        let groups =
            both.each_ref().map(|Self(it)| (it, it.groups.iter().find(|it| it.has_member(member))));
        for id in routes.all().iter() {
            let told = groups.map(|(export, group)| {
                let said = export.said(group?, member, id).map(|(_, via, bytes)| (via, bytes));
                Some(said.collect::<Vec<_>>()).filter(|said| !said.is_empty())
            });
            if told[0] != told[1] {
                changes.note(routes.prefix(id).into(), told, |said| {
                    let routes = said
                        .into_iter()
                        .map(|(via, bytes)| describe(&route_of(routes.family, via, bytes)));
                    routes.collect::<Vec<_>>().join("; ")
                });
            }
        }
    }
}
