//! The Debian package, unpacked and never installed; privileges; and what systemd is told.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use lab::{Holdfast, Host, eventually};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::common::*;

fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    let text = String::from_utf8([output.stdout, output.stderr].concat())?;
    ensure!(output.status.success(), "{command:?}: {text}");
    Ok(text)
}

fn unpack_into(root: &Path) -> Result<()> {
    let mut build = Command::new("scripts/package");
    build.args(["--binary", HOLDFAST, "--out"]).arg(root).env("DPKG_DEB_COMPRESSOR_TYPE", "none");
    let text = output(&mut build)?;
    let package = text.lines().next().context("no package is named")?;
    ensure!(output(Command::new("dpkg-deb").args(["-f", package, "Depends"]))?.contains("libc6"));
    output(Command::new("dpkg-deb").args(["--raw-extract", package]).arg(root.join("tree")))?;
    Ok(())
}

#[test]
fn the_package_runs_the_demo_and_upgrades_a_router() -> Result<()> {
    let (_turn, folder) = (share_machine(), tempfile::tempdir()?);
    unpack_into(folder.path())?;
    let root = folder.path().join("tree");
    let (binary, read) = (root.join("usr/bin/holdfast"), |it| fs::read_to_string(root.join(it)));
    assert!(read("usr/share/doc/holdfast/copyright")?.contains("SPECIAL EXCEPTION"));
    assert!(read("usr/share/bash-completion/completions/holdfast")?.contains("--metrics-listen"));
    let page = output(Command::new("zcat").arg(root.join("usr/share/man/man1/holdfast-run.1.gz")))?;
    assert!(page.contains(r"metrics\-listen"));
    output(
        Command::new(&binary)
            .arg("check")
            .arg(root.join("usr/share/doc/holdfast/examples/edge.cfg")),
    )?;
    for script in ["postinst", "prerm", "postrm"] {
        output(Command::new("sh").arg("-n").arg(root.join("DEBIAN").join(script)))?;
    }

    let unit = read("lib/systemd/system/holdfast.service")?;
    let unit = unit.replace("/usr/bin/holdfast", &binary.display().to_string());
    fs::write(root.join("holdfast.service"), &unit)?;
    let mut verify = Command::new("systemd-analyze");
    let remarks = output(verify.args(["verify", "--man=no"]).arg(root.join("holdfast.service")))?;
    assert!(!remarks.contains("holdfast"), "{remarks}");

    output(Command::new(&binary).args(["demo", "--routes", "2000"]).current_dir("/"))?;

    let lab = feed_and_sink(holdfast()).option("--metrics-listen", "[::1]:9179").start()?;
    lab.router().commit("event manager hook absent\non memory-low")?;
    crate::ssh::serve_ssh(&lab, "")?;
    let reload = unit.lines().find_map(|it| it.strip_prefix("ExecReload=")).context("no reload")?;
    output(
        Command::new("sh").args(["-c", reload]).env("HOLDFAST_STATE_DIR", lab.router().state_dir()),
    )?;
    eventually(|| ensure_all_run_confined(lab.router(), &binary))?;
    lab.expect_no_session_reset()
}

fn ensure_all_run_confined(router: &Holdfast, binary: &Path) -> Result<()> {
    let processes = router.processes()?;
    ensure!(processes.len() == 14, "{processes:?}");
    for process in processes {
        let folder = format!("/proc/{}", process.pid.context("a process is not running")?);
        let runs = fs::metadata(format!("{folder}/exe"))?.ino();
        ensure!(runs == binary.metadata()?.ino(), "{process:?} runs another binary");
        let capabilities = match process.name.as_str() {
            "sysmgr" => 0x80_34e2,
            "bgp" => 0x3400,
            "fib-agent" => 0x3000,
            "ssh" => 0x2400,
            "metrics" => 0x400,
            "hooks" => 0xe0,
            _ => 0,
        };
        for thread in fs::read_dir(format!("{folder}/task"))? {
            let status = fs::read_to_string(thread?.path().join("status"))?;
            let is_confined = status.contains(&format!("CapPrm:\t{capabilities:016x}"));
            ensure!(is_confined && status.contains("NoNewPrivs:\t1"), "{status}");
        }
    }
    Ok(())
}

#[test]
fn systemd_hears_of_readiness_and_a_hung_process_is_replaced() -> Result<()> {
    let (_turn, folder) = (share_machine(), tempfile::tempdir()?);
    let file = |name| folder.path().join(name);
    let systemd = UnixDatagram::bind(file("notify"))?;
    systemd.set_read_timeout(Some(Duration::from_secs(120)))?;
    let expect = |state: &str| loop {
        let mut bytes = [0; 64];
        let len = systemd.recv(&mut bytes).with_context(|| format!("no {state}"))?;
        if &bytes[..len] == state.as_bytes() {
            return anyhow::Ok(());
        }
    };
    let holdfast = |arguments: &[&str]| {
        let mut command = Command::new(HOLDFAST);
        command.args(arguments).env("HOLDFAST_STATE_DIR", file("state"));
        command
    };
    let mut run = holdfast(&["run"]);
    run.env("NOTIFY_SOCKET", file("notify")).env("WATCHDOG_USEC", "5000000");
    run.stderr(fs::File::create(file("log"))?);
    let mut router = Host::new()?.enter(|| run.spawn())?;
    expect("READY=1")?;

    // Its sysmgr blocks as it opens this, and is then asleep, not stopped.
    nix::unistd::mkfifo(&file("state/run/lc0-log.old"), nix::sys::stat::Mode::S_IRWXU)?;
    output(&mut holdfast(&["cli", "-c", "show logging"]))?;
    eventually(|| {
        expect("WATCHDOG=1")?;
        let log = fs::read_to_string(file("log"))?;
        ensure!(
            log.contains("HUNG : sysmgr on lc0") && log.contains("Adopted sysdb on lc0"),
            "{log}"
        );
        Ok(())
    })?;

    expect("WATCHDOG=1")?;
    kill(Pid::from_raw(router.id() as i32), Signal::SIGTERM)?;
    expect("STOPPING=1")?;
    ensure!(router.wait()?.success());
    Ok(())
}
