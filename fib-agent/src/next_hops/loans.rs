//! Leaving routes alone when a gateway has failed.
//!
//! The failure is repaired in the routes' group. BGP then gives each route another next hop, which
//! mostly forwards just as that group now does. Such a route stays, and its next hop *borrows* the
//! group. Once the group's own next hop has no routes left, the borrower with the most inherits it.

use rapidhash::RapidHashMap;

use super::next_hop::Loan;
use super::{Kernel, Key, NextHops};
use crate::netlink::next_hop::{Kind, ObjectId};
use crate::objects::{Objects, Tenure};
use crate::spread::Spread;

fn can_borrow(objects: &Objects, id: ObjectId, spread: &Spread) -> bool {
    objects.tenure(id) != Some(Tenure::Held)
        && objects.kind(id) > Some(Kind::Single)
        && objects.can_serve(id, spread)
}

impl NextHops {
    /// Lets a route that now wants `key` stay on `object`, if that will do.
    pub fn try_to_borrow(&mut self, objects: &Objects, key: Key, object: ObjectId) {
        let next_hop = &mut self.all[key.position()];
        if let Some(loan) = next_hop.loans.iter_mut().find(|loan| loan.object == object) {
            loan.routes += 1;
        } else if next_hop.objects().all(|own| own != object)
            && can_borrow(objects, object, &next_hop.spread)
        {
            next_hop.loans.push(Loan { object, routes: 1 });
            self.may_have_loans = true;
        }
    }

    /// Ends the loans whose two sides have parted. Returns whether routes have to follow.
    pub fn review_loans(&mut self, objects: &Objects) -> bool {
        let mut ended = false;
        if std::mem::take(&mut self.may_have_loans) {
            for (_, next_hop) in &mut self.all {
                let before = next_hop.loans.len();
                next_hop.loans.retain(|loan| can_borrow(objects, loan.object, &next_hop.spread));
                ended |= next_hop.loans.len() < before;
                self.may_have_loans |= !next_hop.loans.is_empty();
            }
        }
        ended
    }

    /// Gives each free group to one of its borrowers. Returns whether routes have to follow.
    pub fn bequeath(&mut self, kernel: &mut Kernel) -> bool {
        if !self.may_have_loans {
            return false;
        }
        let mut heirs = RapidHashMap::default();
        for (position, next_hop) in &self.all {
            for &Loan { object, routes } in &next_hop.loans {
                if kernel.objects.tenure(object) == Some(Tenure::Free) {
                    let heir = heirs.entry(object).or_insert((routes, position));
                    *heir = (routes, position).max(*heir);
                }
            }
        }
        for (&object, &(_, position)) in &heirs {
            let heir = &mut self.all[position];
            heir.loans.retain(|loan| loan.object != object);
            heir.inherited.push(object);
            heir.realise(kernel);
        }
        self.review_loans(&kernel.objects) | !heirs.is_empty()
    }
}
