//! `clear bgp`.

use bgp_wire::{Family, VrfName};
use config::NeighborId;
use oper::clear::{Clear, Reset, Which};
use oper::debug::Flow;
use rpl::AttachPoint;

use super::tables::{each_table, with_table};
use super::{Engine, Instance};
use crate::ConnectionId;
use crate::settings::Env;

impl Engine {
    /// Refuses, in words for the operator, what would clear nothing.
    pub fn check_clear(&self, vrf: VrfName, clear: &Clear) -> Result<(), String> {
        match clear {
            _ if self.config().is_none() => Err("BGP instance 'default' not active".into()),
            _ if self.view_in(vrf, self.now()).is_none() => Err(format!("VRF {vrf} not found")),
            Clear::Neighbors { which, family, .. }
                if self.chosen(vrf, which, *family).is_empty() =>
            {
                let place = family.map(|family| format!(" in {family}")).unwrap_or_default();
                Err(match which {
                    Which::Named(name) => format!("Neighbor {name} not found{place}"),
                    _ => format!("No such neighbor{place}"),
                })
            }
            &Clear::RpkiServer(Some(address)) if !self.rpki.has_cache(address) => {
                Err(format!("RPKI server {address} not found"))
            }
            Clear::Flaps { policy: Some(call), .. } => self
                .default
                .settings
                .compile(call, AttachPoint::ClearPolicy)
                .map(drop)
                .map_err(|it| it.with_quote()),
            _ => Ok(()),
        }
    }

    pub(super) fn clear(&mut self, vrf: VrfName, clear: &Clear) {
        match clear {
            Clear::PerformanceStatistics => self.in_vrf(vrf, Instance::clear_statistics),
            &Clear::RpkiServer(only) => {
                self.rpki.clear(only, &self.default.settings, &mut self.default.port)
            }
            &Clear::Flaps { what, family, prefix, ref policy } => self.in_vrf(vrf, |it| {
                let policy =
                    policy.as_ref().map(|call| it.settings.compile(call, AttachPoint::ClearPolicy));
                let Ok(policy) = policy.transpose() else { return };
                each_table!(&mut it.tables, |table| {
                    if family.is_none_or(|only| only.table() == table.family()) {
                        table.forget_flaps(what, prefix, policy.as_deref().zip(it.settings.bgp()));
                    }
                });
            }),
            Clear::Neighbors { which, family, reset } => {
                let chosen = self.chosen(vrf, which, *family);
                self.in_vrf(vrf, |it| it.clear_neighbors(&chosen, *family, reset));
            }
        }
    }

    fn chosen(&self, vrf: VrfName, which: &Which, family: Option<Family>) -> Vec<NeighborId> {
        let Some(view) = self.view_in(vrf, self.now()) else { return Vec::new() };
        let is_chosen = |&who: &NeighborId| {
            let Some(neighbor) = view.neighbor(who) else {
                return false;
            };
            family.is_none_or(|family| neighbor.families.iter().any(|it| it.family == family))
                && match which {
                    Which::All | Which::Named(_) => true,
                    Which::InAs(asn) => neighbor.remote_as == *asn,
                    Which::External => neighbor.remote_as != neighbor.local_as,
                }
        };
        match which {
            Which::Named(name) => name.parse().into_iter().filter(is_chosen).collect(),
            _ => view.instance.sessions.neighbor_ids().filter(is_chosen).collect(),
        }
    }
}

impl Instance {
    fn clear_neighbors(&mut self, chosen: &[NeighborId], family: Option<Family>, reset: &Reset) {
        let mut families = Vec::new();
        each_table!(&self.tables, |table| families.push(table.family()));
        families.retain(|&it| family.is_none_or(|only| only.table() == it));
        let sessions: Vec<_> =
            chosen.iter().filter_map(|&who| self.sessions.session_of(who)).collect();
        match reset {
            Reset::Hard | Reset::Graceful => self.end_sessions(chosen, *reset == Reset::Graceful),
            Reset::Soft(flows) => {
                for family in families {
                    flows.iter().for_each(|&flow| self.clear_softly(&sessions, family, flow));
                }
            }
            Reset::PrefixFilter => {
                families.into_iter().for_each(|it| self.send_filters(&sessions, it))
            }
        }
    }

    fn end_sessions(&mut self, chosen: &[NeighborId], gracefully: bool) {
        chosen.iter().for_each(|&who| self.sessions.clear(who, gracefully, &mut self.port));
        self.sessions.reconfigure(&self.settings, &mut self.port);
    }

    fn clear_softly(&mut self, sessions: &[ConnectionId], family: Family, flow: Flow) {
        let mut outlet = self.sessions.outlet(&mut self.port);
        with_table!(&mut self.tables, family, |table| match flow {
            Flow::In => sessions.iter().for_each(|&id| table.import_again(id, &mut outlet)),
            Flow::Out => table.refresh(sessions, &mut outlet),
        })
    }

    fn send_filters(&mut self, sessions: &[ConnectionId], family: Family) {
        let Some(env) = Env::of(&self.settings) else { return };
        let mut outlet = self.sessions.outlet(&mut self.port);
        for &id in sessions {
            with_table!(&self.tables, family, |table| table.filter_again(id, env, &mut outlet));
        }
    }
}
