//! The typed view of event hooks.

use std::time::Duration;

use crate::Diagnostic;
use crate::document::{Block, Entry};

const COMMAND: &str = "event manager hook";
const EVENTS: [&str; 5] =
    ["neighbor-up", "neighbor-down", "switchover", "memory-low", "memory-normal"];
const MAX_HOOKS: usize = 16;
const DEFAULT_MAXRUN_SECONDS: u64 = 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hook {
    /// The name of a file in the hooks folder; never a path.
    pub program: String,
    pub events: Vec<&'static str>,
    pub maxrun: Duration,
}

pub(crate) fn all(root: &Block) -> Vec<Hook> {
    root.all(COMMAND).filter_map(hook).collect()
}

fn hook(entry: &Entry) -> Option<Hook> {
    let (program, block) = (program(entry)?, entry.block()?);
    let seconds = block.get("maxrun").and_then(|it| it.number("seconds"));
    Some(Hook {
        program: program.to_owned(),
        events: EVENTS.into_iter().filter(|event| block.has(&format!("on {event}"))).collect(),
        maxrun: Duration::from_secs(seconds.unwrap_or(DEFAULT_MAXRUN_SECONDS)),
    })
}

fn program(entry: &Entry) -> Option<&str> {
    entry.text("program").filter(|name| !name.contains('/') && !name.starts_with('.'))
}

pub(crate) fn mistakes(root: &Block) -> Vec<Diagnostic> {
    let advice = "a hook is named by its file in the hooks folder, with no '/' and no leading '.'";
    let misnamed = root.all(COMMAND).filter(|entry| program(entry).is_none());
    let misnamed = misnamed.map(|entry| Diagnostic::error(entry.line, advice));
    let excess = root.all(COMMAND).nth(MAX_HOOKS).map(|entry| {
        Diagnostic::error(entry.line, format!("there can be at most {MAX_HOOKS} hooks"))
    });
    misnamed.chain(excess).collect()
}

#[cfg(test)]
mod tests {
    use crate::{Config, Management};

    #[test]
    fn a_hook_is_a_plain_name_and_there_are_few() {
        let error = |text: &str| Config::from_text(text).err().map(|it| it.to_string());
        for name in ["/bin/sh", "../sh", "..", "a/b"] {
            let text = format!("event manager hook {name}\n on switchover\n");
            assert!(error(&text).is_some(), "{name}");
            assert_eq!(Management::from_text(&text).unwrap_or_default().hooks, []);
        }
        let many = |count| (0..count).map(|n| format!("event manager hook h{n}\n")).collect();
        let [enough, too_many]: [String; 2] = [16, 17].map(many);
        assert_eq!(error(&enough), None);
        assert!(error(&too_many).unwrap().contains("at most 16 hooks"));
    }
}
