//! `$name` in an operand: a parameter or a global variable.

use std::borrow::Cow;

use super::{Located, MAX_TEXT_LEN};
use crate::error::{Error, ErrorKind, Result};
use crate::sets::regex_source;

fn is_variable_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

pub fn is_variable_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(is_variable_character)
}

pub fn is_variable(word: &str) -> bool {
    word.strip_prefix('$').is_some_and(is_variable_name)
}

/// In a regular expression, `$` is the anchor.
pub fn has_variables(text: &str) -> bool {
    text.contains('$') && regex_source(text).is_none()
}

pub fn substitute<'t, 'v>(
    text: Located<&'t str>,
    lookup: impl Fn(&str) -> Option<&'v str>,
) -> Result<Cow<'t, str>> {
    if !has_variables(text.value) {
        return Ok(Cow::Borrowed(text.value));
    }
    let mut pieces = text.value.split('$');
    let mut result = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let name_len = piece.find(|c| !is_variable_character(c)).unwrap_or(piece.len());
        let (name, after) = piece.split_at(name_len);
        let value = lookup(name).ok_or_else(|| {
            let message = format!("'${name}' is neither a parameter nor a global variable.");
            Error::new(ErrorKind::Undefined, message).at(text.at)
        })?;
        result.extend([value, after]);
        if result.len() > MAX_TEXT_LEN {
            let message = format!("'{:.60}' grows beyond {MAX_TEXT_LEN} bytes.", text.value);
            return Err(Error::new(ErrorKind::TooLarge, message).at(text.at));
        }
    }
    Ok(Cow::Owned(result))
}
