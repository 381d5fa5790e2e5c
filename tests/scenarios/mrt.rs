//! The lab's MRT reader against `bgpdump`.

mod replay;

use std::collections::HashMap;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use bgp_wire::{Attributes, Origin};
use ipnet::IpNet;
use lab::{Mrt, Table};

use crate::common::{share_machine, shared_mrt};

/// The prefixes, AS paths, origins and communities that `bgpdump -m` leaves standing.
pub fn bgpdump(file: &Path) -> Result<Table> {
    let text = bgpdump_text(file)?;
    let mut routes = HashMap::new();
    for line in text.lines() {
        match line.split('|').collect::<Vec<_>>()[..] {
            [_, _, "A" | "B", peer, _, prefix, path, origin, _, _, _, communities, ..] => {
                let attributes = attributes(path, origin, communities).context(line.to_owned())?;
                routes.insert(prefix.parse::<IpNet>()?, (peer, attributes));
            }
            [_, _, "W", peer, _, prefix] => {
                let prefix = prefix.parse()?;
                if routes.get(&prefix).is_some_and(|(holder, _)| *holder == peer) {
                    routes.remove(&prefix);
                }
            }
            [_, _, "STATE", ..] => {}
            _ => bail!("bgpdump printed {line}"),
        }
    }
    ensure!(!routes.is_empty(), "bgpdump found no routes in {}", file.display());
    Ok(routes.iter().map(|(&prefix, (_, attributes))| (prefix, attributes)).collect())
}

fn bgpdump_text(file: &Path) -> Result<String> {
    let output = Command::new("bgpdump").args(["-v", "-m"]).arg(file).output();
    Ok(String::from_utf8(output.context("cannot run bgpdump")?.stdout)?)
}

fn attributes(path: &str, origin: &str, communities: &str) -> Result<Attributes> {
    Ok(Attributes {
        as_path: path.parse()?,
        origin: match origin {
            "IGP" => Origin::Igp,
            "EGP" => Origin::Egp,
            _ => Origin::Incomplete,
        },
        communities: communities.split_whitespace().map(str::parse).collect::<Result<_, _>>()?,
        ..Attributes::default()
    })
}

#[test]
fn dumps_and_streams_read_as_bgpdump_reads_them() -> Result<()> {
    let _turn = share_machine();
    let summary = |table: &Table| -> HashMap<_, _> {
        let facts = |it: &Attributes| (it.as_path.to_string(), it.origin, it.communities.to_vec());
        table.routes().map(|(prefix, attributes)| (prefix, facts(attributes))).collect()
    };
    for name in [
        "bgpdump-bview.20020722.2337.gz",
        "bgpdump-updates.20070211.0141.gz",
        "bgpdump-updates.20160811.1600.gz",
        "mrtparse-openbgpd_rib_table-v2.mrt",
        "pyasn-rib6.20151101.0600_firstMB.bz2",
    ] {
        let Some(file) = shared_mrt(name, "a comparison with bgpdump") else { continue };
        let mrt = Mrt::read(&file)?;
        let (ours, theirs) = (summary(&mrt.table), summary(&bgpdump(&file)?));
        assert_eq!(ours.len(), theirs.len(), "{name}");
        for (prefix, route) in &theirs {
            assert_eq!(ours.get(prefix), Some(route), "{prefix} in {name}");
        }
        let truncated = mrt.warnings.iter().any(|warning| warning.contains("cut short"));
        assert_eq!(truncated, name.contains("firstMB"), "{name}: {:?}", mrt.warnings);
    }
    Ok(())
}
