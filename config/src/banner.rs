//! Banners: free text, of any number of lines, between two delimiters of the writer's choice.
//!
//! A banner's value is its text as it was written, with the delimiters.

use crate::Document;

/// XR prints the delimiter Ctrl-C as two characters.
pub(crate) fn spell_out(line: &str) -> String {
    line.replace('\x03', "^C")
}

fn split_delimiter(text: &str) -> Option<(&str, &str)> {
    let length = if text.starts_with("^C") { 2 } else { text.chars().next()?.len_utf8() };
    Some(text.split_at(length))
}

/// The delimiter that `text` starts with, unless it also closes with it.
pub(crate) fn awaited_delimiter(text: &str) -> Option<String> {
    let (delimiter, rest) = split_delimiter(text)?;
    (!rest.contains(delimiter)).then(|| delimiter.to_owned())
}

impl Document {
    /// What a new shell shows, in order.
    pub fn banners(&self) -> impl Iterator<Item = &str> {
        ["banner motd", "banner login", "banner exec"].into_iter().filter_map(|name| {
            let (delimiter, rest) = split_delimiter(self.root.get(name)?.text("text")?)?;
            rest.split(delimiter).next()
        })
    }
}
