//! The command that prepares a router for several hosts.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use relay::{Cluster, parse_address};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make the cluster file and the keys, in one folder for each host
    Init {
        /// Where to make the folders rp0, rp1 and witness
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// The address at which the other hosts reach rp0's; the default port is 7179
        #[arg(long, value_name = "ADDRESS[:PORT]", value_parser = parse_address)]
        rp0: SocketAddr,
        /// The same for rp1
        #[arg(long, value_name = "ADDRESS[:PORT]", value_parser = parse_address)]
        rp1: SocketAddr,
        /// The same for the witness
        #[arg(long, value_name = "ADDRESS[:PORT]", value_parser = parse_address)]
        witness: SocketAddr,
    },
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let Self::Init { folder, rp0, rp1, witness } = self;
        let files = relay::create_folders(&folder, Cluster::new(rp0, rp1, witness)?)?;
        let mut out = io::stdout();
        writeln!(out, "Copy each folder to its host, and start that node there:")?;
        for (file, node) in files.iter().zip(["rp0", "rp1", "witness"]) {
            writeln!(out, "  holdfast run --cluster {} --node {node}", file.display())?;
        }
        Ok(ExitCode::SUCCESS)
    }
}
