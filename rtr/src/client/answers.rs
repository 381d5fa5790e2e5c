//! What a cache says, and what follows from it (RFC 8210 7 and 8).

use std::time::Duration;

use oper::rpki::Session;

use super::timers::Intervals;
use super::{Action, Client, Report, State};
use crate::pdu::{self, Fault, NEWEST_VERSION, Pdu};
use crate::update::Update;

/// Of one cache, where each provider of an ASPA counts, and so does each change on its way.
const MAX_RECORDS: usize = 4_000_000;

impl Client {
    pub(super) fn read(&mut self, bytes: &[u8], now: Duration) {
        self.counters.bytes_read += bytes.len() as u64;
        let mut inbox = std::mem::take(&mut self.link.inbox);
        inbox.extend_from_slice(bytes);
        let mut rest = &inbox[..];
        while !matches!(self.state, State::Idle) {
            match self.read_one(rest, now) {
                Ok(Some(len)) => rest = &rest[len..],
                Ok(None) => return self.link.inbox = rest.to_vec(),
                Err(fault) => {
                    self.actions.extend(fault.report(self.link.version, rest).map(Action::Send));
                    self.session = None;
                    self.fail(fault.to_string(), now);
                }
            }
        }
    }

    /// Returns its length, if a whole one was there.
    fn read_one(&mut self, bytes: &[u8], now: Duration) -> Result<Option<usize>, Fault> {
        let Some(len) = pdu::frame(bytes)? else { return Ok(None) };
        match pdu::decode(&bytes[..len])? {
            (_, Pdu::SerialNotify) => self.link.is_notified = true,
            (version, Pdu::ErrorReport { code, text }) => {
                self.hear_error(version, code, &text, now)
            }
            (version, pdu) => {
                self.agree_on(version)?;
                self.hear(pdu, now)?;
            }
        }
        Ok(Some(len))
    }

    /// A first answer may be in an older version, unless it goes on with a session.
    fn agree_on(&mut self, version: u8) -> Result<(), Fault> {
        let is_open = !self.link.is_agreed && matches!(self.state, State::Asking(None, _));
        if version != self.link.version && !(is_open && version < self.link.version) {
            return Err(Fault::OtherVersion);
        }
        (self.link.version, self.link.is_agreed) = (version, true);
        Ok(())
    }

    fn hear_error(&mut self, version: u8, code: u16, text: &str, now: Duration) {
        if code == pdu::NO_DATA && matches!(self.state, State::Asking(..)) {
            self.link.is_agreed |= version == self.link.version;
            self.note_failure("The cache has no data yet".to_owned(), now);
            return self.enter(State::Unready, now);
        }
        self.session = None;
        if code == pdu::UNSUPPORTED_VERSION {
            let ours = self.link.version;
            self.offer = ours.checked_sub(1).map_or(NEWEST_VERSION, |older| older.min(version));
            return self.fail(format!("The cache does not speak version {ours}"), now);
        }
        // Escaped, so that the cache can neither forge a log line nor steer a terminal.
        self.fail(format!("The cache reports error {code}: {text:?}"), now);
    }

    fn hear(&mut self, pdu: Pdu, now: Duration) -> Result<(), Fault> {
        match (&mut self.state, pdu) {
            (State::Asking(Some(_), _), Pdu::CacheReset) => {
                self.session = None;
                self.ask(now);
            }
            (State::Asking(asked, update), Pdu::CacheResponse { session }) => {
                if asked.is_some_and(|id| id != session) {
                    return Err(Fault::OtherSession);
                }
                let (is_whole_set, update) = (asked.is_none(), std::mem::take(update));
                self.enter(State::Receiving { session, is_whole_set, update }, now);
            }
            (
                State::Receiving { session: id, is_whole_set, update },
                Pdu::EndOfData { session, serial, intervals },
            ) => {
                if session != *id {
                    return Err(Fault::OtherSession);
                }
                let changes_anything =
                    *is_whole_set || !update.is_empty() || self.records.is_none();
                self.merging = changes_anything.then(|| std::mem::take(update));
                self.intervals = intervals.map(Intervals::within_limits).unwrap_or_default();
                self.become_current(
                    Session { version: self.link.version, id: session, serial },
                    now,
                );
            }
            (State::Receiving { update, .. }, record) => {
                gather(update, record, MAX_RECORDS)?;
                self.stamp = now;
            }
            _ => return Err(Fault::OutOfTurn),
        }
        Ok(())
    }

    fn become_current(&mut self, session: Session, now: Duration) {
        if !std::mem::replace(&mut self.link.is_up, true) {
            self.actions.push(Action::Log(Report::Up { version: session.version }));
        }
        (self.session, self.offer, self.pause) = (Some(session), NEWEST_VERSION, Duration::ZERO);
        self.spoken = session.version;
        (self.fresh_at, self.lost_at, self.is_missed) = (now, None, false);
        self.enter(State::Current, now);
    }
}

fn gather(update: &mut Update, record: Pdu, limit: usize) -> Result<(), Fault> {
    match record {
        Pdu::Announce(vrp) => update.announce(vrp),
        Pdu::Withdraw(vrp) => update.withdraw(vrp)?,
        Pdu::Aspa { customer, providers } => update.set_providers(customer, &providers),
        Pdu::Unused => {}
        _ => return Err(Fault::OutOfTurn),
    }
    if update.size() > limit { Err(Fault::TooManyRecords) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use bgp_wire::{Asn, Vrp};

    use super::*;

    #[test]
    fn a_flood_of_any_kind_ends_at_the_limit() {
        let floods: [fn(Asn) -> Pdu; 3] = [
            |origin| Pdu::Announce(Vrp { prefix: Default::default(), origin, max_len: 0 }),
            |customer| Pdu::Aspa { customer, providers: Vec::new() },
            |Asn(count)| Pdu::Aspa { customer: Asn(1), providers: (1..count).map(Asn).collect() },
        ];
        for flood in floods {
            let mut update = Update::default();
            let fault = (1..=101).find_map(|n| gather(&mut update, flood(Asn(n)), 100).err());
            assert_eq!((fault, update.size()), (Some(Fault::TooManyRecords), 101));
        }
    }
}
