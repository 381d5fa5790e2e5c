//! From a call to a program, in two passes.
//!
//! `expand` walks the text in order: it inlines each `apply`, substitutes parameters, resolves
//! sets and checks each operation against the attach point, with `lower` giving tests and actions
//! their compiled meaning. The result is a tree without names, which `flatten` turns into steps.

mod expand;
mod flatten;
mod interner;
mod lower;

use crate::error::{Error, Result};
use crate::policy::{Flags, Program, Question};
use crate::{AttachPoint, Library, Line, Policy, syntax};

enum Node {
    Pass(Flags),
    Drop,
    Done,
    Act(usize),
    Report(usize),
    If { arms: Vec<Arm>, otherwise: Vec<Node> },
}

/// A condition never cuts short an `apply` within it. So the applied policies all run first, and
/// leave their verdicts in flags for a condition that has no effects of its own.
struct Arm {
    children: Vec<Child>,
    condition: Logic,
    body: Vec<Node>,
    /// What runs once the condition has proved false.
    on_failure: Option<Node>,
}

/// An `apply` in a condition.
struct Child {
    flag: Flags,
    /// Several for a wildcard.
    policies: Vec<Vec<Node>>,
}

enum Logic {
    Ask(Question),
    Not(Box<Logic>),
    All(Vec<Logic>),
    Any(Vec<Logic>),
}

/// With `lines`, the program reports each line that it runs, by its place in that list.
pub fn compile(
    library: &Library,
    text: &str,
    point: AttachPoint,
    lines: Option<&mut Vec<Line>>,
) -> Result<Policy> {
    let call = syntax::parse_call(text).map_err(without_position)?;
    let expansion = expand::expand(library, &call, point, lines)?;
    let (entry, steps) = flatten::flatten(&expansion.tree);
    let program = Program {
        entry,
        steps,
        predicates: expansion.predicates,
        actions: expansion.actions,
        rib_conditions: expansion.rib_conditions,
    };
    Policy::new(text, point, program, expansion.reads_peer)
}

/// The attaching call is not part of any definition's text.
fn without_position(error: Error) -> Error {
    Error { position: None, ..error }
}
