//! Verifying an AS path against the ASPA records (draft-ietf-sidrops-aspa-verification).
//!
//! A path without a leak climbs from customer to provider, crosses at most one other link, and
//! descends. The records show how far each of the two ramps surely reaches, and how far it may.

use bgp_wire::{AsPath, Asn, AspaState};
use oper::rpki::Record;

use crate::Records;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    /// From a customer, a peer or a route server: the path may only have climbed.
    Upstream,
    /// From a provider.
    Downstream,
}

/// Lengths, in ASes.
#[derive(Default)]
struct Ramp {
    sure: usize,
    possible: usize,
}

impl Records {
    pub fn verify(&self, path: &AsPath, direction: Direction) -> AspaState {
        let mut asns: Vec<_> = path.asns().collect();
        asns.dedup();
        if asns.is_empty() || path.has_sets() {
            return AspaState::Invalid;
        }
        let down = match direction {
            Direction::Upstream => Ramp::default(),
            Direction::Downstream => self.ramp(&asns),
        };
        asns.reverse();
        let up = self.ramp(&asns);
        if up.possible + down.possible < asns.len() {
            AspaState::Invalid
        } else if up.sure + down.sure < asns.len() {
            AspaState::Unknown
        } else {
            AspaState::Valid
        }
    }

    /// The climb that starts at the first of `asns`.
    fn ramp(&self, asns: &[Asn]) -> Ramp {
        let hops = || asns.windows(2).map(|pair| self.is_provider(pair[0], pair[1]));
        Ramp {
            sure: 1 + hops().take_while(|&hop| hop == Some(true)).count(),
            possible: 1 + hops().take_while(|&hop| hop != Some(false)).count(),
        }
    }

    /// `None` if the customer has no ASPA.
    fn is_provider(&self, customer: Asn, provider: Asn) -> Option<bool> {
        let first = self.starting_at(Record::Provider { customer, provider: Asn(0) }).first();
        matches!(first, Some(&Record::Provider { customer: found, .. }) if found == customer)
            .then(|| self.contains(Record::Provider { customer, provider }))
    }
}
