//! The relays let only the nodes of their own cluster in. Each node has a loopback address here.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command};

use anyhow::{Result, ensure};
use lab::{Host, eventually};
use tempfile::TempDir;

use crate::common::*;

/// Dropping it ends the nodes.
struct Bench {
    host: Host,
    folder: TempDir,
    nodes: Vec<Child>,
}

impl Bench {
    /// Makes the keys of the clusters "ours" and "theirs", and starts our witness.
    fn new() -> Result<Self> {
        let mut bench = Self { host: Host::new()?, folder: tempfile::tempdir()?, nodes: vec![] };
        for cluster in ["ours", "theirs"] {
            let addresses = "--rp0 127.0.0.10 --rp1 127.0.0.11 --witness 127.0.0.12";
            ensure!(
                bench
                    .holdfast(&format!("cluster init {cluster} {addresses}"))
                    .output()?
                    .status
                    .success()
            );
        }
        bench.start("ours", "witness")?;
        bench.expect_log("witness", "%OS-RELAY-4-UNREACHABLE")?;
        Ok(bench)
    }

    fn holdfast(&self, arguments: &str) -> Command {
        let mut command = Command::new(HOLDFAST);
        command.args(arguments.split(' ')).current_dir(&self.folder);
        command
    }

    fn start(&mut self, cluster: &str, node: &str) -> Result<()> {
        let mut run = self.holdfast(&format!(
            "run --cluster {cluster}/{node}/cluster.toml --node {node} --state-dir {node}"
        ));
        run.stderr(File::create(self.folder.path().join(format!("{node}.log")))?);
        self.nodes.push(self.host.enter(|| run.spawn())?);
        Ok(())
    }

    fn expect_log(&self, node: &str, text: &str) -> Result<String> {
        eventually(|| {
            let log = fs::read_to_string(self.folder.path().join(format!("{node}.log")))?;
            ensure!(log.contains(text), "{node} has not logged '{text}':\n{log}");
            Ok(log)
        })
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        self.nodes.iter_mut().for_each(|node| _ = node.kill().and_then(|()| node.wait()));
    }
}

#[test]
fn a_stranger_hears_nothing_and_cannot_flood_the_log() -> Result<()> {
    let _turn = share_machine();
    let bench = Bench::new()?;
    for _ in 0..20 {
        let mut stream = bench.host.enter(|| TcpStream::connect("127.0.0.12:7179"))?;
        let _ = stream.write_all(b"hello\n");
        assert_eq!(stream.read(&mut [0]).unwrap_or(0), 0);
    }
    let log = bench.expect_log("witness", "no other node has that address")?;
    assert!(log.matches("%OS-RELAY-4-REFUSED").count() <= 2, "{log}");
    Ok(())
}

#[test]
fn a_node_of_another_cluster_is_refused() -> Result<()> {
    let _turn = share_machine();
    let mut bench = Bench::new()?;
    bench.start("theirs", "rp0")?;
    bench.expect_log("witness", "%OS-RELAY-4-REFUSED : Refused 127.0.0.10:")?;
    bench.expect_log("rp0", "Cannot reach witness at 127.0.0.12:7179: invalid peer certificate")?;
    Ok(())
}

#[test]
fn a_node_cannot_stand_in_for_another() -> Result<()> {
    let _turn = share_machine();
    let mut bench = Bench::new()?;
    let file = bench.folder.path().join("ours/rp1/cluster.toml");
    fs::write(&file, fs::read_to_string(&file)?.replace(".10", ".20").replace(".11", ".10"))?;
    bench.start("ours", "rp1")?;
    bench.expect_log("witness", "its certificate is not that of the node at its address")?;
    Ok(())
}
