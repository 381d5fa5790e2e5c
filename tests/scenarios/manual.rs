//! The configurations in the manual. docs/lab.md states which blocks count as one.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use config::{Context, Document};
use lab::{PeerPlan, Plan, ROUTER_AS, Table};

use crate::common::*;

fn pages(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            found.extend(pages(&path)?);
        } else if path.extension().is_some_and(|it| it == "md") {
            found.push(path);
        }
    }
    Ok(found)
}

fn configurations(page: &str) -> Vec<&str> {
    let blocks = page.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'));
    let is_configuration = |&(language, text): &(&str, &str)| {
        let first = text.split([' ', '\n']).next().unwrap_or_default();
        let mut commands = Context::default().hints("", first).into_iter();
        matches!(language, "" | "text") && commands.any(|hint| hint.word == first)
    };
    blocks.filter(is_configuration).map(|(_, text)| text).collect()
}

/// `None` if the block is right.
fn mistake(block: &str) -> Result<Option<String>> {
    if !block.starts_with("hostname ") {
        return Ok(Document::from_text(block).err().map(|error| error.to_string()));
    }
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, block)?;
    let output = Command::new(HOLDFAST).arg("check").arg(file.path()).output()?;
    Ok(Some(String::from_utf8(output.stdout)?).filter(|_| !output.status.success()))
}

#[test]
fn every_configuration_in_the_manual_is_valid() -> Result<()> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let (mut count, mut mistakes) = (0, String::new());
    for page in [pages(&root.join("docs"))?, vec![root.join("README.md")]].concat() {
        for block in configurations(&fs::read_to_string(&page)?) {
            count += 1;
            mistakes
                .extend(mistake(block)?.map(|it| format!("{}: {it}\n{block}\n", page.display())));
        }
    }
    assert!(mistakes.is_empty(), "{mistakes}");
    assert!(count >= 20, "only {count} blocks were found");
    Ok(())
}

#[test]
fn the_first_configuration_peers_from_a_pair_of_hosts() -> Result<()> {
    let _turn = share_machine();
    let blocks = configurations(include_str!("../../docs/getting-started.md"));
    let provider = PeerPlan::bird("provider", 64496).listening();
    let plan = Plan::new(holdfast()).printing_logs().several_hosts();
    let lab = plan.configuration(blocks[0]).peer(provider).start()?;
    let theirs = Table::of(&["198.51.100.0/24"], "7")?;
    lab.peer("provider").announce(&theirs)?;
    lab.router().commit(blocks[1])?;

    let [active, standby] = lab.cluster().wait_for_nsr()?;
    active.router.cli(&["process crash bgp"])?;

    lab.cluster().expect_addresses_on(standby)?;
    let gateway = lab::Target::Gateway("198.18.1.2".parse()?);
    standby.kernel().expect_route("198.51.100.0/24", Some(gateway))?;
    lab.peer("provider").expect_routes(&Table::of(&["203.0.113.0/24"], "")?.via(&[ROUTER_AS]))?;
    lab.expect_no_session_reset()
}
