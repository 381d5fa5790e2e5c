//! The manual's command reference.

use super::{Mode, root};

/// Markdown: one table for each mode.
pub fn reference() -> String {
    let mut text = String::new();
    describe(root(), &[], &mut text);
    text
}

fn describe(mode: &Mode, path: &[&str], text: &mut String) {
    let title = if path.is_empty() { "Top level".into() } else { format!("`{}`", path.join(" ")) };
    if let Some(summary) = mode.like {
        return text.push_str(&format!("\n### {title}\n\n{summary}\n"));
    }
    text.push_str(&format!("\n### {title}\n\n| Command | Meaning |\n|---|---|\n"));
    for command in &mode.commands {
        let usage = command.pattern.usage.replace('|', "\\|");
        text.push_str(&format!("| `{usage}` | {} |\n", command.help));
    }
    for command in &mode.commands {
        if let Some(inner) = command.mode() {
            describe(inner, &[path, &[&command.pattern.usage]].concat(), text);
        }
    }
}
