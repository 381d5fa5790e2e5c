//! The language as text, and the tree that it parses to.
//!
//! Operands stay text in the tree, because a parameter may stand for any part of one. Those without
//! parameters are checked as they are parsed; the rest once their values are known.

mod elements;
mod forms;
mod lexer;
mod operand;
mod parser;
mod phrase;
mod print;
mod variables;

use self::elements::Elements;
pub use self::forms::Form;
pub use self::operand::{Slot, Value};
pub use self::parser::{parse_block, parse_call};
pub use self::variables::{has_variables, substitute};
use crate::DefinitionKind;
use crate::error::Position;

/// The most bytes in a name, operand or set element, before and after substitution.
const MAX_TEXT_LEN: usize = 8192;

/// Equal wherever it was written.
#[derive(Clone, Copy, Debug)]
pub struct Located<T> {
    pub value: T,
    pub at: Position,
}

impl<T: PartialEq> PartialEq for Located<T> {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

/// One or more words, with single spaces between them.
pub type Text = Located<Box<str>>;

impl Text {
    pub fn borrowed(&self) -> Located<&str> {
        Located { value: &self.value, at: self.at }
    }
}

#[derive(PartialEq)]
pub struct Block {
    pub kind: DefinitionKind,
    pub name: Text,
    pub body: Body,
}

#[derive(PartialEq)]
pub enum Body {
    Policy(PolicyBody),
    Set(Elements),
    Globals(Vec<Entry<Global>>),
}

#[derive(PartialEq)]
pub struct PolicyBody {
    /// Without their `$`.
    pub parameters: Vec<Box<str>>,
    pub statements: Vec<Located<Statement>>,
    /// Every `apply` among the statements and conditions.
    pub calls: Vec<Call>,
}

#[derive(PartialEq)]
pub enum Entry<T> {
    Remark(Box<str>),
    Item(T),
}

impl<T> Entry<T> {
    pub fn item(&self) -> Option<&T> {
        match self {
            Self::Remark(_) => None,
            Self::Item(item) => Some(item),
        }
    }
}

#[derive(PartialEq)]
pub struct Global {
    pub name: Box<str>,
    pub value: Box<str>,
}

#[derive(PartialEq)]
pub enum Statement {
    Remark(Box<str>),
    Pass,
    Drop,
    Done,
    Action(Phrase),
    Apply(Call),
    If { arms: Vec<Arm>, otherwise: Option<Vec<Located<Statement>>> },
}

/// An `if` or an `elseif`.
#[derive(PartialEq)]
pub struct Arm {
    pub condition: Located<Condition>,
    pub body: Vec<Located<Statement>>,
}

#[derive(PartialEq)]
pub enum Condition {
    Test(Located<Phrase>),
    Apply(Call),
    Not(Box<Condition>),
    Parenthesised(Box<Condition>),
    And(Vec<Condition>),
    Or(Vec<Condition>),
}

impl Condition {
    /// Its tests and calls, from left to right.
    pub fn leaves(&self) -> Vec<&Self> {
        match self {
            Self::Test(_) | Self::Apply(_) => vec![self],
            Self::Not(inner) | Self::Parenthesised(inner) => inner.leaves(),
            Self::And(operands) | Self::Or(operands) => {
                operands.iter().flat_map(Self::leaves).collect()
            }
        }
    }
}

#[derive(Clone, PartialEq)]
pub struct Call {
    /// A policy's name, or a stem and `*`.
    pub target: Text,
    pub arguments: Vec<Text>,
}

/// A test or an action, with an operand for each slot of its form.
#[derive(PartialEq)]
pub struct Phrase {
    pub form: &'static Form,
    pub operands: Vec<Operand>,
}

#[derive(PartialEq)]
pub enum Operand {
    Single(Text),
    Inline(Vec<Text>),
}
