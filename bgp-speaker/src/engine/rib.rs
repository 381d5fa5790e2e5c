//! The engine's side of its session with the RIB.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Engine;
use super::tables::{all_tables, each_table, with_table};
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

    pub(super) fn hear_from_rib(&mut self, message: &FromRib) {
        match message {
            FromRib::Connected => {
                self.rib.stage = Stage::SendingTable;
                self.rib.credit = WINDOW;
                each_table!(&mut self.tables, |table| table.restart_download());
            }
            FromRib::RoutesTaken => self.rib.credit = WINDOW.min(self.rib.credit + 1),
            FromRib::Forwarding => self.sessions.recovery.has_inherited_routes = true,
            FromRib::Interfaces(interfaces) => {
                self.rib.has_interfaces = true;
                if *self.settings.interfaces != **interfaces {
                    self.settings.interfaces = interfaces.clone().into();
                    self.sessions.note_lost_links(&self.settings);
                    self.follow_settings();
                }
            }
            FromRib::LocalRoutes(routes) => {
                let changed = self.settings.local_routes.replace(routes);
                each_table!(&mut self.tables, |table| table.follow_local(&changed, &self.settings));
            }
            FromRib::LocalChanges(changes) => {
                let changed = self.settings.local_routes.change(changes);
                each_table!(&mut self.tables, |table| table.follow_local(&changed, &self.settings));
            }
            FromRib::Confirmed(fence) => {
                with_table!(&mut self.tables, fence.family, |table| table.confirm(fence.number));
            }
            FromRib::Gateways(answers) => {
                each_table!(&mut self.tables, |table| table
                    .learn_gateways(answers, &mut self.port));
            }
        }
    }

    /// Tables share the RIB's watch over a gateway, which ends when the last of them lets go.
    pub(super) fn report_gateways(&mut self) {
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

    /// Sends the RIB a slice of each table. Returns whether there was anything to do.
    pub(super) fn feed_rib(&mut self) -> bool {
        let mut busy = false;
        each_table!(&mut self.tables, |table| {
            table.report_abandoned(&mut self.port);
            if self.rib.credit > 0
                && let Some(batch) = table.download(&self.settings)
            {
                busy = true;
                if !batch.is_empty() {
                    self.rib.credit -= 1;
                    self.port.tell_rib(ToRib::Routes(batch));
                }
            }
            table.ask_confirmation(&mut self.port);
        });
        if self.rib.stage == Stage::SendingTable
            && all_tables!(&self.tables, |it| it.has_sent_table())
        {
            self.rib.stage = Stage::Converging;
            self.port.tell_rib(ToRib::TableSent);
        }
        if self.rib.stage == Stage::Converging && self.rib.has_converged {
            self.rib.stage = Stage::Steady;
            self.port.tell_rib(ToRib::Converged);
        }
        busy
    }

    pub(super) fn check_convergence(&mut self) {
        if self.rib.has_converged {
            return;
        }
        self.rib.has_converged = self.port.now >= CONVERGENCE_LIMIT
            || (self.rib.has_interfaces
                && all_tables!(&self.tables, |table| table.is_settled())
                && self.sessions.have_heard_tables());
        self.port.alarm.ring_by(self.port.now + CONVERGENCE_CHECK_INTERVAL);
    }
}
