//! Parses a test or an action: every form is tried, and the one that reads furthest wins.

use super::forms::{Form, Part};
use super::lexer::{Kind, Lexer, bounded, is_name};
use super::operand::{DAMPENING_WORDS, PATH_SELECTION_WORDS};
use super::variables::{has_variables, is_variable};
use super::{Operand, Phrase, Slot, Text};
use crate::error::{Error, Result};

/// `what` names the whole phrase, in case not even its first word fits.
pub fn parse_phrase(lexer: &mut Lexer, forms: &'static [Form], what: &str) -> Result<Phrase> {
    let mut best: Option<(Lexer, Phrase)> = None;
    let mut furthest = *lexer;
    let mut wanted = Vec::new();
    for form in forms {
        let mut trial = *lexer;
        match match_form(&mut trial, form)? {
            Ok(operands) => {
                if best.as_ref().is_none_or(|(end, _)| trial.remaining() < end.remaining()) {
                    best = Some((trial, Phrase { form, operands }));
                }
            }
            Err(part) if trial.remaining() < furthest.remaining() => {
                (furthest, wanted) = (trial, vec![part]);
            }
            Err(part) if trial.remaining() == furthest.remaining() => wanted.push(part),
            Err(_) => {}
        }
    }
    match best {
        Some((end, phrase)) => {
            *lexer = end;
            check_literals(&phrase)?;
            Ok(phrase)
        }
        None if furthest.remaining() == lexer.remaining() => Err(lexer.expected(what)),
        None => Err(expected_one_of(&furthest, &wanted)),
    }
}

/// The operands, or the part at which the text leaves the form.
fn match_form(lexer: &mut Lexer, form: &Form) -> Result<Result<Vec<Operand>, Part>> {
    let mut operands = Vec::new();
    for &part in &form.parts {
        match part {
            Part::Keyword(keyword) if lexer.eat(keyword) => {}
            Part::Slot(slot) if begins(slot, lexer) => operands.push(operand(slot, lexer)?),
            _ => return Ok(Err(part)),
        }
    }
    Ok(Ok(operands))
}

fn is_numeric(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_digit() || c == '$')
}

/// Whether the next token is meant for the slot, valid or not.
fn begins(slot: Slot, lexer: &Lexer) -> bool {
    let text = lexer.next.text;
    match slot {
        Slot::Number(..) | Slot::Asn => is_numeric(text),
        Slot::Signed(sign) => text.starts_with(sign),
        Slot::Address => is_numeric(text) || lexer.next.kind == Kind::Word && text.contains(':'),
        Slot::Name => is_name(text),
        Slot::Choice(choices) => lexer.is_at(choices) || is_variable(text),
        Slot::Choices(_) => text == "(",
        Slot::AsList => lexer.next.kind == Kind::Quoted,
        Slot::PathTest(operator) => lexer.is_at(&[operator.name()]) && !names_as_set(*lexer),
        Slot::Set(_) | Slot::Values(_) => text == "(" || is_name(text) || is_variable(text),
        Slot::Dampening => lexer.is_at(DAMPENING_WORDS),
        Slot::PathSelection => lexer.is_at(PATH_SELECTION_WORDS),
    }
}

/// `originates-from` takes an as-set as well as a quoted list.
fn names_as_set(mut lexer: Lexer) -> bool {
    lexer.eat("originates-from") && !lexer.next.text.starts_with('\'')
}

fn operand(slot: Slot, lexer: &mut Lexer) -> Result<Operand> {
    let text = match slot {
        Slot::Set(_) | Slot::Values(_) | Slot::Choices(_) if lexer.eat("(") => {
            return lexer.list(element).map(Operand::Inline);
        }
        Slot::Signed(sign) if lexer.eat(sign) => lexer.word("a number", is_numeric)?,
        Slot::Signed(sign) => {
            let token = lexer.advance();
            bounded(&token.text[sign.len()..], token.at)?
        }
        Slot::PathTest(_) => element(lexer)?,
        Slot::Dampening => options(lexer, DAMPENING_WORDS)?,
        Slot::PathSelection => options(lexer, PATH_SELECTION_WORDS)?,
        Slot::Set(_) | Slot::Values(_) | Slot::Name => lexer.word("a name", |_| true)?,
        _ => join(lexer, |_, _| false)?,
    };
    Ok(Operand::Single(text))
}

/// One element of a set. It runs on to a new line only where it plainly continues, so that a
/// forgotten comma is reported as such.
pub fn element(lexer: &mut Lexer) -> Result<Text> {
    const BEYOND: &[&str] = &["and", "or", "then", "end-set", "exit"];
    const CONTINUING: &[&str] = &["eq", "is", "ge", "le", "all", "exact"];
    let belongs = |lexer: &Lexer| {
        matches!(lexer.next.kind, Kind::Word | Kind::Quoted) && !lexer.is_at(BEYOND)
    };
    if !belongs(lexer) {
        return Err(lexer.expected("an element"));
    }
    join(lexer, |before, lexer| {
        let continues = before.next.at.line == lexer.next.at.line
            || lexer.next.kind == Kind::Quoted
            || lexer.is_at(CONTINUING)
            || before.is_at(&CONTINUING[..4]);
        continues && belongs(lexer)
    })
}

fn options(lexer: &mut Lexer, keywords: &[&str]) -> Result<Text> {
    join(lexer, |_, lexer| lexer.is_at(keywords) || is_numeric(lexer.next.text))
}

/// Takes a token, and more while `more` says so of the lexer before and after the last one taken.
fn join(lexer: &mut Lexer, more: impl Fn(&Lexer, &Lexer) -> bool) -> Result<Text> {
    let at = lexer.next.at;
    let mut text = String::new();
    loop {
        let before = *lexer;
        push_in_lower_case(lexer.advance().text, &mut text);
        if !more(&before, lexer) {
            return bounded(&text, at);
        }
        text.push(' ');
    }
}

/// Lowers the keywords in a token that is no name, and leaves addresses and quotes as they are.
fn push_in_lower_case(token: &str, text: &mut String) {
    if !token.bytes().any(|byte| byte.is_ascii_uppercase()) || token.starts_with('\'') {
        return text.push_str(token);
    }
    for piece in token.split_inclusive(':') {
        let is_word = piece.contains(|c: char| c.is_ascii_alphabetic() && !c.is_ascii_hexdigit());
        if is_word && !piece.contains('$') && piece != "local-AS" {
            text.push_str(&piece.to_ascii_lowercase());
        } else {
            text.push_str(piece);
        }
    }
}

fn check_literals(phrase: &Phrase) -> Result<()> {
    for (slot, operand) in phrase.form.slots().zip(&phrase.operands) {
        let texts = match (slot, operand) {
            (Slot::Set(_) | Slot::Values(_), Operand::Single(_name)) => &[],
            (_, Operand::Single(text)) => std::slice::from_ref(text),
            (_, Operand::Inline(texts)) => &texts[..],
        };
        for text in texts.iter().filter(|text| !has_variables(&text.value)) {
            slot.read(&text.value).map_err(|error| error.at(text.at))?;
        }
    }
    Ok(())
}

fn expected_one_of(lexer: &Lexer, parts: &[Part]) -> Error {
    let describe = |part: &Part| match part {
        Part::Keyword(keyword) => vec![format!("'{keyword}'")],
        Part::Slot(slot) => slot.describe(),
    };
    let mut choices: Vec<String> = parts.iter().flat_map(describe).collect();
    choices.sort();
    choices.dedup();
    match choices.split_last() {
        Some((last, others @ [_, ..])) => {
            lexer.expected(&format!("{} or {last}", others.join(", ")))
        }
        _ => lexer.expected(&choices.concat()),
    }
}
