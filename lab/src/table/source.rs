//! Where the demo and the benchmark get their table.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::{Mrt, Table};
use crate::text::grouped;

const SEED: u64 = 1;

#[derive(clap::Args)]
pub(crate) struct Source {
    /// Take the routes from an MRT table dump or update stream (plain, gzip or bzip2)
    #[arg(long, value_name = "FILE")]
    mrt: Option<PathBuf>,
    /// The size of the generated table, a fifth of which is IPv6
    #[arg(
        long,
        value_name = "N",
        default_value_t = 1_000_000,
        conflicts_with = "mrt",
        value_parser = clap::value_parser!(u32).range(1..=Table::MAX_GENERATED as i64)
    )]
    routes: u32,
}

impl Source {
    /// The routes that can cross a lab that uses `asns`. What is left out is reported.
    pub fn load(&self, asns: &[u32]) -> Result<Table> {
        self.load_seeded(asns, SEED)
    }

    pub fn load_seeded(&self, asns: &[u32], seed: u64) -> Result<Table> {
        let Some(path) = &self.mrt else { return Ok(Table::generate(self.routes as usize, seed)) };
        let (Mrt { table, warnings }, file) = (Mrt::read(path)?, path.display());
        for warning in warnings {
            eprintln!("warning: {file}: {warning}; going on with the routes that could be read");
        }
        let read = table.len();
        let table = table.transitable(asns);
        ensure!(!table.is_empty(), "{file} holds no route that a router would pass on");
        if table.len() < read {
            let left_out = grouped(read - table.len());
            eprintln!("note: {file}: left out {left_out} routes that a router would not pass on");
        }
        Ok(table)
    }

    pub fn describe(&self) -> String {
        match &self.mrt {
            Some(path) => path.file_name().unwrap_or_default().display().to_string(),
            None => "generated".to_owned(),
        }
    }
}
