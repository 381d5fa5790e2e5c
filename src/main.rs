//! The `holdfast` binary: arguments and wiring only.

mod allocator;
mod cluster;
mod labs;
mod logging;
mod manuals;
mod operator;
mod policy;
mod router;
mod upgrade;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser};

/// A Linux router whose BGP peers never see it crash.
#[derive(Parser)]
#[command(name = "holdfast", version)]
enum Command {
    #[command(flatten)]
    Router(router::Command),
    #[command(flatten)]
    Operator(operator::Command),
    #[command(flatten)]
    Upgrade(upgrade::Command),
    /// Prepare a router that runs on several hosts
    #[command(subcommand)]
    Cluster(cluster::Command),
    /// Try routing policies without a router
    #[command(subcommand)]
    Policy(policy::Command),
    #[command(flatten)]
    Lab(labs::Command),
    #[command(flatten)]
    Manuals(manuals::Command),
}

#[derive(Args)]
struct StateDir {
    /// The folder that holds the router's store and sockets
    #[arg(
        long,
        value_name = "DIR",
        env = "HOLDFAST_STATE_DIR",
        default_value = "/var/lib/holdfast"
    )]
    state_dir: PathBuf,
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Router(command) => command.run(),
        Command::Operator(command) => command.run(),
        Command::Upgrade(command) => command.run(),
        Command::Cluster(command) => command.run(),
        Command::Policy(command) => command.run(),
        Command::Lab(command) => command.run(),
        Command::Manuals(command) => command.run(),
    };
    logging::flush();
    outcome.unwrap_or_else(|error| {
        eprintln!("holdfast: {error:#}");
        ExitCode::FAILURE
    })
}
