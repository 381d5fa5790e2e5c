//! `holdfast run` as its user meets it: starting, refusing to, restarting processes, and stopping.
//! Each router runs in a user and network namespace of its own.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, bail, ensure};
use ipc::roles::ProcessId;
use ipc::sysdb::Store;
use ipc::sysmgr::{Reply, Request, Sysmgr};
use ipc::{Client, Event, Site};
use lab::eventually;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use oper::Node;
use oper::process::{Process, ProcessName};

const HOLDFAST: &str = env!("CARGO_BIN_EXE_holdfast");
const SPEAKING: &str = "router bgp 64496
 bgp router-id 192.0.2.1
 address-family ipv4 unicast
 !
 neighbor 192.0.2.2
  remote-as 64497
  address-family ipv4 unicast
";

#[track_caller]
fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid as i32), signal).unwrap();
}

/// `holdfast run` in `folder`, under `unshare` with `options`.
fn run(folder: &Path, options: &[&str], config: &str) -> Command {
    fs::write(folder.join("router.cfg"), config).unwrap();
    let mut command = Command::new("unshare");
    command.args(options).args([HOLDFAST, "run", "--config", "router.cfg", "--state-dir", "state"]);
    command.current_dir(folder).env_remove("HOLDFAST_LOG");
    command
}

#[track_caller]
fn refusal(mut command: Command) -> String {
    let mut root = Root(command.stderr(Stdio::piped()).spawn().unwrap());
    assert_eq!(root.exit_status(), Some(1));
    std::io::read_to_string(root.0.stderr.take().unwrap()).unwrap()
}

/// The `holdfast run` process. Dropping it ends the router.
struct Root(Child);

impl Root {
    fn exit_status(&mut self) -> Option<i32> {
        eventually(|| self.0.try_wait()?.context("it is still running")).unwrap().code()
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

struct Router {
    root: Root,
    site: Site,
}

impl Router {
    fn start(folder: &Path, config: &str) -> Self {
        let log = fs::File::create(folder.join("log")).unwrap();
        Self::start_with_log(folder, config, log.into())
    }

    fn start_with_log(folder: &Path, config: &str, log: Stdio) -> Self {
        let mut root = Root(run(folder, &["-Urn"], config).stderr(log).spawn().unwrap());
        drop(root.0.stderr.take());
        let site = eventually(|| Ok(Site::open(&folder.join("state"))?)).unwrap();
        let router = Self { root, site };
        router.processes();
        router
    }

    /// Waits until all are running.
    fn processes(&self) -> Vec<Process> {
        let of_node = |node| {
            let mut link = Client::<Sysmgr>::connect(&self.site, node).unwrap();
            eventually(|| {
                link.send(&Request::Processes);
                match std::iter::from_fn(|| link.try_recv()).last() {
                    Some(Event::Message(Reply::Processes(all))) => {
                        ensure!(all.iter().all(|process| process.pid.is_some()), "{all:?}");
                        Ok(all)
                    }
                    _ => bail!("no answer"),
                }
            })
            .unwrap()
        };
        Node::ALL.into_iter().flat_map(of_node).collect()
    }

    fn process(&self, node: Node, name: ProcessName) -> Process {
        self.processes().into_iter().find(|it| (it.node, it.name) == (node, name)).unwrap()
    }

    fn identities(&self) -> Vec<ProcessId> {
        self.processes().iter().map(|it| ProcessId::of(it.pid.unwrap()).unwrap()).collect()
    }

    /// Returns the process that replaced it.
    fn kill(&self, node: Node, name: ProcessName) -> Process {
        let old = self.process(node, name).pid;
        signal(old.unwrap(), Signal::SIGKILL);
        let successor = || Some(self.process(node, name)).filter(|new| new.pid != old);
        eventually(|| successor().context("it has not been restarted")).unwrap()
    }

    fn running_config(&self) -> String {
        Store::connect(&self.site).unwrap().running().unwrap().value.text
    }

    fn stop(&mut self, with: Signal) -> Option<i32> {
        signal(self.root.0.id(), with);
        self.root.exit_status()
    }
}

#[test]
fn the_file_seeds_an_empty_store_and_later_only_gets_a_warning() {
    let folder = tempfile::tempdir().unwrap();
    let spoilt = "first\nnonsense";
    for (name, warns) in [("first", false), ("first", false), ("second", true), (spoilt, true)] {
        let mut router = Router::start(folder.path(), &format!("hostname {name}\n"));
        assert!(router.running_config().contains("hostname first"));
        assert_eq!(router.stop(Signal::SIGINT), Some(0));
        let log = fs::read_to_string(folder.path().join("log")).unwrap();
        assert_eq!(log.contains("FILE_IGNORED"), warns, "{log}");
    }
}

#[test]
fn every_process_is_restarted_though_nobody_reads_the_log() {
    let folder = tempfile::tempdir().unwrap();
    let router = Router::start_with_log(folder.path(), "hostname r\n", Stdio::piped());
    for Process { node, name, .. } in router.processes().into_iter().rev() {
        let process = router.kill(node, name);
        assert!(process.restarts >= 1, "{process:?}");
        assert_eq!(process.last_exit.as_deref(), Some("signal: 9 (SIGKILL)"));
    }
}

#[test]
fn a_new_sysmgr_adopts_the_processes_of_the_old() {
    let folder = tempfile::tempdir().unwrap();
    let router = Router::start(folder.path(), "hostname r\n");
    let before = router.identities();
    router.kill(Node::Rp0, ProcessName::Sysmgr);
    assert_eq!(router.identities()[1..], before[1..]);
    let orphan = router.process(Node::Rp0, ProcessName::Rib).pid.unwrap();
    assert_eq!(router.kill(Node::Rp0, ProcessName::Rib).restarts, 1);
    eventually(|| {
        ensure!(!Path::new(&format!("/proc/{orphan}")).exists());
        Ok(())
    })
    .unwrap();
}

#[test]
fn no_process_outlives_the_router_even_if_frozen() {
    for (with, status) in [(Signal::SIGTERM, Some(0)), (Signal::SIGKILL, None)] {
        let folder = tempfile::tempdir().unwrap();
        let mut router = Router::start(folder.path(), "hostname r\n");
        let processes = router.identities();
        processes.iter().for_each(|process| signal(process.pid, Signal::SIGSTOP));
        assert_eq!(router.stop(with), status);
        let all_gone = || processes.iter().all(|process| !process.is_running());
        assert!(with == Signal::SIGKILL || all_gone());
        eventually(|| all_gone().then_some(()).context("a process lives on")).unwrap();
    }
}

#[test]
fn what_stands_in_the_way_is_named_in_one_line() {
    let folder = tempfile::tempdir().unwrap();
    let assert_refused = |options: &[&str], cause: &str| {
        let error = refusal(run(folder.path(), options, "hostname r\n"));
        assert!(error.contains(cause) && error.lines().count() == 1, "{error}");
    };
    // With no user mapped, the capabilities are lost at exec.
    assert_refused(&["-Un"], "missing privileges (CAP_NET_ADMIN, CAP_NET_RAW, CAP_NET_BIND");

    let mut router = Router::start(folder.path(), "hostname r\n");
    assert_refused(&["-Urn"], "is in use by another router");
    router.stop(Signal::SIGTERM);

    fs::write(folder.path().join("state/rp1/sysdb-v2.redb"), "").unwrap();
    assert_refused(&["-Urn"], "format version 2");
}

#[test]
fn a_bad_file_is_refused_before_anything_is_made() {
    let folder = tempfile::tempdir().unwrap();
    let error = refusal(run(folder.path(), &["-Urn"], "hostname r\nrouter bgp many\n"));
    assert!(error.contains("router.cfg is not valid: line 2"), "{error}");
    assert!(!folder.path().join("state").exists());
}

#[test]
fn a_second_router_finds_the_port_busy() {
    let (first, second) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let router = Router::start(first.path(), SPEAKING);
    let pid = router.root.0.id().to_string();
    let sockets = |file| fs::read_to_string(format!("/proc/{pid}/net/{file}")).unwrap_or_default();
    let listens = || (sockets("tcp") + &sockets("tcp6")).contains(":00B3 ");
    eventually(|| listens().then_some(()).context("nothing listens on port 179")).unwrap();
    let mut beside = Command::new("nsenter");
    beside.args(["--target", &pid, "--user", "--net", "--preserve-credentials", HOLDFAST, "run"]);
    beside.arg("--state-dir").arg(second.path());
    let error = refusal(beside);
    assert!(error.contains("TCP port 179") && error.lines().count() == 1, "{error}");
}
