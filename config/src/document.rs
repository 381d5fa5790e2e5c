//! A configuration as it was written: a tree of commands, in the schema's order.

mod as_format;
mod diff;
mod inherit;
mod json;
mod lineage;
mod print;
mod secrets;
mod section;

use std::collections::BTreeMap;
use std::ops::Deref;

use bgp_wire::{AsFormat, Family};
use rpl::{Definition, Library};

pub use self::inherit::{GroupKind, GroupName};
pub(crate) use self::inherit::{Groups, INHERITANCE_DISABLE, RIVALS};
pub use self::lineage::{Ancestry, EffectiveLine, Heir, Heritage};
pub use self::section::Section;
use crate::edit::{Action, Edit, Statement};
use crate::schema::{self, Key, Mode};
use crate::syntax::{Phrase, Value};
use crate::{Diagnostic, Invalid};

/// Two documents are equal if they print alike. It prints as `show running-config` does.
#[derive(Clone, Debug, PartialEq)]
pub struct Document {
    pub(crate) root: Block,
}

#[derive(Clone, Debug)]
pub(crate) struct Block {
    mode: &'static Mode,
    /// By the command's place in the mode, then by its key.
    entries: BTreeMap<(usize, Key), Entry>,
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    phrase: Phrase,
    /// Where it was read.
    pub line: usize,
    body: Body,
    via: inherit::Lineage,
}

#[derive(Clone, Debug, PartialEq)]
enum Body {
    None,
    Block(Block),
    Definition(Definition),
}

impl Default for Document {
    fn default() -> Self {
        Self { root: Block::new(schema::root()) }
    }
}

impl Document {
    /// Diagnostics about what the edit adds will name `line`.
    pub fn apply(&mut self, edit: &Edit, line: usize) {
        let mut block = &mut self.root;
        for statement in &edit.context.0 {
            let entry = match edit.action {
                Action::Remove { .. } => block.entries.get_mut(&place(statement)),
                _ => Some(block.open(statement, line)),
            };
            let Some(Entry { body: Body::Block(inner), .. }) = entry else { return };
            block = inner;
        }
        let statement = &edit.statement;
        let body = match &edit.action {
            Action::Remove { complete } => return block.remove(statement, *complete),
            Action::Set if statement.command.mode().is_some() => {
                block.open(statement, line);
                return;
            }
            Action::Set => Body::None,
            Action::Define(definition) => Body::Definition(definition.clone()),
        };
        let entry = Entry { phrase: statement.phrase.clone(), line, body, via: None };
        block.entries.insert(place(statement), entry);
    }

    /// The policies and sets.
    pub fn library(&self) -> Result<Library, Invalid> {
        let definitions = self.root.entries.values().filter_map(|entry| match &entry.body {
            Body::Definition(definition) => Some(definition.clone()),
            _ => None,
        });
        Library::new(definitions)
            .map(|library| library.with_asdot(self.as_format() == AsFormat::AsDot))
            .map_err(|error| Invalid::new(vec![Diagnostic::from_rpl(&error, 1)]))
    }
}

fn place(statement: &Statement) -> (usize, Key) {
    (statement.index, statement.key())
}

impl Block {
    fn new(mode: &'static Mode) -> Self {
        Self { mode, entries: BTreeMap::new() }
    }

    fn open(&mut self, statement: &Statement, line: usize) -> &mut Entry {
        self.entries.entry(place(statement)).or_insert_with(|| Entry {
            phrase: statement.phrase.clone(),
            line,
            via: None,
            body: statement.command.mode().map_or(Body::None, |it| Body::Block(Self::new(it))),
        })
    }

    fn remove(&mut self, statement: &Statement, complete: bool) {
        let (index, mut key) = place(statement);
        if !complete {
            key.retain(Option::is_some);
        }
        let doomed: Vec<_> = (self.entries.range((index, key.clone())..))
            .take_while(|((at, candidate), _)| *at == index && candidate.starts_with(&key))
            .filter(|(_, entry)| !names_another_address(&statement.phrase, entry))
            .map(|(place, _)| place.clone())
            .collect();
        for place in doomed {
            self.entries.remove(&place);
        }
    }

    /// Every instance of the command called `name`, in order.
    pub fn all(&self, name: &str) -> impl Iterator<Item = &Entry> + use<'_> {
        let instances = |index| self.entries.range((index, Key::new())..(index + 1, Key::new()));
        self.mode.index_of(name).into_iter().flat_map(instances).map(|(_, entry)| entry)
    }

    /// Each kind of block has its own choice of families.
    pub fn address_family(&self, family: Family) -> Option<&Entry> {
        let name = format!("address-family {}", family.keywords());
        self.takes(&name).then(|| self.get(&name))?
    }

    pub fn get(&self, name: &str) -> Option<&Entry> {
        self.all(name).next()
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    /// Whether the command is there with an optional keyword, as in `nsr disable`.
    pub fn has_with(&self, name: &str, keyword: &str) -> bool {
        self.get(name).is_some_and(|entry| entry.has(keyword))
    }

    /// Its entries, and those of every block inside it.
    pub fn descendants(&self) -> Vec<&Entry> {
        let inner = self.entries.values().filter_map(Entry::block).flat_map(Self::descendants);
        self.entries.values().chain(inner).collect()
    }

    /// The body of the block that `name` opens.
    pub fn inside(&self, name: &str) -> Option<&Self> {
        self.get(name)?.block()
    }
}

/// `no` ignores the values that it is given, but must not take an address that it did not name.
fn names_another_address(negated: &Phrase, entry: &Phrase) -> bool {
    negated.0.iter().any(|(name, value)| {
        matches!(value, Some(Value::MaskedAddress(_))) && value.as_ref() != entry.value(name)
    })
}

impl Entry {
    /// Of an `address-family` or an `af-group`.
    pub fn family(&self) -> Option<Family> {
        let is_named = |it: &Family| it.keywords().split(' ').all(|word| self.has(word));
        Family::ALL.into_iter().filter(|_| self.has("address-family")).find(is_named)
    }

    pub fn block(&self) -> Option<&Block> {
        match &self.body {
            Body::Block(block) => Some(block),
            _ => None,
        }
    }
}

impl Deref for Entry {
    type Target = Phrase;

    fn deref(&self) -> &Phrase {
        &self.phrase
    }
}

impl PartialEq for Block {
    fn eq(&self, other: &Self) -> bool {
        self.entries == other.entries
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.phrase == other.phrase && self.body == other.body
    }
}
