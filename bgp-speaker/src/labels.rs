//! Our MPLS labels: who has which, and what the RIB is to do with a packet that carries one.
//!
//! They are part of the engine, so a switchover or an upgrade changes none.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::RangeInclusive;
use std::time::Duration;

use bgp_wire::{Label, VrfName};
use ipnet::IpNet;
use oper::route::{Gateway, LabelAction, LabelRoute};
use serde::{Deserialize, Serialize};

use crate::Time;
use crate::output::Port;

/// A label that is given up goes on forwarding until the peers have had time to hear of that.
const LINGER: Duration = Duration::from_secs(10);
const BATCH: usize = 1024;

/// Where a label leads.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Way {
    pub vrf: VrfName,
    /// `None` looks the packet up in the VRF.
    pub gateway: Option<Gateway>,
    /// With one, the label is that prefix's own, and stays the same wherever it leads. Without,
    /// all prefixes that go this way share it.
    pub prefix: Option<IpNet>,
}

pub(crate) enum Wish {
    /// One of the null labels, which every router knows.
    Reserved(Label),
    Leading(Way),
}

#[derive(Clone, Serialize, Deserialize)]
struct Binding {
    way: Way,
    users: u32,
    /// When it goes, if it has no users then.
    expiry: Time,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Labels {
    range: RangeInclusive<Label>,
    bindings: BTreeMap<Label, Binding>,
    shared: BTreeMap<Way, Label>,
    /// Labels are given out in turn, so that one comes to mean something else as late as can be.
    next: u32,
    /// A search has found no free label, and none has been freed since.
    is_exhausted: bool,
    lingering: VecDeque<(Time, Label)>,
    unsent: BTreeSet<Label>,
    /// Those of a speaker before a cold start. Peers may still send another customer's packets by
    /// them.
    inherited: BTreeSet<Label>,
}

impl Default for Labels {
    fn default() -> Self {
        let (bindings, shared, next, is_exhausted, lingering, unsent, inherited) =
            Default::default();
        let range = config::DEFAULT_LABEL_RANGE;
        Self { range, bindings, shared, next, is_exhausted, lingering, unsent, inherited }
    }
}

impl Labels {
    /// Labels outside a new range stay for as long as their prefixes do.
    pub fn set_range(&mut self, range: RangeInclusive<Label>) {
        self.is_exhausted &= self.range == range;
        self.range = range;
    }

    pub fn set_inherited(&mut self, labels: &[Label]) {
        self.inherited = labels.iter().copied().collect();
        self.is_exhausted = false;
    }

    pub fn is_exhausted(&self) -> bool {
        self.is_exhausted
    }

    /// Trades a prefix's label for one that meets its wish, if there is one to be had.
    pub fn trade(
        &mut self,
        old: Option<Label>,
        wish: Option<Wish>,
        port: &mut Port,
    ) -> Option<Label> {
        let new = wish.and_then(|wish| match wish {
            Wish::Reserved(label) => Some(label),
            Wish::Leading(way) => self.bind(way, old),
        });
        if let Some((label, binding)) = old.and_then(|it| Some((it, self.bindings.get_mut(&it)?))) {
            binding.users -= 1;
            if binding.users == 0 {
                binding.expiry = port.now + LINGER;
                self.lingering.push_back((binding.expiry, label));
                port.alarm.ring_by(binding.expiry);
            }
        }
        new
    }

    fn bind(&mut self, way: Way, old: Option<Label>) -> Option<Label> {
        let known = match way.prefix {
            Some(_) => {
                old.filter(|it| self.bindings.get(it).is_some_and(|it| it.way.prefix.is_some()))
            }
            None => self.shared.get(&way).copied(),
        };
        let label = known.or_else(|| self.find_free())?;
        let binding =
            self.bindings.entry(label).or_insert(Binding { way, users: 0, expiry: Time(0) });
        binding.users += 1;
        if std::mem::replace(&mut binding.way, way) != way || known.is_none() {
            self.unsent.insert(label);
            self.shared.extend(way.prefix.is_none().then_some((way, label)));
        }
        Some(label)
    }

    fn find_free(&mut self) -> Option<Label> {
        if self.is_exhausted {
            return None;
        }
        let (first, last) = (self.range.start().value(), self.range.end().value());
        let start = self.next.clamp(first, last + 1);
        let mut labels = (start..=last).chain(first..start).map(Label::new);
        let free =
            labels.find(|it| !self.bindings.contains_key(it) && !self.inherited.contains(it));
        self.is_exhausted = free.is_none();
        free.inspect(|label| self.next = label.value() + 1)
    }

    pub fn on_alarm(&mut self, port: &mut Port) {
        while let Some((_, label)) = self.lingering.pop_front_if(|(until, _)| port.is_due(*until)) {
            if let Some(Binding { way, users: 0, expiry }) = self.bindings.get(&label)
                && *expiry <= port.now
            {
                self.shared.remove(way);
                self.bindings.remove(&label);
                self.unsent.insert(label);
                if std::mem::take(&mut self.is_exhausted) {
                    self.next = label.value();
                }
            }
        }
    }

    /// For a RIB that knows nothing.
    pub fn restart_download(&mut self) {
        self.unsent = self.bindings.keys().copied().collect();
    }

    pub fn has_sent_all(&self) -> bool {
        self.unsent.is_empty()
    }

    pub fn next_batch(&mut self) -> Vec<(Label, Option<LabelRoute>)> {
        let route = |&Binding { way: Way { vrf, gateway, prefix }, .. }| LabelRoute {
            vrf,
            prefix,
            action: gateway.map_or(LabelAction::LookUp, |it| LabelAction::Forward(it.into())),
        };
        let labels = std::iter::from_fn(|| self.unsent.pop_first()).take(BATCH);
        labels.map(|label| (label, self.bindings.get(&label).map(route))).collect()
    }
}
