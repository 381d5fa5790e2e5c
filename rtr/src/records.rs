//! A sorted set of records, and origin validation against it (RFC 6811).

use bgp_wire::{Asn, OriginState, Vrp};
use ipnet::IpNet;
use oper::rpki::{Counts, Record};
use serde::{Deserialize, Serialize};

const NO_PARENT: u32 = u32::MAX;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Records {
    sorted: Vec<Record>,
    /// For each VRP, the last one of the nearest prefix that encloses its own. With these, one
    /// binary search finds all that cover a route.
    parents: Vec<u32>,
    counts: Counts,
}

const _: () = assert!(size_of::<Record>() == 24);

impl Records {
    pub fn counts(&self) -> Counts {
        self.counts
    }

    pub fn all(&self) -> &[Record] {
        &self.sorted
    }

    pub fn starting_at(&self, first: Record) -> &[Record] {
        &self.sorted[self.sorted.partition_point(|it| *it < first)..]
    }

    pub fn contains(&self, record: Record) -> bool {
        self.sorted.binary_search(&record).is_ok()
    }

    /// `origin` is `None` for a path that ends in a set.
    pub fn validate(&self, prefix: IpNet, origin: Option<Asn>) -> OriginState {
        let origin = origin.filter(|&asn| asn != Asn(0));
        let nearest = self.last_up_to(Vrp { prefix, origin: Asn(u32::MAX), max_len: u8::MAX });
        let mut state = OriginState::NotFound;
        for (at, _) in self.ancestry(nearest).filter(|(_, vrp)| vrp.prefix.contains(&prefix)) {
            if origin.and_then(|asn| self.max_len(at, asn)) >= Some(prefix.prefix_len()) {
                return OriginState::Valid;
            }
            state = OriginState::Invalid;
        }
        state
    }

    /// The most that `origin` is allowed under the prefix whose last VRP is at `last`.
    fn max_len(&self, last: usize, origin: Asn) -> Option<u8> {
        let mut vrp = self.vrp(last)?;
        let prefix = vrp.prefix;
        let has_others = || self.vrp(last.wrapping_sub(1)).is_some_and(|it| it.prefix == prefix);
        if vrp.origin > origin && has_others() {
            vrp = self.vrp(self.last_up_to(Vrp { prefix, origin, max_len: u8::MAX })?)?;
        }
        (vrp.prefix == prefix && vrp.origin == origin).then_some(vrp.max_len)
    }

    fn vrp(&self, at: usize) -> Option<Vrp> {
        if let Record::Origin(vrp) = self.sorted.get(at)? { Some(*vrp) } else { None }
    }

    fn last_up_to(&self, bound: Vrp) -> Option<usize> {
        self.sorted.partition_point(|it| *it <= Record::Origin(bound)).checked_sub(1)
    }

    /// A VRP, its parent, and so on.
    fn ancestry(&self, start: Option<usize>) -> impl Iterator<Item = (usize, Vrp)> {
        let parent = |&at: &usize| self.parents.get(at).map(|&parent| parent as usize);
        std::iter::successors(start, parent).map_while(|at| Some((at, self.vrp(at)?)))
    }

    /// The record must be greater than all before it.
    pub(crate) fn push(&mut self, record: Record) {
        match record {
            Record::Origin(vrp) => self.index(vrp.prefix),
            Record::Provider { customer, .. } => {
                let is_known = matches!(self.sorted.last(),
                    Some(&Record::Provider { customer: last, .. }) if last == customer);
                self.counts.aspas += u64::from(!is_known);
            }
        }
        self.sorted.push(record);
    }

    fn index(&mut self, prefix: IpNet) {
        let last = self.sorted.len().checked_sub(1);
        let is_new = last.and_then(|at| self.vrp(at)).is_none_or(|it| it.prefix != prefix);
        let encloses = |outer: IpNet| outer != prefix && outer.contains(&prefix);
        let parent = self.ancestry(last).find(|(_, vrp)| encloses(vrp.prefix));
        self.parents.push(parent.map_or(NO_PARENT, |(at, _)| at as u32));
        let (prefixes, roas) = match prefix {
            IpNet::V4(_) => (&mut self.counts.ipv4_prefixes, &mut self.counts.ipv4_roas),
            IpNet::V6(_) => (&mut self.counts.ipv6_prefixes, &mut self.counts.ipv6_roas),
        };
        *prefixes += u64::from(is_new);
        *roas += 1;
    }
}

impl FromIterator<Record> for Records {
    fn from_iter<I: IntoIterator<Item = Record>>(records: I) -> Self {
        let sorted: std::collections::BTreeSet<_> = records.into_iter().collect();
        let mut all = Self::default();
        sorted.into_iter().for_each(|record| all.push(record));
        all
    }
}
