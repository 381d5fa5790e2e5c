//! `holdfast demo`.

use std::process::Command;

use anyhow::Result;

use crate::common::*;

/// Whether it succeeded, and what it printed, with runs of spaces closed up.
fn run(command: &mut Command) -> Result<(bool, String)> {
    let output = command.output()?;
    let text = String::from_utf8([output.stdout, output.stderr].concat())?;
    println!("{text}");
    let words: Vec<_> = text.split(' ').filter(|word| !word.is_empty()).collect();
    Ok((output.status.success(), words.join(" ")))
}

#[test]
fn the_peers_see_nothing_of_a_kill_under_a_million_routes() -> Result<()> {
    let _turn = take_machine();
    let (succeeded, text) = run(Command::new(HOLDFAST).arg("demo").env("PATH", ""))?;
    assert!(succeeded);
    for line in [
        "Loaded: 1,000,000 routes",
        "kill -9",
        "Session resets 0 in 4 sessions",
        "Wrong routes at the customer 0 of",
        "Wrong routes in the kernel 0 of",
        "Packets lost 0 of",
        "Longest pause in updates",
    ] {
        assert!(text.contains(line), "no '{line}'");
    }
    Ok(())
}

#[test]
fn a_truncated_mrt_file_is_played_with_a_warning() -> Result<()> {
    let name = "pyasn-rib6.20151101.0600_firstMB.bz2";
    let Some(file) = shared_mrt(name, "the demo on an MRT file") else { return Ok(()) };
    let _turn = share_machine();
    let (succeeded, text) = run(Command::new(HOLDFAST).args(["demo", "--mrt"]).arg(file))?;
    assert!(succeeded && text.contains("cut short") && text.contains(name));
    Ok(())
}

#[test]
fn a_file_that_is_not_mrt_is_refused() -> Result<()> {
    let (succeeded, text) = run(Command::new(HOLDFAST).args(["demo", "--mrt", "Cargo.toml"]))?;
    assert!(!succeeded && text.contains("Cargo.toml: it is not an MRT file"));
    Ok(())
}

#[test]
fn a_ban_on_user_namespaces_is_named_in_one_line() -> Result<()> {
    // The limit belongs to the user namespace that `unshare` makes for this one command.
    let script = r#"echo 0 >/proc/sys/user/max_user_namespaces &&
        exec setpriv --bounding-set=-all "$0" demo --routes 10"#;
    let (succeeded, text) =
        run(Command::new("unshare").args(["-Ur", "sh", "-c", script, HOLDFAST]))?;
    assert!(!succeeded && text.lines().count() == 1 && text.contains("user namespaces"));
    Ok(())
}
