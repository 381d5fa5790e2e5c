//! An order's way through a member: admitted, put in the log, and obeyed.

use ipc::sysdb::{Answer, Change, CommitRecord, Order, Refusal, Reply, Ticket, random_id};

use super::{Io, Member};
use crate::state::Command;

impl<I: Io> Member<I> {
    pub(super) fn propose_order(
        &mut self,
        client: I::Client,
        ticket: Ticket,
        order: Order,
    ) -> anyhow::Result<()> {
        if let Some(session) = order.holder() {
            self.hold_timer.heard(session, client);
        }
        let term = self.raft.raft.term;
        if let Err(refusal) = self.admit(ticket, &order) {
            self.io.reply(client, &Reply::Answer(ticket, Answer::Outcome(Err(refusal))));
        } else if self.audience.awaits_commit(ticket, term)
            || self.propose(&Command::Order(ticket, order))?
        {
            self.audience.await_commit(client, ticket, term);
        }
        Ok(())
    }

    /// A repeat is never refused for lack of room, since its first try may yet take effect.
    fn admit(&self, ticket: Ticket, order: &Order) -> Result<(), Refusal> {
        order.check_size()?;
        let is_repeat = || {
            let logged = self.raft.store().entries.iter().map(|it| ipc::decode(&it.command));
            self.state.has_obeyed(ticket)
                || logged.flatten().any(|it| matches!(it, Command::Order(it, _) if it == ticket))
        };
        match order.text_size() {
            Some(size) if !self.io.has_room(size) && !is_repeat() => Err(Refusal::DiskFull),
            _ => Ok(()),
        }
    }

    pub(super) fn end_stale_hold(&mut self, now: std::time::Instant) -> anyhow::Result<()> {
        if let Some(order) = self.hold_timer.tick(self.state.hold.as_ref(), now, &mut self.io) {
            self.propose(&Command::Order(random_id(), order))?;
        }
        Ok(())
    }

    pub(super) fn obey(&mut self, ticket: Ticket, order: Order) {
        let before = self.state.last_commit();
        let outcome = self.state.obey(ticket, order);
        if let Some(new) = self.state.history.back().filter(|it| it.record.id != before) {
            self.watchers.announce(Change::Running(self.state.running()), &mut self.io);
            if self.leads() {
                log_commit(&new.record);
            }
        }
        self.audience.settle_commit(ticket, outcome, &mut self.io);
    }
}

fn log_commit(record: &CommitRecord) {
    tracing::info!(
        "%MGBL-CONFIG-6-DB_COMMIT : Configuration committed by user '{}' ({}). Use 'show \
         configuration commit changes {}' to view the changes.",
        record.info.user.escape_debug(),
        record.info.client.escape_debug(),
        record.number()
    );
}
