//! Cuts text into tokens, one at a time. The lexer is `Copy`, so looking ahead is free.

use super::{MAX_TEXT_LEN, Text};
use crate::error::{Error, ErrorKind, Position, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Word,
    /// Includes its quotes.
    Quoted,
    UnclosedQuote,
    Punctuation,
    /// Includes its `#`.
    Remark,
    End,
}

#[derive(Clone, Copy)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub at: Position,
}

#[derive(Clone, Copy)]
pub struct Lexer<'a> {
    pub next: Token<'a>,
    /// What follows `next`, and where that starts.
    rest: &'a str,
    at: Position,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Self {
        let at = Position { line: 1, column: 1 };
        let mut lexer = Self { next: Token { kind: Kind::End, text: "", at }, rest: text, at };
        lexer.advance();
        lexer
    }

    pub fn advance(&mut self) -> Token<'a> {
        self.skip_blanks_and_comments();
        let (kind, len) = self.measure();
        let at = self.at;
        let text = self.take(len).trim_end();
        std::mem::replace(&mut self.next, Token { kind, text, at })
    }

    /// Falls as the lexer advances.
    pub fn remaining(&self) -> usize {
        self.rest.len() + self.next.text.len()
    }

    /// Keywords may be written in any case.
    pub fn is_at(&self, keywords: &[&str]) -> bool {
        keywords.iter().any(|keyword| self.next.text.eq_ignore_ascii_case(keyword))
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.is_at(&[text]);
        if found {
            self.advance();
        }
        found
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("'{text}'"))) }
    }

    /// Takes the next token if it is a word that `fits`.
    pub fn word(&mut self, what: &str, fits: impl Fn(&str) -> bool) -> Result<Text> {
        if self.next.kind != Kind::Word || !fits(self.next.text) {
            return Err(self.expected(what));
        }
        let token = self.advance();
        bounded(token.text, token.at)
    }

    /// Reads `a, b, c)`, the opening parenthesis having been taken.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        if self.eat(")") { Ok(items) } else { Err(self.expected("',' or ')'")) }
    }

    pub fn expected(&self, what: &str) -> Error {
        let found = match self.next.kind {
            Kind::End => "the end of the text".to_owned(),
            Kind::Remark => "a remark".to_owned(),
            Kind::UnclosedQuote => "a quote that is not closed on its line".to_owned(),
            _ => format!("'{:.60}'", self.next.text.trim_matches('\'')),
        };
        Error::new(ErrorKind::Syntax, format!("Expected {what}, but found {found}."))
            .at(self.next.at)
    }

    fn skip_blanks_and_comments(&mut self) {
        loop {
            self.take(self.rest.len() - self.rest.trim_start().len());
            if !self.rest.starts_with('!') {
                return;
            }
            self.take(self.line_len());
        }
    }

    fn measure(&self) -> (Kind, usize) {
        let ends_word = |c: char| c.is_whitespace() || matches!(c, '(' | ')' | ',' | '\'');
        match self.rest.as_bytes().first() {
            None => (Kind::End, 0),
            Some(b'(' | b')' | b',') => (Kind::Punctuation, 1),
            Some(b'#') => (Kind::Remark, self.line_len()),
            Some(b'\'') => match self.rest[1..].find(['\'', '\n']) {
                Some(inner) if self.rest[1 + inner..].starts_with('\'') => {
                    (Kind::Quoted, inner + 2)
                }
                _ => (Kind::UnclosedQuote, self.line_len()),
            },
            Some(_) => (Kind::Word, self.rest.find(ends_word).unwrap_or(self.rest.len())),
        }
    }

    fn line_len(&self) -> usize {
        self.rest.find('\n').unwrap_or(self.rest.len())
    }

    fn take(&mut self, len: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(len);
        self.rest = rest;
        for character in taken.chars() {
            self.at = match character {
                '\n' => Position { line: self.at.line.saturating_add(1), column: 1 },
                _ => Position { column: self.at.column + 1, ..self.at },
            };
        }
        taken
    }
}

pub fn bounded(text: &str, at: Position) -> Result<Text> {
    if text.len() > MAX_TEXT_LEN {
        let message = format!("'{text:.60}...' is longer than {MAX_TEXT_LEN} bytes.");
        return Err(Error::new(ErrorKind::TooLarge, message).at(at));
    }
    Ok(Text { value: text.into(), at })
}

pub fn is_name(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_alphanumeric())
        && word.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_'))
}
