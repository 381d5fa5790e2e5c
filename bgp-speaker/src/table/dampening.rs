//! Route flap dampening (RFC 2439): an eBGP path that keeps changing is not used until it rests.
//!
//! A record belongs to a neighbour, not to a session or a path, so it outlasts both a withdrawal
//! and a reset. Import reports flaps as it sees them; they are charged in the same slice of work,
//! before anyone hears of the change.

mod charge;
mod penalty;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use config::NeighborId;
use oper::bgp::Flaps;
use serde::{Deserialize, Serialize};

use self::penalty::Penalty;
use super::attributes::AttributesId;
use super::prefixes::{PrefixId, PrefixSet};
use super::source::SourceId;
use crate::Time;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Dampener {
    rules: Option<Rules>,
    records: BTreeMap<Key, Record>,
    /// Each record by its `due`.
    timers: BTreeSet<(Time, Key)>,
    /// The prefixes with a record, which keep their ids.
    remembered: PrefixSet,
    uncharged: Vec<Flap>,
    /// What a source is sending again because our policy has changed, and so is not to blame for.
    excused: BTreeMap<SourceId, PrefixSet>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Rules {
    Always(rpl::Dampening),
    ByPolicy(u128),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Key {
    prefix: PrefixId,
    neighbor: NeighborId,
    path_id: u32,
}

/// A path as it was before it flapped. It is a user of its attributes.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Former {
    pub attributes: AttributesId,
    pub address: IpAddr,
    pub router_id: Ipv4Addr,
}

#[derive(Clone, Serialize, Deserialize)]
struct Flap {
    key: Key,
    former: Former,
    penalty: u32,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Record {
    pub former: Former,
    penalty: Penalty,
    flaps: u32,
    since: Time,
    suppressed: bool,
    /// When the path is used again if it is suppressed, and else when it is forgotten.
    due: Time,
}

impl Record {
    fn next_due(&self) -> Time {
        let reuse = self.penalty.parameters.reuse.into();
        self.penalty.falls_to(if self.suppressed { reuse } else { reuse / 2 })
    }

    pub fn describe(&self, now: Time) -> Flaps {
        let parameters = self.penalty.parameters;
        Flaps {
            penalty: self.penalty.value_at(now),
            count: self.flaps,
            duration_seconds: (now - self.since).as_secs(),
            reuse_in_seconds: self.suppressed.then(|| (self.due - now).as_secs()),
            half_life_minutes: parameters.half_life_minutes,
            reuse: parameters.reuse,
            suppress: parameters.suppress,
            max_suppress_minutes: parameters.max_suppress_minutes,
        }
    }
}

impl Dampener {
    #[inline]
    pub fn remembers(&self, prefix: PrefixId) -> bool {
        self.remembered.contains(prefix)
    }

    fn records_of(&self, prefix: PrefixId) -> impl Iterator<Item = (&Key, &Record)> {
        let neighbor = IpAddr::from(Ipv4Addr::UNSPECIFIED).into();
        let from_first = self.records.range(Key { prefix, neighbor, path_id: 0 }..);
        from_first.take_while(move |(key, _)| key.prefix == prefix)
    }

    pub fn excuse(&mut self, source: SourceId, prefixes: &PrefixSet) {
        if self.rules.is_some() {
            self.excused.entry(source).or_default().insert_all(prefixes);
        }
    }

    fn take(&mut self, key: Key) -> Option<Record> {
        let record = self.records.remove(&key)?;
        self.timers.remove(&(record.due, key));
        Some(record)
    }

    fn put(&mut self, key: Key, record: Record) {
        let due = record.next_due();
        self.timers.insert((due, key));
        self.records.insert(key, Record { due, ..record });
        self.remembered.insert(key.prefix);
    }
}
