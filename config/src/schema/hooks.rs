//! The declarations for event hooks.

use super::{Command, Mode};

/// It must print with those for management: see [`Management::from_text`](crate::Management).
pub(super) fn hook() -> Command {
    let commands = [
        Command::new("on neighbor-up", "Run it when a BGP session has come up"),
        Command::new("on neighbor-down", "Run it when a BGP session has gone down"),
        Command::new("on switchover", "Run it when a speaker has become active"),
        Command::new("on memory-low", "Run it when BGP stops reading for lack of memory"),
        Command::new("on memory-normal", "Run it when BGP reads again"),
        Command::new("maxrun <seconds:1-300>", "Kill it after so many seconds (20)"),
    ];
    Command::new("event manager hook <program:name>", "Run a program of the hooks folder on events")
        .keyed(&["program"])
        .opens(Mode::new("config-event-hook", commands))
}
