//! What the other processes say to the active speaker, and what it says to the RIB.

use anyhow::ensure;
use bgp_speaker::{FromRib, Input, ToRib};
use ipc::speaker::{Reply, Request};
use ipc::{ClientId, Event, rib};
use oper::nsr::{NsrState, NsrStatus};

use super::Active;
use crate::Stop;

/// Questions answered in one turn, so that `show` cannot keep the peers waiting.
const SHOWS_PER_TURN: usize = 1;

impl Active {
    /// Returns whether anything was heard.
    pub(super) fn hear_links(&mut self) -> anyhow::Result<bool> {
        let mut heard = self.hear_roles()?;
        while let Some(event) = self.host.partner.try_recv() {
            heard = true;
            if matches!(event, Event::Disconnected) {
                self.dismiss_standby("it has stopped");
            }
        }
        while let Some(event) = self.rib.try_recv() {
            heard = true;
            self.hear_rib(event);
        }
        let mut shows = 0;
        while shows < SHOWS_PER_TURN
            && let Some((client, request)) = self.host.server.try_recv()
        {
            heard = true;
            shows += usize::from(matches!(request, Request::Show(_)));
            self.serve(client, request);
        }
        if let Some(stop) = self.host.stop_requested() {
            heard = true;
            self.stop(stop);
        }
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
        let reply = match request {
            Request::Follow(speaker) => return self.note_applicant(client, speaker),
            Request::Progress { held, applied } => {
                return self.note_progress(client, held, applied);
            }
            Request::Show(query) => crate::answer(&query, &self.replica.engine, self.clock.now()),
            Request::NsrStatus => Reply::Nsr(self.nsr_status()),
            Request::Switchover => match self.nsr_status().state {
                NsrState::Ready => {
                    tracing::info!(
                        "%HA-REDCON-5-SWITCHOVER : Handing over to the standby, as requested"
                    );
                    return self.stop(Stop::Process);
                }
                NsrState::Disabled => {
                    Reply::Refused("Switchover disallowed: 'nsr disable' is configured".to_owned())
                }
                NsrState::NoStandby | NsrState::Synchronizing => {
                    Reply::Refused("Switchover disallowed: the standby is not NSR-ready".to_owned())
                }
            },
        };
        self.host.server.send(client, &reply);
    }

    fn nsr_status(&self) -> NsrStatus {
        let (post_it_acknowledged, post_it_applied) =
            self.replication.progress().unwrap_or_default();
        let state = match self.replication.has_standby() {
            _ if !self.wants_nsr() => NsrState::Disabled,
            false => NsrState::NoStandby,
            true if self.replication.is_ready(&self.roles) && self.leaving.is_none() => {
                NsrState::Ready
            }
            true => NsrState::Synchronizing,
        };
        let connections = self.replica.streams.len() as u64;
        NsrStatus {
            state,
            post_it_sent: self.replication.sent,
            post_it_acknowledged,
            post_it_applied,
            connections,
        }
    }

    fn hear_rib(&mut self, event: Event<rib::Reply>) {
        let message = match event {
            Event::Connected => {
                self.rib.send(&rib::Request::Hello { epoch: self.roles.epoch });
                FromRib::Connected
            }
            Event::Message(rib::Reply::RoutesTaken) => FromRib::RoutesTaken,
            Event::Message(rib::Reply::Interfaces(interfaces)) => FromRib::Interfaces(interfaces),
            Event::Message(rib::Reply::LocalRoutes(routes)) => FromRib::LocalRoutes(routes),
            Event::Message(rib::Reply::Gateways(answers)) => FromRib::Gateways(answers),
            // What the RIB last said stands until it is back.
            Event::Disconnected | Event::Message(_) => return,
        };
        self.tell(Input::Rib(message));
    }

    pub(super) fn tell_rib(&mut self, message: ToRib) {
        self.rib.send(&match message {
            ToRib::Routes(changes) => rib::Request::Routes(changes),
            ToRib::TableSent => rib::Request::TableSent,
            ToRib::Converged => rib::Request::Converged,
            ToRib::Track(gateways) => rib::Request::Track(gateways),
            ToRib::Untrack(gateways) => rib::Request::Untrack(gateways),
        });
    }
}
