//! Which routes get labels, and from where.

use std::ops::RangeInclusive;

use bgp_wire::Label;
use rpl::{AttachPoint, LabelMode};

use crate::check::Checker;
use crate::document::{Block, Entry};
use crate::{DEFAULT_LABEL_RANGE, LabelModeChoice, Selection};

impl Checker {
    pub(super) fn label_range(&mut self, root: &Block) -> RangeInclusive<Label> {
        let Some(entry) = root.get("mpls label range") else { return DEFAULT_LABEL_RANGE };
        let [first, last] = ["first", "last"].map(|end| Label::new(entry.number(end).unwrap_or(0)));
        if first > last {
            self.error(entry, "the range ends before it starts");
        }
        first..=last.min(*DEFAULT_LABEL_RANGE.end())
    }

    /// `all`, or a policy.
    pub(super) fn selection(
        &mut self,
        entry: Option<&Entry>,
        point: AttachPoint,
    ) -> Option<Selection> {
        match entry?.has("all") {
            true => Some(Selection::All),
            false => self.policy(entry, point).map(Selection::ByPolicy),
        }
    }

    /// `vrf` is the block around the family, if that is a VRF's.
    pub(super) fn label_mode(&mut self, family: &Block, vrf: Option<&Block>) -> LabelModeChoice {
        let mut older =
            [family].into_iter().chain(vrf).filter_map(|it| it.get("label-allocation-mode"));
        let entry = family.get("label mode").or_else(|| older.next());
        let named = LabelMode::ALL.iter().find(|mode| entry.is_some_and(|it| it.has(mode.name())));
        let by_policy = self.policy(entry, AttachPoint::LabelMode).map(LabelModeChoice::ByPolicy);
        by_policy.or(named.map(|&mode| LabelModeChoice::Always(mode))).unwrap_or_default()
    }
}
