//! The XR shell and the text of show commands.
//!
//! A session takes one line at a time, from a terminal or from a script. Configuration lines
//! gather in a candidate until `commit`. A `show` asks the process that knows for a typed answer,
//! and renders it as XR's text or as JSON.

pub mod backup;
pub mod top;

mod candidate;
mod clear;
mod commands;
mod configure;
mod debug;
mod dump;
mod error;
mod help;
mod history;
mod interrupt;
mod link;
mod login;
mod pipe;
mod probe;
mod process;
mod redundancy;
mod router;
mod running;
mod script;
mod session;
mod show;
mod terminal;

use std::io::{self, IsTerminal};
use std::path::Path;
use std::process::ExitCode;

pub use error::Error;
pub use login::Login;
use router::Router;
use session::Session;

/// Runs `commands` or, if there are none, what standard input brings.
pub fn run(state_dir: &Path, commands: &[String], login: Login) -> ExitCode {
    let outcome = Router::connect(state_dir).and_then(|router| {
        let mut session = Session::new(router, login);
        let outcome = if !commands.is_empty() {
            script::run(&mut session, commands.join("\n").as_bytes())
        } else if io::stdin().is_terminal() {
            terminal::run(&mut session)
        } else {
            script::run(&mut session, io::stdin().lock())
        };
        session.close();
        outcome
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is_closed_pipe() => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}
