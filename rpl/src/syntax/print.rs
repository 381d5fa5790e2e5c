//! Prints the tree in XR's layout: a statement or element a line, two spaces a level.

use std::fmt::{Display, Formatter, Result};

use super::forms::Part;
use super::{
    Block, Body, Call, Condition, Entry, Global, Located, Operand, Phrase, Slot, Statement,
};

impl Display for Block {
    fn fmt(&self, f: &mut Formatter) -> Result {
        f.write_str(self.kind.keywords())?;
        if !self.name.value.is_empty() {
            write!(f, " {}", self.name)?;
        }
        match &self.body {
            Body::Policy(policy) => {
                let parameters = policy.parameters.iter().map(|name| format!("${name}"));
                parenthesised(f, &parameters.collect::<Vec<_>>())?;
                statements(f, &policy.statements, 1)?;
            }
            Body::Set(elements) => entries(f, &elements.entries().collect::<Vec<_>>())?,
            Body::Globals(globals) => entries(f, globals)?,
        }
        line(f, 0, self.kind.terminator())
    }
}

/// Ends the line before, and starts a new one.
fn line(f: &mut Formatter, depth: usize, text: impl Display) -> Result {
    write!(f, "\n{:indent$}{text}", "", indent = 2 * depth)
}

fn separated(f: &mut Formatter, items: &[impl Display], separator: &str) -> Result {
    items.iter().enumerate().try_for_each(|(index, item)| {
        write!(f, "{}{item}", if index == 0 { "" } else { separator })
    })
}

/// Nothing for no items.
fn parenthesised(f: &mut Formatter, items: &[impl Display]) -> Result {
    if items.is_empty() {
        return Ok(());
    }
    f.write_str("(")?;
    separated(f, items, ", ")?;
    f.write_str(")")
}

fn entries(f: &mut Formatter, entries: &[Entry<impl Display>]) -> Result {
    let last_item = entries.iter().rposition(|entry| entry.item().is_some());
    entries.iter().enumerate().try_for_each(|(index, entry)| match entry {
        Entry::Remark(remark) => line(f, 1, remark),
        Entry::Item(item) if Some(index) == last_item => line(f, 1, item),
        Entry::Item(item) => line(f, 1, format_args!("{item},")),
    })
}

fn statements(f: &mut Formatter, body: &[Located<Statement>], depth: usize) -> Result {
    body.iter().try_for_each(|statement| match &statement.value {
        Statement::If { arms, otherwise } => {
            for (index, arm) in arms.iter().enumerate() {
                let keyword = if index == 0 { "if" } else { "elseif" };
                line(f, depth, format_args!("{keyword} {} then", arm.condition))?;
                statements(f, &arm.body, depth + 1)?;
            }
            if let Some(otherwise) = otherwise {
                line(f, depth, "else")?;
                statements(f, otherwise, depth + 1)?;
            }
            line(f, depth, "endif")
        }
        simple => line(f, depth, simple),
    })
}

/// Of an `if`, only the keyword.
impl Display for Statement {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Remark(remark) => remark.fmt(f),
            Self::Pass => f.write_str("pass"),
            Self::Drop => f.write_str("drop"),
            Self::Done => f.write_str("done"),
            Self::Action(action) => action.fmt(f),
            Self::Apply(call) => write!(f, "apply {call}"),
            Self::If { .. } => f.write_str("if"),
        }
    }
}

impl Display for Condition {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Test(test) => test.fmt(f),
            Self::Apply(call) => write!(f, "apply {call}"),
            Self::Not(inner) => write!(f, "not {inner}"),
            Self::Parenthesised(inner) => write!(f, "({inner})"),
            Self::And(operands) => separated(f, operands, " and "),
            Self::Or(operands) => separated(f, operands, " or "),
        }
    }
}

impl Display for Phrase {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let mut operands = self.operands.iter();
        for (index, part) in self.form.parts.iter().enumerate() {
            f.write_str(if index == 0 { "" } else { " " })?;
            if let Part::Keyword(text) | Part::Slot(Slot::Signed(text)) = part {
                f.write_str(text)?;
            }
            if let Part::Slot(_) = part {
                operands.next().map_or(Ok(()), |operand| operand.fmt(f))?;
            }
        }
        Ok(())
    }
}

impl Display for Operand {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Single(text) => text.fmt(f),
            Self::Inline(elements) => parenthesised(f, elements),
        }
    }
}

impl Display for Call {
    fn fmt(&self, f: &mut Formatter) -> Result {
        self.target.fmt(f)?;
        parenthesised(f, &self.arguments)
    }
}

impl Display for Global {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "{} '{}'", self.name, self.value)
    }
}

impl<T: Display> Display for Located<T> {
    fn fmt(&self, f: &mut Formatter) -> Result {
        self.value.fmt(f)
    }
}
