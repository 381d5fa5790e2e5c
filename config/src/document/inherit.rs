//! Laying a neighbour's block over those of the groups that it uses.
//!
//! Its own commands come first, then those of its session group or address-family group, and
//! then those of its neighbour group. Each group brings what it inherits by the same rule. The
//! check reads the result, and so knows nothing of groups.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use super::{Block, Body, Entry};
use crate::Diagnostic;

pub(crate) const INHERITANCE_DISABLE: &str = "inheritance-disable";
/// The most groups that can stand behind one another.
const MAX_DEPTH: usize = 16;
/// Commands that answer the same question, so that a block with one does not inherit the other.
pub(crate) const RIVALS: [[&str; 2]; 3] =
    [["remote-as", "remote-as-list"], ["password", "keychain"], ["dscp", "precedence"]];

/// In order of precedence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum GroupKind {
    AfGroup,
    SessionGroup,
    NeighborGroup,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct GroupName {
    pub kind: GroupKind,
    pub name: String,
}

/// The groups through which a command was inherited, nearest first.
pub(super) type Lineage = Option<Arc<[GroupName]>>;

/// The groups of a `router bgp` block, in which every `use` leads somewhere and comes to an end.
pub(crate) struct Groups<'a>(pub(super) BTreeMap<GroupName, &'a Entry>);

impl GroupKind {
    pub const ALL: [Self; 3] = [Self::AfGroup, Self::SessionGroup, Self::NeighborGroup];

    pub fn keyword(self) -> &'static str {
        match self {
            Self::AfGroup => "af-group",
            Self::SessionGroup => "session-group",
            Self::NeighborGroup => "neighbor-group",
        }
    }
}

impl GroupName {
    /// The group that a command defines or uses.
    fn in_entry(entry: &Entry) -> Option<Self> {
        let kind = GroupKind::ALL.into_iter().find(|kind| entry.has(kind.keyword()))?;
        Some(Self { kind, name: entry.text("name")?.to_owned() })
    }
}

impl fmt::Display for GroupName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind.keyword(), self.name)
    }
}

impl<'a> Groups<'a> {
    pub fn of(bgp: &'a Block) -> Result<Self, Vec<Diagnostic>> {
        let (mut groups, mut errors) = (Self(BTreeMap::new()), Vec::new());
        for (name, entry) in
            bgp.entries.values().filter_map(|it| Some((GroupName::in_entry(it)?, it)))
        {
            if let Some(other) = groups.0.insert(name.clone(), entry) {
                let message = format!("{name} is also given for another family");
                errors.push(Diagnostic::error(entry.line.max(other.line), message));
            }
        }
        for user in groups.0.values().copied().chain(bgp.all("neighbor")) {
            errors.extend(groups.check_uses(user, &mut Vec::new()).err());
        }
        if errors.is_empty() { Ok(groups) } else { Err(errors) }
    }

    /// `behind` holds the groups through which `user` was reached.
    fn check_uses(&self, user: &Entry, behind: &mut Vec<GroupName>) -> Result<(), Diagnostic> {
        let Some(block) = user.block() else { return Ok(()) };
        block.entries.values().try_for_each(|inner| self.check_uses(inner, behind))?;
        for (name, line) in block.uses() {
            let refuse = |problem: &str| Err(Diagnostic::error(line, format!("{name} {problem}")));
            let Some(group) = self.0.get(&name) else { return refuse("does not exist") };
            if name.kind == GroupKind::AfGroup && group.family() != user.family() {
                return refuse("is for another address family");
            } else if behind.contains(&name) {
                return refuse("would inherit from itself");
            } else if behind.len() == MAX_DEPTH {
                return refuse(&format!("lies more than {MAX_DEPTH} groups deep"));
            }
            behind.push(name);
            self.check_uses(group, behind)?;
            behind.pop();
        }
        Ok(())
    }

    /// The block with all that it inherits, and with no `use`.
    pub fn overlay(&self, block: &Block) -> Block {
        let mut whole = Block::new(block.mode);
        self.fill(&mut whole, block, &None);
        whole
    }

    /// Adds what `whole` lacks from `layer`, and then from the groups that `layer` uses.
    fn fill(&self, whole: &mut Block, layer: &Block, via: &Lineage) {
        // To disable one of them is no answer: that must not take away a key of the other kind.
        let answers = || whole.named().filter(|(_, entry)| !entry.has(INHERITANCE_DISABLE));
        let answered = RIVALS.map(|rivals| answers().any(|(name, _)| rivals.contains(&name)));
        let is_answered =
            |name| RIVALS.iter().zip(answered).any(|(it, is)| is && it.contains(&name));
        for ((index, key), entry) in layer.entries.iter().filter(|(_, it)| !it.is_use()) {
            let name = layer.mode.commands[*index].name.as_str();
            let mode = whole.mode;
            let Some(index) = mode.index_of(name).filter(|_| !is_answered(name)) else { continue };
            let own = whole.entries.entry((index, key.clone())).or_insert_with(|| Entry {
                phrase: entry.phrase.clone(),
                line: entry.line,
                body: mode.commands[index]
                    .mode()
                    .map_or(Body::None, |it| Body::Block(Block::new(it))),
                via: via.clone(),
            });
            if let (Body::Block(inner), Some(layer)) = (&mut own.body, entry.block()) {
                self.fill(inner, layer, via);
            }
        }
        for (name, _) in layer.uses() {
            if let Some(group) = self.0.get(&name).and_then(|group| group.block()) {
                let nearer = via.as_deref().unwrap_or_default().iter().cloned();
                self.fill(whole, group, &Some(nearer.chain([name]).collect()));
            }
        }
    }
}

impl Block {
    /// The groups that it names, in order of precedence, each with its line.
    pub(super) fn uses(&self) -> Vec<(GroupName, usize)> {
        let uses = self.entries.values().filter(|entry| entry.is_use());
        let mut uses: Vec<_> =
            uses.filter_map(|it| Some((GroupName::in_entry(it)?, it.line))).collect();
        uses.sort();
        uses
    }

    /// This block as one of its inner blocks sees it: with that one's commands, and with its own
    /// only where they are `inherited`.
    pub fn seen_from(&self, inner: &Self, inherited: impl Fn(&str) -> bool) -> Self {
        let mut whole = Self::new(self.mode);
        for (block, is_own) in [(self, false), (inner, true)] {
            for ((index, key), entry) in &block.entries {
                let name = &block.mode.commands[*index].name;
                if (is_own || inherited(name))
                    && let Some(index) = self.mode.find(name)
                {
                    whole.entries.insert((index, key.clone()), entry.clone());
                }
            }
        }
        whole
    }

    /// Whether the command can be given here.
    pub fn takes(&self, name: &str) -> bool {
        self.mode.find(name).is_some()
    }

    fn named(&self) -> impl Iterator<Item = (&'static str, &Entry)> {
        let commands = &self.mode.commands;
        self.entries.iter().map(|((index, _), entry)| (commands[*index].name.as_str(), entry))
    }

    /// Once it has hidden what a group says, `inheritance-disable` means the default.
    pub fn drop_disabled(&mut self) {
        self.entries.retain(|_, entry| {
            if let Body::Block(inner) = &mut entry.body {
                inner.drop_disabled();
            }
            !entry.has(INHERITANCE_DISABLE)
        });
    }

    /// Whether the command on that line has come from a group.
    pub fn inherits_line(&self, line: usize) -> bool {
        self.entries.values().any(|entry| {
            (entry.line == line && entry.via.is_some())
                || entry.block().is_some_and(|inner| inner.inherits_line(line))
        })
    }
}

impl Entry {
    fn is_use(&self) -> bool {
        self.phrase.0.first().is_some_and(|(word, _)| *word == "use")
    }
}
