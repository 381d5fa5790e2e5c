//! The SSH server, which gives each login a shell of the router.
//!
//! It is a process of its own that follows the configuration, so a login outlives any speaker.
//! A connection passes `admission`, proves who it is to `connection`, and then gets a
//! `holdfast cli` child for each session that it opens: see `shell`. No other program is ever run.

mod admission;
mod connection;
mod host_key;
mod pty;
mod server;
mod shell;

pub use server::run;

/// Gives the command that opens the router's shell.
pub type ShellCommand = Box<dyn Fn() -> std::process::Command + Send + Sync>;
