//! What the other processes say to the active speaker.

use anyhow::ensure;
use bgp_speaker::{FromRib, Input};
use bgp_wire::VrfName;
use ipc::speaker::{Query, Reply, Request};
use ipc::{ClientId, Event, rib};
use oper::clear::Clear;
use oper::debug::DebugChange;

use super::Active;
use crate::Stop;

/// Questions answered in one turn, so that `show` cannot keep the peers waiting.
const SHOWS_PER_TURN: usize = 1;

impl Active {
    /// Returns whether anything was heard.
    pub(super) fn hear_links(&mut self) -> anyhow::Result<bool> {
        let mut heard = self.hear_roles()?;
        // A commit that has just been heard is applied in the next turn, and a `show` must see it.
        let mut shows = if heard { SHOWS_PER_TURN } else { 0 };
        while let Some(event) = self.host.partner.try_recv() {
            heard = true;
            if matches!(event, Event::Disconnected) {
                self.note_partner_lost();
            }
        }
        while !self.is_frozen()
            && let Some(event) = self.rib.try_recv()
        {
            heard = true;
            self.hear_rib(event);
        }
        heard |= self.tend_bfd();
        while shows < SHOWS_PER_TURN
            && let Some((client, request)) = self.host.server.try_recv()
        {
            heard = true;
            shows += usize::from(request.query().is_some());
            self.serve(client, request);
        }
        if let Some(stop) = self.host.stop_requested() {
            heard = true;
            match stop {
                Stop::Process => self.hand_over(None),
                Stop::Router => self.shut_down(),
            }
        }
        let is_isolated = self.replication.is_bound(&self.roles) && !self.replication.has_standby();
        heard |= self.addresses.as_mut().is_some_and(|addresses| addresses.tend(is_isolated));
        self.release_segments()?;
        Ok(heard || self.give_up_on_late_standby())
    }

    fn hear_roles(&mut self) -> anyhow::Result<bool> {
        let heard = self.host.hear_sysdb();
        self.roles = self.host.roles.unwrap_or(self.roles);
        ensure!(
            self.roles.active == Some(self.host.me),
            "another speaker is active since epoch {}",
            self.roles.epoch
        );
        Ok(heard)
    }

    fn serve(&mut self, client: ClientId, request: Request) {
        match request {
            Request::Show(query) => self.show(client, VrfName::DEFAULT, &query),
            Request::ShowIn(vrf, query) => self.show(client, vrf, &query),
            Request::Debug(vrf, change) => {
                let reply = self.change_debug(vrf, change);
                self.host.server.send(client, &reply);
            }
            Request::Clear(vrf, clear) => {
                let reply = self.clear(vrf, clear);
                self.host.server.send(client, &reply);
            }
            Request::NextEvent { taken } => {
                let reply = self.next_event(taken);
                self.host.server.send(client, &reply);
            }
            Request::Monitoring => _ = self.host.server.send(client, &self.describe_monitors()),
            Request::NsrStatus => _ = self.host.server.send(client, &Reply::Nsr(self.nsr_status())),
            Request::Switchover => self.hand_over(Some(client)),
            Request::ForceSwitchover => self.hand_over(None),
            Request::Follow(applicant) => self.note_applicant(client, applicant),
            Request::Progress { held, applied } => self.note_progress(client, held, applied),
            Request::AuditFailed { post_it } => self.note_audit_failure(post_it),
            Request::ResendRoutes if self.is_frozen() => {}
            Request::ResendRoutes => self.tell(Input::Rib(FromRib::Connected)),
        }
    }

    fn show(&mut self, client: ClientId, vrf: VrfName, query: &Query) {
        let mut reply = crate::answer(vrf, query, &self.replica, self.clock.now());
        if let Reply::Process(process) = &mut reply {
            process.performance.timing = Some(self.timing);
        }
        self.host.server.send(client, &reply);
    }

    fn change_debug(&mut self, vrf: VrfName, change: DebugChange) -> Reply {
        if self.is_frozen() {
            return Reply::WrongRole;
        }
        if let Err(reason) = self.replica.engine.check_debug(vrf, &change) {
            return Reply::Refused(reason);
        }
        self.tell(Input::InVrf(vrf, Input::Debug(change).into()));
        Reply::Debug(self.replica.engine.all_debug_switches())
    }

    fn clear(&mut self, vrf: VrfName, clear: Clear) -> Reply {
        if self.is_frozen() {
            return Reply::WrongRole;
        }
        if let Err(reason) = self.replica.engine.check_clear(vrf, &clear) {
            return Reply::Refused(reason);
        }
        if clear == Clear::PerformanceStatistics {
            self.timing = Default::default();
        }
        self.tell(Input::InVrf(vrf, Input::Clear(clear).into()));
        Reply::Cleared
    }

    fn hear_rib(&mut self, event: Event<rib::Reply>) {
        let message = match event {
            Event::Connected => Some(FromRib::Connected),
            Event::Message(reply) => for_engine(reply),
            // What the RIB last said stands until it is back.
            Event::Disconnected => None,
        };
        let Some(message) = message else { return };
        let are_interfaces_new = matches!(message, FromRib::Interfaces(_));
        self.tell(Input::Rib(message));
        if are_interfaces_new {
            self.follow_settings();
        }
    }
}

/// `None` for the answer to a question, which the engine never asks.
fn for_engine(reply: rib::Reply) -> Option<FromRib> {
    Some(match reply {
        rib::Reply::RoutesTaken => FromRib::RoutesTaken,
        rib::Reply::Forwarding => FromRib::Forwarding,
        rib::Reply::InheritedLabels(labels) => FromRib::InheritedLabels(labels),
        rib::Reply::DataPlane(data_plane) => FromRib::DataPlane(data_plane),
        rib::Reply::Interfaces(interfaces) => FromRib::Interfaces(interfaces),
        rib::Reply::LocalRoutes(routes) => FromRib::LocalRoutes(routes),
        rib::Reply::LocalChanges(changes) => FromRib::LocalChanges(changes),
        rib::Reply::Confirmed(fence) => FromRib::Confirmed(fence),
        rib::Reply::Gateways(answers) => FromRib::Gateways(answers),
        rib::Reply::InVrf(vrf, reply) => FromRib::InVrf(vrf, for_engine(*reply)?.into()),
        _ => return None,
    })
}
