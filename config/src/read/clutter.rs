//! What surrounds a configuration that was copied from a terminal.

use crate::syntax::Words;

/// The configuration that `line` holds, with its indentation; `None` if there is none.
pub(super) fn strip(line: &str) -> Option<&str> {
    let line = without_prompt(line);
    let text = line.trim();
    let is_clutter = text.is_empty()
        || text.starts_with(['!', '#'])
        || text.to_ascii_lowercase().starts_with("building configuration")
        || is_timestamp(text)
        || is_exec_command(line);
    (!is_clutter).then_some(line)
}

/// Whether `line` holds no configuration, and is what a terminal prints around one.
pub fn is_clutter(line: &str) -> bool {
    strip(line).is_none()
}

/// What was typed, if `line` starts with a prompt of configuration mode.
pub fn without_prompt(line: &str) -> &str {
    split_prompt(line)
        .filter(|(prompt, _)| prompt.contains("(config"))
        .map_or(line, |(_, typed)| typed)
}

/// A prompt without XR's node must show what it is, or `shutdown#later` would pass for one.
fn is_exec_command(line: &str) -> bool {
    let is_usual = |typed: &str| {
        typed.is_empty() || ["sh", "conf", "term"].iter().any(|it| typed.starts_with(it))
    };
    split_prompt(line).is_some_and(|(prompt, typed)| {
        prompt.contains(':') || (line.starts_with(prompt) && is_usual(typed.trim()))
    })
}

fn split_prompt(line: &str) -> Option<(&str, &str)> {
    let is_in_prompt = |it: char| it.is_ascii_alphanumeric() || "/:._-()".contains(it);
    line.trim_start()
        .split_once('#')
        .filter(|(prompt, _)| !prompt.is_empty() && prompt.chars().all(is_in_prompt))
}

/// Such as `Mon Dec 18 11:13:26.959 UTC`.
fn is_timestamp(text: &str) -> bool {
    let mut words = Words::new(text);
    let days = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
    days.iter().any(|day| words.take_keyword(day))
        && words.nth(2).is_some_and(|time| time.matches(':').count() == 2)
}
