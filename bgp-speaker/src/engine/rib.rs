//! The engine's side of its session with the RIB.

use std::collections::BTreeMap;
use std::time::Duration;

use bgp_wire::VrfName;
use ipnet::IpNet;
use oper::Interface;
use serde::{Deserialize, Serialize};

use super::tables::{all_tables, each_table, with_table};
use super::{Engine, Instance};
use crate::local_routes::LocalRoutes;
use crate::{FromRib, Time, ToRib};

/// Batches of routes that may be under way.
const WINDOW: u8 = 8;
/// After a cold start, how long a neighbour that stays away may keep old routes in the FIB.
const CONVERGENCE_LIMIT: Time = Time(120_000);
const CONVERGENCE_CHECK_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct RibSession {
    stage: Stage,
    /// Batches that may still be sent.
    credit: u8,
    has_interfaces: bool,
    /// All neighbours have sent their tables since the cold start. It stays so.
    has_converged: bool,
    /// It alternates, so that a full table in the default VRF holds up no other.
    are_vrfs_first: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Stage {
    #[default]
    Down,
    SendingTable,
    Converging,
    Steady,
}

impl Engine {
    pub fn knows_interfaces(&self) -> bool {
        self.rib.has_interfaces
    }

    pub(super) fn hear_from_rib(&mut self, vrf: VrfName, message: &FromRib) {
        match message {
            FromRib::InVrf(vrf, message) => self.hear_from_rib(*vrf, message),
            FromRib::Connected => {
                self.rib.stage = Stage::SendingTable;
                self.rib.credit = WINDOW;
                self.flowspecs.owes_rib = true;
                self.labels.restart_download();
                self.in_each_vrf(|it| {
                    each_table!(&mut it.tables, |table| table.restart_download())
                });
            }
            FromRib::RoutesTaken => self.rib.credit = WINDOW.min(self.rib.credit + 1),
            FromRib::Forwarding => {
                self.in_each_vrf(|it| it.sessions.recovery.has_inherited_routes = true)
            }
            FromRib::DataPlane(data_plane) => self.in_each_vrf(|it| {
                if std::mem::replace(&mut it.settings.data_plane, *data_plane) != *data_plane {
                    it.follow_settings();
                }
            }),
            FromRib::InheritedLabels(_) if self.rib.has_converged => {}
            FromRib::InheritedLabels(all) => {
                self.change_labels(|labels, _| labels.set_inherited(all))
            }
            FromRib::Interfaces(interfaces) => self.share_out(interfaces),
            FromRib::LocalRoutes(routes) => {
                self.in_vrf(vrf, |it| it.change_local_routes(|all| all.replace(routes)))
            }
            FromRib::LocalChanges(changes) => {
                self.in_vrf(vrf, |it| it.change_local_routes(|all| all.change(changes)))
            }
            FromRib::Confirmed(fence) => self.in_vrf(vrf, |it| {
                with_table!(&mut it.tables, fence.family, |table| table.confirm(fence.number));
            }),
            FromRib::Gateways(answers) => self.in_vrf(vrf, |it| {
                each_table!(&mut it.tables, |table| table.learn_gateways(answers, &mut it.port));
            }),
        }
    }

    /// Gives each VRF its own.
    fn share_out(&mut self, interfaces: &[Interface]) {
        self.rib.has_interfaces = true;
        let before = std::mem::replace(&mut self.interfaces, interfaces.to_vec());
        let mut by_vrf: BTreeMap<_, _> = before.iter().map(|it| (it.vrf, Vec::new())).collect();
        interfaces.iter().for_each(|it| by_vrf.entry(it.vrf).or_default().push(it.clone()));
        for (vrf, own) in by_vrf {
            self.in_vrf(vrf, |it| {
                if *it.settings.interfaces != *own {
                    it.settings.interfaces = own.into();
                    it.sessions.note_lost_links(&it.settings);
                    it.follow_settings();
                }
            });
        }
    }

    /// Sends the RIB a slice of each table. Returns whether there was anything to do.
    pub(super) fn feed_rib(&mut self) -> bool {
        let Self { default, rib, labels, .. } = self;
        let mut busy = rib.credit > 0 && !labels.has_sent_all();
        if busy {
            rib.credit -= 1;
            default.port.tell_rib(ToRib::Labels(labels.next_batch()));
        }
        rib.are_vrfs_first ^= rib.credit > 0;
        for is_vrfs_turn in [rib.are_vrfs_first, !rib.are_vrfs_first] {
            busy |= match is_vrfs_turn {
                true => self.vrfs.feed_rib(&mut rib.credit, &mut default.port),
                false => default.feed_rib(&mut rib.credit),
            };
        }
        if rib.stage != Stage::Down {
            let is_fresh = rib.has_interfaces && !default.sessions.recovery.has_inherited_routes;
            self.flowspecs.feed_rib(is_fresh || rib.has_converged, &mut default.port);
        }
        let has_sent = |it: &Instance| all_tables!(&it.tables, |table| table.has_sent_table());
        if self.rib.stage == Stage::SendingTable
            && self.labels.has_sent_all()
            && self.instances().all(has_sent)
        {
            self.rib.stage = Stage::Converging;
            self.default.port.tell_rib(ToRib::TableSent);
        }
        if self.rib.stage == Stage::Converging && self.rib.has_converged {
            self.rib.stage = Stage::Steady;
            self.default.port.tell_rib(ToRib::Converged);
        }
        busy
    }

    pub(super) fn check_convergence(&mut self) {
        if self.rib.has_converged {
            return;
        }
        let is_settled = |it: &Instance| {
            all_tables!(&it.tables, |table| table.is_settled()) && it.sessions.have_heard_tables()
        };
        let now = self.now();
        self.rib.has_converged = now >= CONVERGENCE_LIMIT
            || (self.rib.has_interfaces
                && self.labels.has_sent_all()
                && self.instances().all(is_settled));
        if self.rib.has_converged {
            self.change_labels(|labels, _| labels.set_inherited(&[]));
        }
        self.default.port.alarm.ring_by(now + CONVERGENCE_CHECK_INTERVAL);
    }
}

impl Instance {
    fn change_local_routes(&mut self, change: impl FnOnce(&mut LocalRoutes) -> Vec<IpNet>) {
        let changed = change(&mut self.settings.local_routes);
        each_table!(&mut self.tables, |table| table.follow_local(&changed, &self.settings));
    }

    /// Tables share the RIB's watch over a gateway, which ends when the last of them lets go.
    pub(super) fn report_gateways(&mut self) {
        each_table!(&mut self.tables, |table| table.report_abandoned(&mut self.port));
        let (mut came, mut gone) = (Vec::new(), Vec::new());
        each_table!(&mut self.tables, |table| table.report_gateways(&mut came, &mut gone));
        gone.retain(|it| all_tables!(&self.tables, |table| !table.has_gateway(it)));
        if !came.is_empty() {
            self.port.tell_rib(ToRib::Track(came));
        }
        if !gone.is_empty() {
            self.port.tell_rib(ToRib::Untrack(gone));
        }
    }

    /// Takes one from `credit` for each batch. Returns whether there was anything to do.
    pub(super) fn feed_rib(&mut self, credit: &mut u8) -> bool {
        let mut busy = false;
        each_table!(&mut self.tables, |table| {
            if *credit > 0
                && let Some(batch) = table.download(&self.settings)
            {
                busy = true;
                if !batch.is_empty() {
                    *credit -= 1;
                    self.port.tell_rib(ToRib::Routes(batch));
                }
            }
            table.ask_confirmation(&mut self.port);
        });
        busy
    }
}
