//! Feeding the standby: its snapshot, then the post-its. [`Replication`] decides; this acts.
//!
//! [`Replication`]: crate::replication::Replication

use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::Instant;

use bytes::Bytes;
use ipc::ClientId;
use ipc::roles::SpeakerId;
use ipc::speaker::Reply;

use super::Active;
use crate::journal::PostIt;
use crate::snapshot;

/// The link to the standby.
#[derive(Default)]
pub(super) struct Follower {
    /// It stays after a dismissal, until the roles allow us to tell the standby to start over.
    client: Option<ClientId>,
    snapshot: Option<Receiver<Bytes>>,
    /// A standby that waits to be admitted.
    applicant: Option<(ClientId, SpeakerId)>,
    was_ready: bool,
    pub next_proposal: Option<Instant>,
}

impl Follower {
    pub fn needs_tending(&self) -> bool {
        self.snapshot.is_some()
    }
}

impl Active {
    /// Seals the journal so far, and the segments read so far, under a post-it.
    pub(super) fn post(&mut self) {
        let has_segments = self.gate.as_ref().is_some_and(|gate| gate.has_uncovered());
        if self.journal.is_empty() && !has_segments && !self.replication.needs_post_it() {
            return;
        }
        let number = self.replication.post(std::mem::take(&mut self.work), Instant::now());
        if let Some(gate) = &mut self.gate {
            gate.cover(number);
        }
        let entries = std::mem::take(&mut self.journal);
        if self.replication.has_standby() {
            let post_it =
                PostIt { entries, time: self.clock.now(), checksum: self.replica.checksum() };
            match ipc::encode(&post_it) {
                Ok(entries) => self
                    .send_to_standby(&Reply::Journal { post_it: number, entries: entries.into() }),
                Err(error) => self.dismiss_standby(&error.to_string()),
            }
        }
    }

    pub(super) fn release_segments(&mut self) -> std::io::Result<()> {
        let cleared = self.replication.cleared(&self.roles);
        self.gate.as_mut().map_or(Ok(()), |gate| gate.release(cleared))
    }

    pub(super) fn note_applicant(&mut self, client: ClientId, speaker: SpeakerId) {
        self.dismiss_standby("it has started over");
        self.follower.applicant = Some((client, speaker));
        if !self.wants_nsr() {
            self.host
                .server
                .send(client, &Reply::Refused("'nsr disable' is configured".to_owned()));
        }
    }

    pub(super) fn note_progress(&mut self, client: ClientId, held: u64, applied: u64) {
        if self.follower.client == Some(client) {
            self.replication.note_progress(held, applied, Instant::now());
        }
    }

    /// Call it only when all that the standby has said has been heard.
    pub(super) fn give_up_on_late_standby(&mut self) -> bool {
        let is_late =
            self.replication.deadline().is_some_and(|deadline| deadline <= Instant::now());
        if is_late {
            self.dismiss_standby("it is too slow");
        }
        is_late
    }

    pub(super) fn dismiss_standby(&mut self, why: &str) {
        if self.replication.has_standby() && self.leaving.is_none() {
            tracing::warn!("%ROUTING-BGP-4-NSR_STATE_CHANGE : Going on without the standby: {why}");
        }
        self.replication.dismiss();
        self.follower.snapshot = None;
    }

    /// Call it right after a post-it.
    pub(super) fn tend_standby(&mut self) -> anyhow::Result<()> {
        self.release_segments()?;
        if !self.replication.has_standby() && !self.replication.is_bound(&self.roles) {
            // Any sooner, and the end of its session would make the standby take over.
            if let Some(dismissed) = self.follower.client.take() {
                self.host.server.reset(dismissed);
            }
            self.admit_applicant()?;
        }
        self.forward_snapshot();
        let change = self.replication.role_change(&self.roles);
        self.follower.next_proposal = change.map(|change| self.host.propose(change));

        let is_ready = self.replication.is_ready(&self.roles);
        if !std::mem::replace(&mut self.follower.was_ready, is_ready) && is_ready {
            tracing::info!("%ROUTING-BGP-5-NSR_STATE_CHANGE : Changed state to NSR-Ready");
        }
        Ok(())
    }

    fn admit_applicant(&mut self) -> std::io::Result<()> {
        let may_admit = self.gate.is_some() && self.wants_nsr() && self.leaving.is_none();
        if let Some((client, speaker)) = self.follower.applicant.take_if(|_| may_admit) {
            self.follower.client = Some(client);
            self.follower.snapshot = Some(snapshot::take(&self.replica)?);
            self.replication.admit(speaker, Instant::now());
            self.send_to_standby(&Reply::Admitted { after_post_it: self.replication.sent });
        }
        Ok(())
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
        if !self.follower.client.is_some_and(|client| self.host.server.send(client, message)) {
            self.dismiss_standby("its link has failed");
        }
    }
}
