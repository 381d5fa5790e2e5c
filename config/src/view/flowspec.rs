//! `flowspec`, with its policy-maps made into rules.

use std::collections::BTreeMap;

use bgp_wire::{ExtendedCommunity, Flow};

/// For one family.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Flowspec {
    pub local_install: bool,
    pub rules: BTreeMap<Flow, OwnRule>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OwnRule {
    pub policy_map: String,
    pub class_map: String,
    /// With none, the packets pass.
    pub action: Option<ExtendedCommunity>,
}
