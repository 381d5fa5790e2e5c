//! What surrounds a configuration that was copied from a terminal.

use crate::syntax::Words;

/// The configuration that `line` holds, with its indentation; `None` if there is none.
pub(super) fn strip(line: &str) -> Option<&str> {
    let line = match line.trim_start().split_once('#') {
        Some((prompt, typed)) if is_prompt(prompt) => {
            prompt.contains("(config").then_some(typed)?
        }
        _ => line,
    };
    let text = line.trim();
    let is_clutter = text.is_empty()
        || text.starts_with(['!', '#'])
        || text.to_ascii_lowercase().starts_with("building configuration")
        || is_timestamp(text);
    (!is_clutter).then_some(line)
}

/// Whether `line` holds no configuration, and is what a terminal prints around one.
pub fn is_clutter(line: &str) -> bool {
    strip(line).is_none()
}

fn is_prompt(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|it| it.is_ascii_alphanumeric() || "/:._-()".contains(it))
}

/// Such as `Mon Dec 18 11:13:26.959 UTC`.
fn is_timestamp(text: &str) -> bool {
    let mut words = Words::new(text);
    let days = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
    days.iter().any(|day| words.take_keyword(day))
        && words.nth(2).is_some_and(|time| time.matches(':').count() == 2)
}
