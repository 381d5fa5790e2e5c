//! In-service upgrades: to another build, refused, and gone back on.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use lab::{Holdfast, Table, eventually};
use tempfile::TempDir;

use crate::common::*;
use crate::nsr::goes_unnoticed;

/// Other binaries. A shell writes them: a file that we held open through another test's fork
/// could not be run.
struct Builds(TempDir);

impl Builds {
    fn new() -> Result<Self> {
        Ok(Self(tempfile::tempdir()?))
    }

    fn make(&self, name: &str, recipe: &str, input: &str) -> Result<PathBuf> {
        let (path, script) = (self.0.path().join(name), format!("({recipe}) >$0 && chmod +x $0"));
        ensure!(Command::new("sh").args(["-c", &script]).arg(&path).arg(input).status()?.success());
        Ok(path)
    }

    fn other_build(&self) -> Result<PathBuf> {
        self.make("other", r#"cat "$1"; echo other"#, HOLDFAST)
    }

    /// Runs `binary`, except for the arguments that `cases` of a shell's `case` deal with.
    fn wrapper(&self, name: &str, binary: &Path, cases: &str) -> Result<PathBuf> {
        let binary = binary.display();
        let script = format!("#!/bin/sh\ncase \"$*\" in {cases};; esac\nexec '{binary}' \"$@\"\n");
        self.make(name, r#"printf %s "$1""#, &script)
    }
}

fn upgrade_command(router: &Holdfast, binary: &Path) -> Command {
    let mut command = Command::new(HOLDFAST);
    command.arg("upgrade").arg(binary).arg("--state-dir").arg(router.state_dir());
    command
}

fn upgrade(router: &Holdfast, binary: &Path) -> Result<String> {
    let output = upgrade_command(router, binary).output()?;
    let text = String::from_utf8([output.stdout, output.stderr].concat())?;
    ensure!(output.status.success(), "{text}");
    Ok(text)
}

fn expect_failure(router: &Holdfast, binary: &Path, reason: &str) -> Result<()> {
    let error = upgrade(router, binary).err().with_context(|| format!("{binary:?} was taken"))?;
    ensure!(error.to_string().contains(reason), "{error}");
    Ok(())
}

/// Checks every process, and `holdfast run` above them.
fn ensure_all_run(router: &Holdfast, inode: u64) -> Result<()> {
    for process in router.processes()? {
        let mut pids = vec![process.pid.context("a process is not running")?.to_string()];
        if process.name == "sysmgr" {
            let status = fs::read_to_string(format!("/proc/{}/status", pids[0]))?;
            let parent = status.lines().find_map(|line| line.strip_prefix("PPid:\t"));
            pids.push(parent.context("it has no parent")?.to_owned());
        }
        for pid in pids {
            let runs = fs::metadata(format!("/proc/{pid}/exe"))?.ino();
            ensure!(runs == inode, "pid {pid} runs another binary ({process:?})");
        }
    }
    Ok(())
}

#[test]
fn an_upgrade_goes_unnoticed_and_outlives_its_file_and_its_command() -> Result<()> {
    goes_unnoticed(|lab| {
        let (router, builds) = (lab.router(), Builds::new()?);
        let new = builds.other_build()?;
        let inode = fs::metadata(&new)?.ino();
        ensure!(upgrade(router, &new)?.ends_with("Upgrade complete.\n"));
        router.ensure_nsr_ready()?;
        fs::remove_file(new)?;
        router.cli(&["reload location rp0"])?;
        router.wait_for_nsr()?;
        ensure_all_run(router, inode)?;

        let old = Path::new(HOLDFAST);
        let mut command = upgrade_command(router, old).stdout(Stdio::piped()).spawn()?;
        std::io::Read::read_exact(command.stdout.as_mut().context("no output")?, &mut [0])?;
        command.kill().and_then(|()| command.wait())?;
        expect_failure(router, old, "another upgrade is under way")?;
        eventually(|| ensure_all_run(router, fs::metadata(old)?.ino()))?;
        router.kill_active_speaker()
    })
}

#[test]
fn a_binary_that_fails_is_gone_back_on() -> Result<()> {
    goes_unnoticed(|lab| {
        let (router, builds) = (lab.router(), Builds::new()?);
        let new = builds.other_build()?;
        // The last case fails only after the switchover.
        for name in ["sysmgr", "bgp", "bgp ACTIVE"] {
            let name = name.replace("ACTIVE", &router.wait_for_nsr()?);
            let broken = builds.wrapper("broken", &new, &format!("'process {name}'*) exit 7"))?;
            expect_failure(router, &broken, "the old binary is back")?;
            router.ensure_nsr_ready()?;
            ensure_all_run(router, fs::metadata(HOLDFAST)?.ino())?;
            fs::remove_file(broken)?;
        }
        Ok(())
    })
}

#[test]
fn a_refusal_touches_nothing() -> Result<()> {
    let _turn = share_machine();
    let (lab, builds) = (feed_and_sink(holdfast()).start()?, Builds::new()?);
    let (router, real) = (lab.router(), Path::new(HOLDFAST));
    let altered = |name, edit| {
        builds.wrapper(name, real, &format!("*) '{HOLDFAST}' \"$@\" | sed '{edit}'; exit"))
    };
    let before = router.processes()?;
    for (binary, reason) in [
        (builds.0.path().join("absent"), "No such file"),
        (builds.0.path().to_owned(), "not a file"),
        (router.config_file(), "cannot be run"),
        (builds.wrapper("mute", real, "*) exit")?, "not a working Holdfast binary"),
        (altered("newer", r#"s/"snapshot":/&9/"#)?, "its snapshot format has version 9"),
        (altered("strict", r#"s/null/"line 2"/"#)?, "rejects the running configuration: line 2"),
    ] {
        expect_failure(router, &binary, reason)?;
    }
    assert_eq!(router.processes()?, before);

    router.commit(&format!("router bgp {}\nnsr disable", lab::ROUTER_AS))?;
    eventually(|| router.ensure_nsr_ready().err().context("NSR is still ready"))?;
    expect_failure(router, real, "NSR is not ready")
}

#[test]
fn several_hosts_are_upgraded_standby_first() -> Result<()> {
    let _turn = share_machine();
    let (lab, builds) = (feed_and_sink(holdfast()).several_hosts().start()?, Builds::new()?);
    let (new, table) = (builds.other_build()?, Table::generate(1000, 1));
    lab.speaker("feed").announce(&table);
    let churn = lab.speaker("feed").churn(table, 1);
    let [active, standby] = lab.cluster().wait_for_nsr()?;

    expect_failure(&active.router, &new, "upgrade the standby's host first")?;
    for host in [lab.cluster().witness(), standby, active] {
        upgrade(&host.router, &new)?;
    }

    assert_eq!(lab.cluster().wait_for_nsr()?[0].name, standby.name);
    ensure_all_run(&active.router, fs::metadata(&new)?.ino())?;
    lab.peer("sink").expect_routes(&relayed(&churn.stop()))?;
    lab.expect_no_session_reset()
}
