//! Supervises the processes of a router.
//!
//! `holdfast run` is the [`router`]: it supervises one sysmgr for each node, and each of those
//! supervises the processes of its [`node`]. Both use the same `supervisor`. Who is running is
//! recorded by the kernel (see `slot`), so a supervisor can die and lose nothing.

pub mod node;
pub mod preflight;
pub mod privileges;
pub mod router;
pub mod upgrade;

mod boot;
mod folder;
mod handle;
mod lifeline;
mod management;
mod slot;
mod speakers;
mod stop;
mod supervisor;
mod systemd;
mod watchdog;

use std::path::Path;
use std::process::Command;

use oper::Node;
use oper::process::ProcessName;

pub use boot::Seed;
pub use folder::StateFolder;

/// Gives the command that runs a process from a binary.
pub type Launcher<'a> = &'a dyn Fn(&Path, Node, ProcessName) -> Command;
