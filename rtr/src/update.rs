//! One answer of a cache: gathered as it comes, then merged with the records that it builds on.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bgp_wire::{Asn, Vrp};
use oper::rpki::Record;
use serde::{Deserialize, Serialize};

use crate::pdu::Fault;
use crate::{Records, SLICE};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Update {
    base: Arc<Records>,
    /// Whether each is to be there.
    changes: BTreeMap<Record, bool>,
    /// The customers whose providers in `base` no longer count.
    replaced: BTreeSet<Asn>,
    /// How much of `base` has been merged, and what has come of it.
    at: usize,
    merged: Records,
}

impl Update {
    pub fn of(base: Arc<Records>) -> Self {
        Self { base, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.replaced.is_empty()
    }

    /// The records that it keeps in memory.
    pub fn size(&self) -> usize {
        self.base.all().len() + self.changes.len() + self.replaced.len()
    }

    /// A second announcement is harmless, and to refuse it would leave us with no records at all.
    pub fn announce(&mut self, vrp: Vrp) {
        self.changes.insert(Record::Origin(vrp), true);
    }

    pub fn withdraw(&mut self, vrp: Vrp) -> Result<(), Fault> {
        let record = Record::Origin(vrp);
        let was_there =
            self.changes.insert(record, false).unwrap_or_else(|| self.base.contains(record));
        was_there.then_some(()).ok_or(Fault::UnknownWithdrawal)
    }

    /// With none, the customer's ASPA is withdrawn.
    pub fn set_providers(&mut self, customer: Asn, providers: &[Asn]) {
        let record = |provider| Record::Provider { customer, provider };
        self.replaced.insert(customer);
        self.changes.extract_if(record(Asn(0))..=record(Asn(u32::MAX)), |_, _| true).for_each(drop);
        self.changes.extend(providers.iter().map(|&provider| (record(provider), true)));
    }

    /// Merges one slice. The last gives the new records.
    pub fn work(&mut self) -> Option<Records> {
        for _ in 0..SLICE {
            let old = self.base.all().get(self.at).copied();
            let change = self.changes.first_entry();
            match (change.filter(|it| old.is_none_or(|old| *it.key() <= old)), old) {
                (Some(change), _) => {
                    let (record, is_there) = change.remove_entry();
                    self.at += usize::from(old == Some(record));
                    if is_there {
                        self.merged.push(record);
                    }
                }
                (None, Some(Record::Provider { customer, .. }))
                    if self.replaced.contains(&customer) =>
                {
                    self.at += 1
                }
                (None, Some(old)) => {
                    self.at += 1;
                    self.merged.push(old);
                }
                (None, None) => return Some(std::mem::take(&mut self.merged)),
            }
        }
        None
    }
}
