//! What flaps, time and the operator do to the records, and so to the paths.

use std::collections::BTreeSet;

use bgp_wire::{Family, Nlri};
use config::{Bgp, Dampening};
use ipnet::IpNet;
use oper::bgp::PathKind;
use oper::clear::Forget;

use super::penalty::Penalty;
use super::{Flap, Former, Key, Record, Rules};
use crate::Time;
use crate::output::Port;
use crate::table::Table;
use crate::table::attributes::AttributesId;
use crate::table::filter::base_context;
use crate::table::prefixes::PrefixId;
use crate::table::routes::{PathId, Routes, Sender};

const WITHDRAWAL_PENALTY: u32 = 1000;
const CHANGE_PENALTY: u32 = 500;
/// For each family. While there are this many, paths without a record flap for free.
const MAX_RECORDS: usize = 250_000;

fn configuration(family: Family, bgp: Option<&Bgp>) -> Option<&Dampening> {
    bgp?.family(family)?.dampening.as_ref()
}

impl<N: Nlri> Routes<N> {
    /// Call before the sender's path is withdrawn.
    #[inline]
    pub fn note_withdrawal(&mut self, prefix: N, sender: Sender) {
        if self.dampener.rules.is_some()
            && let Some(id) = self.prefixes.find(prefix)
        {
            self.note_flap(id, sender, None);
        }
    }

    /// Call before the sender's path takes these attributes.
    #[inline]
    pub fn note_announcement(&mut self, prefix: N, sender: Sender, accepted: Option<AttributesId>) {
        if self.dampener.rules.is_some()
            && let Some(id) = self.prefixes.find(prefix)
            && !self.dampener.excused.get_mut(&sender.source).is_some_and(|it| it.remove(id))
            && accepted.is_some()
        {
            self.note_flap(id, sender, accepted);
        }
    }

    fn note_flap(&mut self, id: PrefixId, sender: Sender, new: Option<AttributesId>) {
        let source = &self.sources[sender.source];
        if let Some(peer) = source.peer.as_ref().filter(|_| source.kind == PathKind::External)
            && let Some(path) = self.path_from(sender, id).filter(|&path| !self.is_stale(path))
            && let Some(attributes) =
                self.paths[path].versions.accepted.filter(|&old| Some(old) != new)
        {
            self.attributes.sets.retain(attributes);
            self.dampener.uncharged.push(Flap {
                key: Key { prefix: id, neighbor: peer.id, path_id: sender.path_id },
                former: Former { attributes, address: peer.address, router_id: peer.router_id },
                penalty: if new.is_some() { CHANGE_PENALTY } else { WITHDRAWAL_PENALTY },
            });
        }
    }

    #[inline]
    pub fn is_dampened(&self, id: PrefixId, path: PathId) -> bool {
        self.dampener.remembers(id) && self.flaps_of(id, path).is_some_and(|it| it.suppressed)
    }

    pub fn flaps_of(&self, id: PrefixId, path: PathId) -> Option<&Record> {
        self.dampener.records.get(&self.flap_key(id, path)?)
    }

    fn flap_key(&self, prefix: PrefixId, path: PathId) -> Option<Key> {
        let Sender { source, path_id } = self.sender(path);
        Some(Key { prefix, neighbor: self.sources[source].peer.as_ref()?.id, path_id })
    }

    /// The records of the prefix's paths that are no longer held.
    pub fn history(&self, id: PrefixId) -> impl Iterator<Item = &Record> {
        let held = self.paths_to(id).filter(|&path| self.paths[path].versions.accepted.is_some());
        let held: BTreeSet<_> = match self.dampener.remembers(id) {
            true => held.filter_map(|path| self.flap_key(id, path)).collect(),
            false => BTreeSet::new(),
        };
        let records = self.dampener.records_of(id);
        records.filter(move |(key, _)| !held.contains(key)).map(|(_, record)| record)
    }

    /// Charges the flaps that were noted, and attends to at most `budget` records that are due.
    /// Returns whether there were any of those.
    pub fn dampen(&mut self, budget: usize, bgp: Option<&Bgp>, port: &mut Port) -> bool {
        for flap in std::mem::take(&mut self.dampener.uncharged) {
            self.charge(flap, bgp, port.now);
        }
        let mut handled = 0;
        while handled < budget
            && let Some(&(due, key)) = self.dampener.timers.first()
            && port.is_due(due)
            && let Some(record) = self.dampener.take(key)
        {
            handled += 1;
            if record.suppressed {
                self.dampener.put(key, Record { suppressed: false, ..record });
                self.review(key.prefix);
            } else {
                self.attributes.release(record.former.attributes);
                let has_others = self.dampener.records_of(key.prefix).next().is_some();
                self.dampener.remembered.set(key.prefix, has_others);
            }
        }
        handled > 0
    }

    fn charge(&mut self, Flap { key, former, penalty }: Flap, bgp: Option<&Bgp>, now: Time) {
        let mut record = if let Some(known) = self.dampener.take(key) {
            self.attributes.release(known.former.attributes);
            Record { former, ..known }
        } else if let Some(parameters) = self.parameters_for(key.prefix, former, bgp) {
            let penalty = Penalty::none(parameters, now);
            Record { former, penalty, flaps: 0, since: now, suppressed: false, due: now }
        } else {
            return self.attributes.release(former.attributes);
        };
        record.flaps = record.flaps.saturating_add(1);
        record.penalty.add(penalty, now);
        let tips_over = !record.suppressed
            && record.penalty.value_at(now) > record.penalty.parameters.suppress.into();
        record.suppressed |= tips_over;
        if record.suppressed {
            record.penalty.cap();
        }
        self.dampener.put(key, record);
        if tips_over {
            self.review(key.prefix);
        }
    }

    /// `None` if the path is to have no record.
    fn parameters_for(
        &self,
        id: PrefixId,
        former: Former,
        bgp: Option<&Bgp>,
    ) -> Option<rpl::Dampening> {
        match configuration(self.family, bgp)
            .filter(|_| self.dampener.records.len() < MAX_RECORDS)?
        {
            Dampening::Always(parameters) => Some(*parameters),
            Dampening::ByPolicy(policy) => {
                let context = rpl::Context { source: Some(former.address), ..base_context(bgp?) };
                let route = self.attributes.decode(former.attributes);
                policy.evaluate(self.prefix(id).into(), &route, context)?.effects.dampening
            }
        }
    }
}

impl<N: Nlri> Table<N> {
    pub(in crate::table) fn reconfigure_dampening(&mut self, bgp: Option<&Bgp>) {
        let rules = configuration(self.family(), bgp).map(|it| match it {
            Dampening::Always(parameters) => Rules::Always(*parameters),
            Dampening::ByPolicy(policy) => Rules::ByPolicy(policy.fingerprint()),
        });
        if std::mem::replace(&mut self.routes.dampener.rules, rules) != rules {
            self.forget_flaps(Forget::Everything, None, None);
        }
    }

    pub fn forget_flaps(
        &mut self,
        what: Forget,
        only: Option<IpNet>,
        policy: Option<(&rpl::Policy, &Bgp)>,
    ) {
        let Routes { dampener, prefixes, attributes, .. } = &mut self.routes;
        let (records, remembered) = (&mut dampener.records, &mut dampener.remembered);
        *remembered = Default::default();
        records.retain(|key, record| {
            let prefix: IpNet = prefixes.destinations[key.prefix].prefix.into();
            let passes = |(policy, bgp): (&rpl::Policy, &Bgp)| {
                let route = attributes.decode(record.former.attributes);
                policy.judge(&route, base_context(bgp)).decide(prefix).is_some()
            };
            let is_chosen = only.is_none_or(|it| it == prefix) && policy.is_none_or(passes);
            if is_chosen {
                record.flaps = 0;
            }
            let stays = !is_chosen || (record.suppressed && what == Forget::Statistics);
            if stays {
                remembered.insert(key.prefix);
            } else {
                attributes.release(record.former.attributes);
                self.to_review.insert(key.prefix);
            }
            stays
        });
        dampener.timers.retain(|(_, key)| records.contains_key(key));
    }
}
