//! One block of policy configuration: a policy, a named set or the global variables.

use std::fmt;
use std::sync::{Arc, OnceLock};

use crate::error::{Error, Position, Result};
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

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DefinitionId {
    pub kind: DefinitionKind,
    pub name: String,
}

impl DefinitionId {
    pub(crate) fn policy(name: &str) -> Self {
        Self { kind: DefinitionKind::RoutePolicy, name: name.to_owned() }
    }

    pub(crate) fn set(kind: SetKind, name: &str) -> Self {
        Self { kind: DefinitionKind::Set(kind), name: name.to_owned() }
    }
}

impl fmt::Display for DefinitionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind, self.name)
    }
}

/// A parsed block. Prints in XR's layout, remarks included, with no newline after the terminator.
/// Equality ignores layout and positions.
#[derive(Clone)]
pub struct Definition {
    shared: Arc<Shared>,
    first_line: usize,
}

struct Shared {
    source: Box<str>,
    block: Block,
    /// Lives here so that it outlasts a library: a commit compiles only the sets that it changed.
    compiled: OnceLock<Result<Set>>,
}

impl Definition {
    /// Parses one block, from its opening keyword to its terminator, and checks its literals.
    /// `first_line` is the number of the text's first line, for errors.
    pub fn parse(text: &str, first_line: usize) -> Result<Self> {
        let block = syntax::parse_block(text).map_err(|error| error.within(text, first_line))?;
        let shared = Shared { source: text.into(), block, compiled: OnceLock::new() };
        Ok(Self { shared: Arc::new(shared), first_line })
    }

    /// What [`parse`](Self::parse) would give, at no cost, if `text` is this very definition's.
    pub fn again(&self, text: &str, first_line: usize) -> Option<Self> {
        (*self.shared.source == *text).then(|| Self { first_line, ..self.clone() })
    }

    pub fn kind(&self) -> DefinitionKind {
        self.shared.block.kind
    }

    /// Without the parameters; empty for `policy-global`.
    pub fn name(&self) -> &str {
        &self.shared.block.name.value
    }

    pub fn id(&self) -> DefinitionId {
        DefinitionId { kind: self.kind(), name: self.name().to_owned() }
    }

    /// Places an error in this definition: at its name, for want of a better place.
    pub(crate) fn locate(&self, error: Error) -> Error {
        error.at(self.shared.block.name.at).within(&self.shared.source, self.first_line)
    }

    pub(crate) fn line_in_file(&self, at: Position) -> usize {
        self.first_line.saturating_add(at.line - 1)
    }

    pub(crate) fn body(&self) -> &Body {
        &self.shared.block.body
    }

    pub(crate) fn compiled_set(&self) -> &OnceLock<Result<Set>> {
        &self.shared.compiled
    }
}

impl PartialEq for Definition {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared) || self.shared.block == other.shared.block
    }
}

impl Eq for Definition {}

impl fmt::Display for Definition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.shared.block.fmt(f)
    }
}

impl fmt::Debug for Definition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Definition({} {})", self.kind(), self.name())
    }
}
