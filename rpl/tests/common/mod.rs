//! What the tests share: a loader, a route and a neighbour.
#![allow(dead_code, reason = "each test file uses a part")]

use std::path::PathBuf;
use std::sync::Arc;

use bgp_wire::Asn;
use rpl::{AttachPoint, Context, Definition, DefinitionKind, Error, Library, Peer, Policy};

/// Local AS 64500, and an external neighbour in AS 64496.
pub fn context() -> Context {
    let address = [192, 0, 2, 1].into();
    Context {
        peer: Some(Peer { address, asn: Asn(64496), external: true }),
        source: Some(address),
        learned_externally: true,
        igp_metric: 30,
        ..Context::new(Asn(64500))
    }
}

/// Each block of a configuration, with the number of its first line.
pub fn blocks(text: &str) -> Vec<(usize, String)> {
    let mut blocks = Vec::new();
    let mut lines = (1..).zip(text.lines());
    while let Some((number, first)) = lines.next() {
        let kind = DefinitionKind::opened_by(first).filter(|_| !first.starts_with(' '));
        let Some(kind) = kind else { continue };
        let mut block = first.to_owned();
        while !block.trim_end().ends_with(kind.terminator()) {
            let Some((_, line)) = lines.next() else { break };
            block.extend(["\n", line]);
        }
        blocks.push((number, block));
    }
    blocks
}

pub fn library(text: &str) -> Result<Library, Error> {
    let definitions = blocks(text).into_iter().map(|(line, block)| Definition::parse(&block, line));
    Library::new(definitions.collect::<Result<Vec<_>, _>>()?)
}

/// Compiles `body` as policy `P`, beside the `others`.
pub fn compile(body: &str, others: &str, point: AttachPoint) -> Result<Arc<Policy>, Error> {
    library(&format!("route-policy P\n{body}\nend-policy\n{others}"))?.compile("P", point)
}

pub fn shared(path: &str) -> Option<PathBuf> {
    let full = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../shared").join(path);
    if !full.exists() {
        eprintln!("skipped: ../shared/{path} is absent");
    }
    full.exists().then_some(full)
}
