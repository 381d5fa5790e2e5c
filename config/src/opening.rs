//! Gathering the lines of a banner, or of a policy or set, which `rpl` then reads as a whole.

use rpl::{Definition, DefinitionId, DefinitionKind, Library, SetKind};

use crate::banner;
use crate::edit::{Action, Context, Edit, Statement};
use crate::syntax::{Value, Words};

/// A policy, set or banner whose last line has yet to come.
#[derive(Debug)]
pub struct Opening {
    subject: Subject,
    statement: Statement,
    text: String,
    /// `exit` closes the innermost `if` or, when there is none, the definition.
    open_ifs: usize,
}

#[derive(Debug)]
enum Subject {
    Definition(DefinitionKind),
    Banner { delimiter: String },
}

impl Opening {
    pub(crate) fn new(kind: DefinitionKind, statement: Statement) -> Self {
        let text = format!("{}\n", statement.phrase);
        Self { subject: Subject::Definition(kind), text, statement, open_ifs: 0 }
    }

    pub(crate) fn banner(delimiter: String, statement: Statement) -> Self {
        let text = format!("{}\n", statement.phrase.text("text").unwrap_or_default());
        Self { subject: Subject::Banner { delimiter }, text, statement, open_ifs: 0 }
    }

    pub fn terminator(&self) -> &str {
        match &self.subject {
            Subject::Definition(kind) => kind.terminator(),
            Subject::Banner { delimiter } => delimiter,
        }
    }

    /// As the prompt shows it.
    pub fn mode_name(&self) -> &'static str {
        let Subject::Definition(kind) = self.subject else { return "config-banner" };
        match kind {
            DefinitionKind::RoutePolicy if self.open_ifs > 0 => "config-rpl-if",
            DefinitionKind::RoutePolicy => "config-rpl",
            DefinitionKind::PolicyGlobal => "config-rp-gl",
            DefinitionKind::Set(SetKind::Prefix) => "config-pfx",
            DefinitionKind::Set(SetKind::AsPath) => "config-as",
            DefinitionKind::Set(SetKind::Community) => "config-comm",
            DefinitionKind::Set(_) => "config-set",
        }
    }

    /// In bytes, so far.
    pub fn size(&self) -> usize {
        self.text.len()
    }

    /// Whether it is a policy or set with nothing in it yet.
    pub fn is_empty_definition(&self) -> bool {
        matches!(self.subject, Subject::Definition(_)) && self.text.trim_end().lines().count() == 1
    }

    /// Adds a line, and tells whether it was the last.
    pub fn push(&mut self, line: &str) -> bool {
        if let Subject::Banner { delimiter } = &self.subject {
            let line = banner::spell_out(line);
            self.text.extend([&line, "\n"]);
            return line.contains(delimiter);
        }
        self.text.extend([line, "\n"]);
        for word in Words::new(line).take_while(|word| !word.starts_with(['#', '!'])) {
            let is =
                |keyword| word.split('(').next().is_some_and(|it| it.eq_ignore_ascii_case(keyword));
            if is(self.terminator()) || is("exit") && self.open_ifs == 0 {
                return true;
            } else if is("if") {
                self.open_ifs += 1;
            } else if is("endif") || is("exit") {
                self.open_ifs = self.open_ifs.saturating_sub(1);
            }
        }
        false
    }

    pub fn finish(self, first_line: usize) -> Result<Edit, rpl::Error> {
        self.finish_knowing(first_line, &Library::default())
    }

    pub(crate) fn finish_knowing(
        mut self,
        first_line: usize,
        known: &Library,
    ) -> Result<Edit, rpl::Error> {
        let (value, action) = match self.subject {
            Subject::Banner { .. } => (self.text.trim_end().to_owned(), Action::Set),
            Subject::Definition(kind) => {
                let name = self.statement.phrase.text("name").and_then(|it| it.split('(').next());
                let old = known.get(&DefinitionId { kind, name: name.unwrap_or_default().into() });
                let unchanged = old.and_then(|old| old.again(&self.text, first_line));
                let definition =
                    unchanged.map_or_else(|| Definition::parse(&self.text, first_line), Ok)?;
                // The parameters are the definition's business.
                (definition.name().to_owned(), Action::Define(definition))
            }
        };
        if let Some((_, Some(last))) = self.statement.phrase.0.last_mut() {
            *last = Value::Text(value);
        }
        Ok(Edit { context: Context::default(), statement: self.statement, action })
    }
}
