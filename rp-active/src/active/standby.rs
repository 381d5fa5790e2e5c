//! Feeding the standby: its snapshot, then the post-its. [`Replication`] decides; this acts.
//!
//! [`Replication`]: crate::replication::Replication

use std::io;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use ipc::ClientId;
use ipc::speaker::{Applicant, Reply};
use oper::nsr::{NsrAlarm, NsrState, NsrStatistics, NsrStatus};

use super::Active;
use crate::host::PARTNER_TIMEOUT;
use crate::journal::PostIt;
use crate::{Host, snapshot, unix_ms};

const MAX_ALARMS: usize = 16;

/// The link to the standby.
#[derive(Default)]
pub(super) struct Follower {
    /// It stays after a dismissal, until the roles allow us to tell the standby to start over.
    client: Option<ClientId>,
    snapshot: Option<Receiver<Bytes>>,
    /// A standby that waits to be admitted.
    applicant: Option<(ClientId, Applicant)>,
    was_ready: bool,
    last_freeze_check: Option<Instant>,
    statistics: NsrStatistics,
    alarms: Vec<NsrAlarm>,
    pub next_proposal: Option<Instant>,
}

impl Follower {
    pub fn needs_tending(&self) -> bool {
        self.snapshot.is_some()
    }

    /// Returns whether the link is still there.
    pub fn send(&self, host: &mut Host, message: &Reply) -> bool {
        self.client.is_some_and(|client| host.server.send(client, message))
    }
}

impl Active {
    /// Seals the journal so far, and the segments read so far, under a post-it.
    pub(super) fn post(&mut self) {
        let has_segments = self.gate.as_ref().is_some_and(|gate| gate.has_uncovered());
        if !self.journal.is_empty() || has_segments || self.replication.needs_post_it() {
            self.post_with_checksum(Some(self.replica.checksum()));
        }
    }

    pub(super) fn post_with_checksum(&mut self, checksum: Option<u64>) {
        let number = self.replication.post(std::mem::take(&mut self.work), Instant::now());
        if let Some(gate) = &mut self.gate {
            gate.cover(number);
        }
        let entries = std::mem::take(&mut self.journal);
        if self.replication.has_standby() {
            match ipc::encode(&PostIt { entries, time: self.clock.now(), checksum }) {
                Ok(entries) => {
                    self.follower.statistics.journal_bytes += entries.len() as u64;
                    self.send_to_standby(&Reply::Journal {
                        post_it: number,
                        entries: entries.into(),
                    });
                }
                Err(error) => self.dismiss_standby(&error.to_string()),
            }
        }
    }

    pub(super) fn release_segments(&mut self) -> io::Result<()> {
        let cleared = self.replication.cleared(&self.roles);
        self.gate.as_mut().map_or(Ok(()), |gate| gate.release(cleared))
    }

    pub(super) fn note_applicant(&mut self, client: ClientId, applicant: Applicant) {
        self.dismiss_standby("it has started over");
        self.follower.applicant = Some((client, applicant));
        if matches!(self.nsr_state(), NsrState::Disabled | NsrState::OtherBuild) {
            self.host.server.send(client, &Reply::Deferred);
        }
    }

    pub(super) fn note_progress(&mut self, client: ClientId, held: u64, applied: u64) {
        if self.follower.client == Some(client) {
            self.replication.note_progress(held, applied, Instant::now());
        }
    }

    pub(super) fn note_audit_failure(&mut self, post_it: u64) {
        self.follower.statistics.audit_failures += 1;
        self.dismiss_standby(&format!("its checksum differs at post-it {post_it}"));
    }

    pub(super) fn note_partner_lost(&mut self) {
        self.dismiss_standby("it has stopped");
        // The applicant may be the partner's successor already, so it is asked to say so again.
        if let Some((client, _)) = self.follower.applicant.take() {
            self.host.server.reset(client);
        }
    }

    /// Call it only when all that the standby has said has been heard.
    pub(super) fn give_up_on_late_standby(&mut self) -> bool {
        let is_late =
            self.replication.deadline().is_some_and(|deadline| deadline <= Instant::now());
        if is_late {
            self.dismiss_standby("it is too slow");
        }
        let is_check_due = self.next_freeze_check().is_some_and(|at| at <= Instant::now());
        is_late || (is_check_due && self.give_up_on_frozen_standby())
    }

    /// On one host, a standby that keeps a post-it waiting is looked at, in place of heartbeats.
    pub(super) fn next_freeze_check(&self) -> Option<Instant> {
        let awaited = self.replication.awaited_since().filter(|_| !self.host.is_distributed());
        Some(awaited?.max(self.follower.last_freeze_check.or(awaited)?) + PARTNER_TIMEOUT)
    }

    pub(super) fn give_up_on_frozen_standby(&mut self) -> bool {
        self.follower.last_freeze_check = Some(Instant::now());
        let standby = self.replication.standby().filter(|_| !self.host.is_distributed());
        let is_frozen = standby.is_some_and(|it| it.process.is_stopped());
        if is_frozen {
            self.dismiss_standby("it has stopped");
        }
        is_frozen
    }

    pub(super) fn dismiss_standby(&mut self, why: &str) {
        let is_shutting_down = matches!(self.departure, Some(super::Departure::Shutdown { .. }));
        if self.replication.has_standby() && !is_shutting_down {
            let reason = format!("Going on without the standby: {why}");
            tracing::warn!("%ROUTING-BGP-4-NSR_STATE_CHANGE : {reason}");
            let Follower { statistics, alarms, .. } = &mut self.follower;
            statistics.standbys_lost += 1;
            alarms.truncate(MAX_ALARMS - 1);
            alarms.push(NsrAlarm { raised_unix_ms: unix_ms(), reason });
        }
        self.replication.dismiss();
        self.follower.snapshot = None;
    }

    /// Call it right after a post-it.
    pub(super) fn tend_standby(&mut self) -> io::Result<()> {
        self.release_segments()?;
        if !self.replication.has_standby() && !self.replication.is_bound(&self.roles) {
            // Any sooner, and the end of its session would make the standby take over.
            if let Some(dismissed) = self.follower.client.take() {
                self.host.server.reset(dismissed);
            }
            if self.nsr_state() == NsrState::NoStandby
                && self.gate.is_some()
                && self.departure.is_none()
            {
                self.admit(None);
            }
        }
        self.forward_snapshot();
        let change = self.replication.role_change(&self.roles);
        self.follower.next_proposal = change.map(|change| self.host.propose(change));

        let is_ready = self.nsr_state() == NsrState::Ready;
        if !std::mem::replace(&mut self.follower.was_ready, is_ready) && is_ready {
            tracing::info!("%ROUTING-BGP-5-NSR_STATE_CHANGE : Changed state to NSR-Ready");
        }
        if is_ready || !self.wants_nsr() {
            self.follower.alarms.clear();
        }
        Ok(())
    }

    /// Another build may compute other bytes from the same journal, so it gets only a snapshot,
    /// and nothing may change from now on. It has `patience` to load it.
    pub(super) fn admit_for_upgrade(&mut self, patience: Duration) {
        self.admit(Some(patience));
    }

    fn admit(&mut self, frozen_for: Option<Duration>) {
        let Some((client, Applicant { speaker, .. })) = self.follower.applicant.take() else {
            return;
        };
        self.follower.client = Some(client);
        self.follower.statistics.snapshots += 1;
        self.replication.admit(speaker, frozen_for, Instant::now());
        match snapshot::take(&self.replica) {
            Ok(pieces) => self.follower.snapshot = Some(pieces),
            Err(error) => {
                return self.dismiss_standby(&format!("its snapshot could not be made: {error}"));
            }
        }
        self.send_to_standby(&Reply::Admitted {
            after_post_it: self.replication.sent,
            time_ms: self.clock.now().0,
        });
    }

    fn forward_snapshot(&mut self) {
        while let Some(pieces) = &self.follower.snapshot {
            match pieces.try_recv() {
                Ok(piece) => {
                    self.follower.snapshot.take_if(|_| piece.is_empty());
                    self.send_to_standby(&Reply::Snapshot(piece));
                }
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => {
                    self.dismiss_standby("its snapshot could not be made")
                }
            }
        }
    }

    fn send_to_standby(&mut self, message: &Reply) {
        if !self.follower.send(&mut self.host, message) {
            self.dismiss_standby("its link has failed");
        }
    }

    pub(super) fn nsr_state(&self) -> NsrState {
        let is_other_build =
            self.follower.applicant.is_some_and(|(_, it)| it.build != self.host.build);
        match self.replication.has_standby() {
            _ if !self.wants_nsr() => NsrState::Disabled,
            true if self.replication.is_ready(&self.roles) && self.departure.is_none() => {
                NsrState::Ready
            }
            true => NsrState::Synchronizing,
            false if is_other_build && !self.replication.is_bound(&self.roles) => {
                NsrState::OtherBuild
            }
            false => NsrState::NoStandby,
        }
    }

    pub(super) fn nsr_status(&self) -> NsrStatus {
        let (post_it_acknowledged, post_it_applied) =
            self.replication.progress().unwrap_or_default();
        let delays = self.replication.delays;
        NsrStatus {
            configured: self.wants_nsr(),
            state: self.nsr_state(),
            post_it_sent: self.replication.sent,
            post_it_acknowledged,
            post_it_applied,
            lag_us: self.replication.lag().as_micros() as u64,
            connections: self.replica.streams.len() as u64,
            statistics: NsrStatistics {
                post_it_delay_mean_us: delays.mean().as_micros() as u64,
                post_it_delay_max_us: delays.max.as_micros() as u64,
                ..self.follower.statistics
            },
            alarms: self.follower.alarms.clone(),
            switchovers: self.replica.switchovers.iter().copied().collect(),
        }
    }
}
