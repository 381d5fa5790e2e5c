//! The commit model: history, rollback, rival sessions, trials and backups.

use std::fs;
use std::process::Command;

use anyhow::{Result, ensure};
use lab::{Holdfast, Lab, Plan, eventually};

use crate::common::*;
use crate::shell::Console;

fn lone_router() -> Result<Lab> {
    Plan::new(holdfast()).printing_logs().start()
}

fn expect_hostname(router: &Holdfast, name: &str) -> Result<()> {
    eventually(|| {
        let shown = router.cli(&["show running-config hostname"])?;
        ensure!(shown.trim_end() == format!("hostname {name}"), "{shown}");
        Ok(())
    })
}

#[test]
fn a_rollback_restores_the_text_exactly() -> Result<()> {
    let _turn = share_machine();
    let lab = lone_router()?;
    let router = lab.router();
    let running = || router.cli(&["show running-config"]);
    let original = running()?;
    router.cli(&["configure", "hostname one", "commit label first comment a | b"])?;
    let labelled = running()?;
    router.cli(&["configure", "hostname two", "commit replace"])?;
    assert_eq!(running()?.trim_end(), "hostname two\nend");

    let list = router.cli(&["show configuration commit list"])?;
    assert!(list.contains("\n1    1000000003 ") && list.contains("\n2    first "), "{list}");
    assert_eq!(router.show("show configuration commit list")?["commits"][1]["comment"], "a | b");
    let changes = router.cli(&["show configuration commit changes first diff"])?;
    assert_eq!(changes.trim_end(), "-  hostname edge\n+  hostname one\nend");
    assert!(router.cli(&["configure", "hostname three", "commit label first"]).is_err());

    router.cli(&["rollback configuration last 1"])?;
    assert_eq!(running()?, labelled);
    router.cli(&["rollback configuration to 1000000002"])?;
    assert_eq!(running()?, original);
    Ok(())
}

#[test]
fn a_show_sees_the_commit_before_it() -> Result<()> {
    let _turn = share_machine();
    let lab = lone_router()?;
    for n in 1..=20 {
        let route = format!("router static address-family ipv4 unicast 10.{n}.0.0/16 Null0");
        let neighbor = format!("router bgp 64500 neighbor 10.0.0.{n} remote-as 1");
        let commands =
            ["configure", &route, &neighbor, "commit", "show route", "show bgp neighbors"];
        let shown = lab.router().cli(&commands)?;
        assert!(shown.contains(&format!("10.{n}.0.0/16")), "{shown}");
        assert!(shown.contains(&format!("neighbor is 10.0.0.{n}\n")), "{shown}");
    }
    Ok(())
}

#[test]
fn a_file_is_loaded_whole_or_not_at_all() -> Result<()> {
    let _turn = share_machine();
    let (lab, folder) = (lone_router()?, tempfile::tempdir()?);
    fs::write(folder.path().join("bad"), "hostname bad\nrouter ospf 1\n")?;
    fs::write(folder.path().join("good"), "\u{FEFF}INTERFACE eth9\r\nshutdown\r\n")?;
    let (mut console, _) =
        Console::open(lab.router(), &["--files-in", folder.path().to_str().unwrap()])?;
    assert!(console.enter("configure\nload bad")?.contains("line 2: error: 'router ospf'"));
    let diff = console.enter("load good\nshow commit changes diff")?;
    assert!(diff.contains("UTC\n+  interface eth9\n+   shutdown\n+  !\nend\n"), "{diff}");
    assert!(console.enter("show configuration merge | count")?.contains("Count: 20 lines"));
    assert!(console.enter("clear\ncommit")?.contains("No configuration changes to commit."));
    Ok(())
}

#[test]
fn rivals_are_warned_and_a_lock_dies_with_its_shell() -> Result<()> {
    let _turn = share_machine();
    let lab = lone_router()?;
    let router = lab.router();
    let (mut console, _) = Console::open(router, &["--user", "ann", "--line", "vty3"])?;
    console.enter("configure\nhostname ann")?;
    router.commit("interface eth9")?;
    assert!(console.press("commit\r", "[no]: ")?.contains("One or more commits have occurred"));
    assert!(console.enter("no")?.ends_with(":edge(config)#"));
    console.press("commit\r", "[no]: ")?;
    assert!(console.enter("yes")?.ends_with(":ann(config)#"));
    assert!(router.cli(&["show running-config"])?.contains("interface eth9"));

    console.enter("end\nconfigure exclusive")?;
    assert!(router.cli(&["show configuration lock"])?.contains("by ann on vty3"));
    assert!(router.cli(&["configure exclusive"]).is_err());
    assert!(router.commit("hostname rival").unwrap_err().to_string().contains("locked"));
    drop(console);
    eventually(|| router.commit("hostname rival"))
}

#[test]
fn a_trial_is_kept_by_a_commit_and_undone_by_leaving() -> Result<()> {
    let _turn = share_machine();
    let lab = lone_router()?;
    let router = lab.router();
    router.cli(&["configure", "hostname kept", "commit confirmed 600", "commit"])?;
    assert!(
        router.cli(&["configure", "hostname left", "commit comment why confirmed 600"]).is_err()
    );
    expect_hostname(router, "kept")?;

    let (mut console, _) = Console::open(router, &[])?;
    assert!(
        console.enter("configure\nhostname dead\ncommit confirmed")?.ends_with(":dead(config)#")
    );
    drop(console);
    expect_hostname(router, "kept")
}

#[test]
fn a_trial_runs_out_across_a_switchover_and_a_restart() -> Result<()> {
    let _turn = share_machine();
    let lab = lone_router()?;
    let router = lab.router();
    let (mut console, _) = Console::open(router, &[])?;
    console.enter("configure\nhostname risky\ncommit confirmed 4")?;
    router.kill_active_speaker()?;
    router.stop()?;
    router.start()?;
    expect_hostname(router, "edge")?;
    assert!(console.enter("commit")?.contains("has been rolled back"));
    assert!(console.enter("hostname later\ncommit")?.ends_with(":later(config)#"));
    Ok(())
}

#[test]
fn a_backup_brings_back_a_lost_store() -> Result<()> {
    let _turn = share_machine();
    let (lab, folder) = (lone_router()?, tempfile::tempdir()?);
    let (router, file) = (lab.router(), folder.path().join("backup"));
    let run = |verb| {
        let mut command = Command::new(HOLDFAST);
        let output =
            command.args([verb, "--state-dir"]).arg(router.state_dir()).arg(&file).output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(())
    };
    let everything = || router.cli(&["show running-config", "show configuration commit list"]);
    router.commit("hostname saved")?;
    let saved = everything()?;
    run("backup")?;
    router.commit("hostname later")?;
    run("restore")?;
    expect_hostname(router, "saved")?;

    router.stop()?;
    fs::remove_dir_all(router.state_dir())?;
    fs::remove_file(router.config_file())?;
    router.launch()?;
    eventually(|| run("restore"))?;
    assert_eq!(everything()?, saved);

    let text = fs::read_to_string(&file)?;
    fs::write(&file, &text[..text.len() / 2])?;
    assert!(run("restore").unwrap_err().to_string().contains("not a whole backup"));
    fs::write(&file, r#"{"holdfast_backup":2}"#)?;
    assert!(run("restore").unwrap_err().to_string().contains("format version 2"));
    Ok(())
}

#[test]
fn the_benchmark_times_each_kind_of_commit() -> Result<()> {
    let _turn = share_machine();
    let output = Command::new(HOLDFAST).args(["bench", "--commits=1000", "--json"]).output()?;
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let report: serde_json::Value = serde_json::from_slice(&output.stdout)?;
    assert_eq!(report["commits"][3]["change"], "1,000 lines with 20 neighbours");
    Ok(())
}
