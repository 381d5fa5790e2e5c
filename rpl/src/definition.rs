//! One block of policy configuration: a policy, a named set or the global variables.

use std::fmt;
use std::sync::{Arc, OnceLock};

use crate::error::{Position, Result};
use crate::sets::{Set, SetKind};
use crate::syntax::{self, Block, Body};

/// Ordered as a running configuration lists them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum DefinitionKind {
    PolicyGlobal,
    Set(SetKind),
    RoutePolicy,
}

impl DefinitionKind {
    pub fn all() -> impl Iterator<Item = Self> {
        let sets = SetKind::ALL.iter().copied().map(Self::Set);
        [Self::PolicyGlobal].into_iter().chain(sets).chain([Self::RoutePolicy])
    }

    /// The kind of block that `line` opens, if any.
    pub fn opened_by(line: &str) -> Option<Self> {
        Self::all().find(|kind| {
            let mut words = line.split_whitespace();
            kind.keywords().split(' ').all(|keyword| words.next() == Some(keyword))
        })
    }

    /// The one or two words before the name.
    pub fn keywords(self) -> &'static str {
        match self {
            Self::PolicyGlobal => "policy-global",
            Self::Set(kind) => kind.name(),
            Self::RoutePolicy => "route-policy",
        }
    }

    pub fn terminator(self) -> &'static str {
        match self {
            Self::PolicyGlobal => "end-global",
            Self::Set(_) => "end-set",
            Self::RoutePolicy => "end-policy",
        }
    }
}

impl fmt::Display for DefinitionKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.keywords())
    }
}

/// A parsed block. Prints in XR's layout, remarks included, with no newline after the terminator.
/// Equality ignores layout and positions.
#[derive(Clone)]
pub struct Definition(Arc<Shared>);

struct Shared {
    block: Block,
    /// Lives here so that it outlasts a library: a commit compiles only the sets that it changed.
    compiled: OnceLock<Result<Set>>,
}

impl Definition {
    /// Parses one block, from its opening keyword to its terminator, and checks its literals.
    /// `first_line` is the number of the text's first line, for errors.
    pub fn parse(text: &str, first_line: usize) -> Result<Self> {
        let block = syntax::parse_block(text, first_line)?;
        Ok(Self(Arc::new(Shared { block, compiled: OnceLock::new() })))
    }

    pub fn kind(&self) -> DefinitionKind {
        self.0.block.kind
    }

    /// Without the parameters; empty for `policy-global`.
    pub fn name(&self) -> &str {
        &self.0.block.name.value
    }

    pub fn position(&self) -> Position {
        self.0.block.name.at
    }

    pub(crate) fn body(&self) -> &Body {
        &self.0.block.body
    }

    pub(crate) fn compiled_set(&self) -> &OnceLock<Result<Set>> {
        &self.0.compiled
    }
}

impl PartialEq for Definition {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0.block == other.0.block
    }
}

impl Eq for Definition {}

impl fmt::Display for Definition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.block.fmt(f)
    }
}

impl fmt::Debug for Definition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Definition({} {})", self.kind(), self.name())
    }
}
