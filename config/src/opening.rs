//! Gathering the lines of a policy or set, which the `rpl` crate then reads as a whole.

use rpl::{Definition, DefinitionKind, SetKind};

use crate::edit::{Action, Context, Edit, Statement};
use crate::syntax::{Value, Words};

/// A policy or set whose last line has yet to come.
#[derive(Debug)]
pub struct Opening {
    kind: DefinitionKind,
    statement: Statement,
    text: String,
    /// `exit` closes the innermost `if` or, when there is none, the definition.
    open_ifs: usize,
}

impl Opening {
    pub(crate) fn new(kind: DefinitionKind, statement: Statement) -> Self {
        Self { kind, text: format!("{}\n", statement.phrase), statement, open_ifs: 0 }
    }

    pub fn terminator(&self) -> &'static str {
        self.kind.terminator()
    }

    /// As the prompt shows it.
    pub fn mode_name(&self) -> &'static str {
        match self.kind {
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

    /// Adds a line, and tells whether it was the last.
    pub fn push(&mut self, line: &str) -> bool {
        self.text.extend([line, "\n"]);
        for word in Words::new(line).take_while(|word| !word.starts_with(['#', '!'])) {
            let is =
                |keyword| word.split('(').next().is_some_and(|it| it.eq_ignore_ascii_case(keyword));
            if is(self.kind.terminator()) || is("exit") && self.open_ifs == 0 {
                return true;
            } else if is("if") {
                self.open_ifs += 1;
            } else if is("endif") || is("exit") {
                self.open_ifs = self.open_ifs.saturating_sub(1);
            }
        }
        false
    }

    pub fn finish(mut self, first_line: usize) -> Result<Edit, rpl::Error> {
        let definition = Definition::parse(&self.text, first_line)?;
        // The parameters are the definition's business.
        for name in self.statement.phrase.0.iter_mut().filter_map(|(_, value)| value.as_mut()) {
            *name = Value::Text(definition.name().to_owned());
        }
        let action = Action::Define(definition);
        Ok(Edit { context: Context::default(), statement: self.statement, action })
    }
}
