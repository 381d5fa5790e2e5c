//! A table's share of the answers about the speaker as a whole.

use bgp_wire::Nlri;
use oper::speaker::{NextHop, TableSize, UpdateGroup};

use super::Table;
use super::gateways::Tracked;
use crate::settings::Env;

impl<N: Nlri> Table<N> {
    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn size(&self, env: Env<'_>) -> TableSize {
        let info = self.info(env);
        TableSize {
            family: self.family(),
            table_version: info.table_version,
            prefixes: info.prefixes,
            paths: info.paths,
            attribute_sets: self.routes.attributes.sets.len() as u64,
            next_hops: self.gateways().count() as u64,
            update_groups: self.update_groups(env).len() as u64,
        }
    }

    pub fn update_groups(&self, env: Env<'_>) -> Vec<UpdateGroup> {
        self.export.describe_groups(env)
    }

    pub fn next_hops(&self, env: Env<'_>) -> Vec<NextHop> {
        let interfaces = || env.settings.interfaces.iter();
        let describe = |tracked: &Tracked| {
            let (address, scope) = (tracked.gateway.address, tracked.gateway.scope);
            let link = interfaces().find(|it| Some(it.index) == scope);
            NextHop {
                address,
                interface: link.map(|it| it.name.clone()),
                reachable: tracked.reachability.map(|_| tracked.metric().is_some()),
                connected: link.is_some() || interfaces().any(|it| it.reaches(address)),
                local: interfaces().any(|it| it.has_address(address)),
                metric: tracked.metric(),
                references: tracked.users,
            }
        };
        self.gateways().map(describe).collect()
    }

    /// Our own routes name none.
    fn gateways(&self) -> impl Iterator<Item = &Tracked> {
        self.routes.attributes.gateways.iter().filter(|it| !it.gateway.address.is_unspecified())
    }

    /// Whether all that was read has passed policy and selection, and has gone to the RIB.
    pub fn has_digested_all(&self) -> bool {
        self.is_settled() && self.to_revisit.is_empty() && !self.is_dropping_paths()
    }
}
