//! Showing configuration: `show running-config`, and the text of a document or a difference.

use std::borrow::Cow;

use config::syntax::{Hint, Mismatch, Phrase, Words};
use config::{Context, Document, Section};
use serde_json::json;

use crate::candidate::parse_stored;
use crate::error::{Error, Result};
use crate::router::Router;
use crate::show::Output;

const FORMAL: &str = "formal";

/// What follows `show running-config`. The schema, not the shell's grammar, knows the sections.
pub struct Request {
    section: Option<Section>,
    formal: bool,
}

impl Request {
    pub fn parse(phrase: &Phrase, line: &str) -> Result<Self> {
        let (section, formal) = split(phrase);
        let start = line.split('|').next().and_then(|it| it.rfind(section)).unwrap_or(0);
        let locate =
            |it: Mismatch| Error::syntax(line, Mismatch { offset: start + it.offset, ..it });
        let section = (!section.is_empty()).then(|| Section::parse(section).map_err(locate));
        Ok(Self { section: section.transpose()?, formal })
    }

    pub fn show(&self, router: &mut Router, mut out: Output<'_>) -> Result {
        let text = router.store.running()?.value.text;
        let is_as_stored = self.section.is_none() && !self.formal && !router.hides_secrets;
        if is_as_stored && !out.json && !text.is_empty() {
            return Ok(out.sink.write_all(text.as_bytes())?);
        }
        let whole = visible(router, &text)?;
        let Some(section) = &self.section else { return document(&whole, self.formal, out) };
        let whole = if out.json { Cow::Borrowed(&whole) } else { whole.spelled() };
        match whole.section(section) {
            Some(part) if out.json => document(&part, false, out),
            Some(part) => {
                let text = text_of(&part, self.formal);
                Ok(out.sink.write_all(text.strip_suffix("end\n").unwrap_or(&text).as_bytes())?)
            }
            None => {
                out.answer(&json!({}), |_, out| writeln!(out, "% No such configuration item(s)"))
            }
        }
    }
}

/// A stored configuration, as far as this user may see it.
pub fn visible(router: &Router, text: &str) -> Result<Document> {
    let mut document = parse_stored(text)?;
    if router.hides_secrets {
        document.hide_secrets();
    }
    Ok(document)
}

/// The section, and whether `formal` stands before or after it.
fn split(phrase: &Phrase) -> (&str, bool) {
    let text = phrase.text("section").unwrap_or_default();
    let is_formal = |word: &str| FORMAL.starts_with(&word.to_ascii_lowercase());
    let mut words = Words::new(text);
    match text.rsplit_once(' ') {
        _ if words.next().is_some_and(is_formal) => (words.rest(), true),
        Some((section, last)) if last.eq_ignore_ascii_case(FORMAL) => (section, true),
        _ => (text, false),
    }
}

pub fn hints(phrase: &Phrase, partial: &str) -> Vec<Hint> {
    let hint = |word: &str, help: &str| Hint {
        word: word.to_owned(),
        help: help.to_owned(),
        is_keyword: word == FORMAL,
    };
    let (section, formal) = split(phrase);
    let mut hints = Context::default().hints(section, partial);
    hints.retain(|hint| hint.word != "<cr>");
    let offers_formal = !formal && FORMAL.starts_with(partial);
    hints.extend(offers_formal.then(|| hint(FORMAL, "One line for each command")));
    hints.extend(partial.is_empty().then(|| hint("<cr>", "")));
    hints
}

fn text_of(document: &Document, formal: bool) -> String {
    if formal { document.formal().to_string() } else { document.to_string() }
}

pub fn document(document: &Document, formal: bool, mut out: Output<'_>) -> Result {
    if out.json {
        return out.answer(&document.to_json(), |_, _| Ok(()));
    }
    Ok(out.sink.write_all(text_of(document, formal).as_bytes())?)
}

/// As commands or, if `marked`, as lines with `+` and `-`.
pub fn difference(from: &Document, to: &Document, marked: bool, mut out: Output<'_>) -> Result {
    let changes = if marked { from.marked_diff(to) } else { from.diff(to) };
    let answer = json!({ "changes": changes.lines().collect::<Vec<_>>() });
    out.answer(&answer, |_, out| writeln!(out, "{changes}end"))
}
