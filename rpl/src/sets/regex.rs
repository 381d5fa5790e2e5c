//! IOS regular expressions, translated for an engine whose matching time is linear.

use std::fmt::Write;

use regex_automata::meta::Regex;
use regex_automata::nfa::thompson::WhichCaptures;
use regex_automata::util::syntax;

use crate::error::{Error, ErrorKind, Result};

const MAX_AUTOMATON_BYTES: usize = 64 << 20;

/// What follows the keyword, if the element is a regular expression.
pub fn regex_source(element: &str) -> Option<&str> {
    element.strip_prefix("ios-regex ").or_else(|| element.strip_prefix("dfa-regex "))
}

/// A valid expression, in the engine's syntax.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pattern(String);

impl Pattern {
    pub fn parse(quoted: &str) -> Result<Self> {
        let source = quoted.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\''));
        source
            .filter(|source| source.is_ascii() && !source.contains('\''))
            .and_then(|source| translate(source.as_bytes()))
            .filter(|translated| syntax::parse_with(translated, &dialect()).is_ok())
            .map(Self)
            .ok_or_else(|| {
                super::not_a(quoted.trim_matches('\''), "a regular expression in quotes")
            })
    }
}

fn dialect() -> syntax::Config {
    syntax::Config::new().unicode(false).utf8(false).nest_limit(64)
}

/// One automaton that matches where any of the patterns does.
pub fn automaton(patterns: &[&Pattern]) -> Result<Regex> {
    let alternatives: Vec<&str> = patterns.iter().map(|pattern| pattern.0.as_str()).collect();
    let config = Regex::config()
        .which_captures(WhichCaptures::Implicit)
        .utf8_empty(false)
        .nfa_size_limit(Some(MAX_AUTOMATON_BYTES));
    // Joined, since the engine's memory grows with the product of patterns and states.
    let joined = alternatives.join("|");
    let syntax = dialect().nest_limit(dialect().get_nest_limit() + 1);
    Regex::builder().configure(config).syntax(syntax).build(&joined).map_err(|_| {
        Error::new(ErrorKind::TooLarge, "The set's regular expressions are too large together.")
    })
}

fn translate(mut source: &[u8]) -> Option<String> {
    let mut out = String::new();
    while let Some(&byte) = source.split_off_first() {
        match byte {
            b'_' => out.push_str("(?:^|$|[ ,{}()_])"),
            b'(' => out.push_str("(?:"),
            b'.' | b'*' | b'+' | b'?' | b'|' | b')' | b'^' | b'$' => out.push(byte.into()),
            b'[' => translate_class(&mut source, &mut out)?,
            b'\\' => literal(*source.split_off_first()?, &mut out),
            _ => literal(byte, &mut out),
        }
    }
    Some(out)
}

/// Reads up to and including the `]`, which is a member if it comes first.
fn translate_class(source: &mut &[u8], out: &mut String) -> Option<()> {
    out.push('[');
    if let Some(rest) = source.strip_prefix(b"^") {
        *source = rest;
        out.push('^');
    }
    loop {
        literal(class_member(source)?, out);
        if let [b'-', end, ..] = **source
            && end != b']'
        {
            *source = &source[1..];
            out.push('-');
            literal(class_member(source)?, out);
        }
        if let Some(rest) = source.strip_prefix(b"]") {
            *source = rest;
            out.push(']');
            return Some(());
        }
    }
}

fn class_member(source: &mut &[u8]) -> Option<u8> {
    match *source.split_off_first()? {
        b'\\' => source.split_off_first().copied(),
        byte => Some(byte),
    }
}

fn literal(byte: u8, out: &mut String) {
    if byte.is_ascii_alphanumeric() {
        out.push(byte.into());
    } else {
        let _infallible = write!(out, "\\x{byte:02x}");
    }
}
