//! Which routes get labels, and from where.

use std::ops::RangeInclusive;
use std::sync::Arc;

use bgp_wire::Label;
use rpl::{LabelMode, Policy};

/// Without `mpls label range`. Linux cannot use the highest label of all.
pub const DEFAULT_LABEL_RANGE: RangeInclusive<Label> = Label::new(24000)..=Label::new(1_048_574);

/// The argument of `allocate-label` and of `retain route-target`.
#[derive(Clone, Debug, PartialEq)]
pub enum Selection {
    All,
    ByPolicy(Arc<Policy>),
}

/// `label mode`.
#[derive(Clone, Debug, PartialEq)]
pub enum LabelModeChoice {
    Always(LabelMode),
    /// Per prefix, where the policy sets no mode.
    ByPolicy(Arc<Policy>),
}

impl Default for LabelModeChoice {
    fn default() -> Self {
        Self::Always(LabelMode::PerPrefix)
    }
}
