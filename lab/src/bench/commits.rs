//! `holdfast bench --commits`: how long an operator waits for a commit.
//!
//! Each figure is the whole life of a `holdfast cli` that makes the change, commits it, and gets
//! an answer from the speaker. The standby runs, and the store is on disk, in `$TMPDIR`.

use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use serde::Serialize;
use tempfile::TempDir;

use super::row::median;
use crate::text::grouped;
use crate::{Holdfast, Host, Plan, ROUTER_AS, Router};

const LINES_PER_NEIGHBOR: usize = 50;
/// One-line commits are quick, so each run makes several.
const ONE_LINE_COMMITS: usize = 10;

#[derive(Serialize)]
struct Row {
    change: String,
    /// The median of `runs`.
    seconds: f64,
    runs: Vec<f64>,
}

pub(super) fn run(binary: &Path, lines: usize, runs: usize, json: bool) -> Result<()> {
    crate::isolate()?;
    let (folder, host) = (TempDir::with_prefix("holdfast-bench-")?, Host::new()?);
    let plan = Plan::new(Router::Holdfast(binary.to_owned()));
    let router = Holdfast::new(binary, &host, folder.path(), &plan)?;
    router.start()?;
    let rows = measure(&router, &folder.path().join("large.cfg"), lines, runs);
    let nsr = router.wait_for_nsr().and_then(|_| router.show("show bgp nsr"));
    router.stop()?;
    let (rows, lost) = (rows?, &nsr?["statistics"]["standbys_lost"]);
    if json {
        println!("{:#}", serde_json::json!({ "commits": rows, "standbys_lost": lost }));
    } else {
        rows.iter().for_each(|it| println!("{:<44}{:>9.1} ms", it.change, it.seconds * 1e3));
        println!("Standbys lost: {lost}");
    }
    Ok(())
}

fn measure(router: &Holdfast, file: &Path, lines: usize, runs: usize) -> Result<Vec<Row>> {
    let one_line = |count| -> Result<Vec<f64>> {
        (0..count).map(|serial| time(router, &format!("hostname edge-{serial}"))).collect()
    };
    let mut rows = vec![Row::new("One line".to_owned(), one_line(runs * ONE_LINE_COMMITS)?)];
    for lines in [lines / 10, lines] {
        let neighbors = lines / LINES_PER_NEIGHBOR;
        fs::write(file, configuration(neighbors)?)?;
        let (mut whole, mut on_top) = (Vec::new(), Vec::new());
        for _ in 0..runs {
            whole.push(time(router, &format!("load {}", file.display()))?);
            let summary = router.show("show bgp summary")?;
            ensure!(summary["neighbors"].as_array().map(Vec::len) == Some(neighbors));
            on_top.extend(one_line(1)?);
            router.cli(&["rollback configuration last 2"])?;
        }
        let lines = grouped(neighbors * LINES_PER_NEIGHBOR);
        rows.push(Row::new(format!("{lines} lines with {} neighbours", grouped(neighbors)), whole));
        rows.push(Row::new(format!("One line on top of {lines}"), on_top));
    }
    Ok(rows)
}

fn time(router: &Holdfast, change: &str) -> Result<f64> {
    router.wait_for_nsr()?;
    let started = Instant::now();
    router.cli(&["configure", change, "commit", "end", "show bgp 192.0.2.0/24"])?;
    Ok(started.elapsed().as_secs_f64())
}

/// As on a route server: each neighbour has a prefix set and a policy of its own.
fn configuration(neighbors: usize) -> Result<String> {
    let mut text = String::new();
    for index in 0..neighbors {
        let (high, low, asn) = (index >> 8, index & 0xFF, 100_000 + index);
        let prefixes: Vec<_> =
            (0..27).map(|it| format!("  {}.{low}.{it}.0/24", 11 + high)).collect();
        write!(
            text,
            "prefix-set FROM-{asn}
{}
end-set
route-policy IN-{asn}
  if destination in FROM-{asn} then
    set local-preference 200
    set community (64500:{index}) additive
  else
    drop
  endif
end-policy
router static
 address-family ipv4 unicast
  10.{high}.{low}.0/24 Null0
router bgp {ROUTER_AS}
 neighbor 100.64.{high}.{low}
  remote-as {asn}
  description Customer {index}
  timers 30 90
  address-family ipv4 unicast
   route-policy IN-{asn} in
   route-policy PASS out
   send-community-ebgp
   soft-reconfiguration inbound always
",
            prefixes.join(",\n")
        )?;
    }
    ensure!(text.lines().count() == neighbors * LINES_PER_NEIGHBOR);
    Ok(text)
}

impl Row {
    fn new(change: String, runs: Vec<f64>) -> Self {
        Self { change, seconds: median(runs.clone()), runs }
    }
}
