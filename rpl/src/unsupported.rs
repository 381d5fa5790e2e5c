//! Operations that are legal, but that the router cannot carry out. A policy that uses one can be
//! defined and checked, but not attached.
//!
//! To bring one into use, take it off this list and give it a meaning in `compile::lower`.

use crate::operation::Attribute::{self, *};
use crate::operation::Operator;
use crate::syntax::Value;

/// The feature that the operation needs, if the router lacks it.
pub fn missing_feature(attribute: Attribute, operator: Operator) -> Option<&'static str> {
    Some(match (attribute, operator) {
        (TrafficIndex, _) => "policy accounting",
        (Tag, Operator::Set) => "setting route tags",
        (OspfMetric | IsisMetric | Level | MetricType, _) => "OSPF and IS-IS",
        _ => return None,
    })
}

/// The same, where it depends on the operands.
pub fn missing_value(attribute: Attribute, operands: &[Value]) -> Option<&'static str> {
    matches!((attribute, operands), (Label, [Value::Number(_)])).then_some("static labels")
}
