//! Supervises real processes: shell commands.

use std::io::{PipeReader, PipeWriter};
use std::os::fd::{AsFd, AsRawFd};
use std::path::Path;
use std::process::Command;

use oper::Node;
use oper::process::ProcessName;

use super::*;

const PATIENCE: Duration = Duration::from_secs(30);

/// Dropping it kills whatever was started.
struct Bench {
    folder: tempfile::TempDir,
    lifeline: PipeReader,
    held_end: Option<PipeWriter>,
}

impl Bench {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join(ipc::Site::SOCKET_DIR)).unwrap();
        let (lifeline, held_end) = io::pipe().unwrap();
        Self { folder, lifeline, held_end: Some(held_end) }
    }

    fn slot(&self) -> Slot {
        Slot::new(self.folder.path(), Node::Rp0, ProcessName::Bgp)
    }

    fn occupant(&self) -> Handle {
        self.slot().occupant().unwrap().unwrap()
    }

    fn supervisor<'a>(&'a self, launcher: Launcher<'a>) -> Supervisor<'a> {
        let mut supervisor = Supervisor::new(launcher, self.lifeline.as_fd());
        supervisor.add(self.slot());
        supervisor
    }

    fn until(&self, supervisor: &mut Supervisor, holds: impl Fn(&Process) -> bool) -> Process {
        let deadline = Instant::now() + PATIENCE;
        loop {
            supervisor.advance();
            let process = supervisor.processes().next().unwrap();
            if holds(&process) {
                return process;
            }
            assert!(Instant::now() < deadline, "still {process:?}");
            supervisor.wait(&[self.lifeline.as_raw_fd()], Some(PATIENCE));
        }
    }
}

fn shell(script: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", script]);
    command
}

fn sleeper(_: &Path, _: Node, _: ProcessName) -> Command {
    shell("exec sleep 600")
}

#[test]
fn a_killed_process_comes_back_with_its_history() {
    let bench = Bench::new();
    let mut supervisor = bench.supervisor(&sleeper);
    let first = bench.until(&mut supervisor, |it| it.pid.is_some());
    bench.occupant().signal(Signal::SIGKILL);
    let second = bench.until(&mut supervisor, |it| it.pid != first.pid);
    assert_eq!(second.pid, Some(bench.occupant().pid));
    assert_eq!((second.restarts, second.last_exit.as_deref()), (1, Some("signal: 9 (SIGKILL)")));
}

#[test]
fn a_crash_loop_goes_on_being_restarted() {
    let bench = Bench::new();
    let mut supervisor = bench.supervisor(&|_, _, _| shell("exit 3"));
    let process = bench.until(&mut supervisor, |it| it.restarts == 4);
    assert_eq!(process.last_exit.as_deref(), Some("exit status: 3"));
}

#[test]
fn a_program_that_cannot_start_is_tried_again() {
    let bench = Bench::new();
    let is_there = std::cell::Cell::new(false);
    let launcher = |binary: &Path, node, name| match is_there.replace(true) {
        true => sleeper(binary, node, name),
        false => Command::new(bench.folder.path().join("absent")),
    };
    let process = bench.until(&mut bench.supervisor(&launcher), |it| it.pid.is_some());
    assert_eq!(process.restarts, 0);
}

#[test]
fn the_next_supervisor_adopts_the_process_and_restarts_it_in_turn() {
    let bench = Bench::new();
    let first = bench.until(&mut bench.supervisor(&sleeper), |it| it.pid.is_some());
    let mut heir = bench.supervisor(&sleeper);
    assert_eq!(bench.until(&mut heir, |it| it.pid.is_some()).pid, first.pid);
    bench.occupant().signal(Signal::SIGKILL);
    assert_eq!(bench.until(&mut heir, |it| it.pid != first.pid).restarts, 1);
}

#[test]
fn a_slot_holds_one_process_in_a_session_of_its_own() {
    let bench = Bench::new();
    let start = || bench.slot().start(shell("exec sleep 600"), bench.lifeline.as_fd());
    let pid = nix::unistd::Pid::from_raw(start().unwrap().pid as i32);
    assert!(start().is_err());
    assert_eq!(nix::unistd::getsid(Some(pid)), Ok(pid));
}

#[test]
fn cutting_the_lifeline_kills_even_a_frozen_process() {
    let mut bench = Bench::new();
    let process = bench.slot().start(shell("exec sleep 600"), bench.lifeline.as_fd()).unwrap();
    process.signal(Signal::SIGSTOP);
    bench.held_end = None;
    assert!(process.ends_by(Instant::now() + PATIENCE));
    assert_eq!(process.reap(), "signal: 9 (SIGKILL)");
}

#[test]
fn stopping_asks_first_and_then_kills() {
    for (first, grace, cause) in [
        (Signal::SIGCONT, PATIENCE, "signal: 15 (SIGTERM)"),
        (Signal::SIGSTOP, Duration::from_millis(50), "signal: 9 (SIGKILL)"),
    ] {
        let bench = Bench::new();
        let process = bench.slot().start(shell("exec sleep 600"), bench.lifeline.as_fd()).unwrap();
        process.signal(first);
        if first == Signal::SIGSTOP {
            let pid = nix::unistd::Pid::from_raw(process.pid as i32);
            nix::sys::wait::waitpid(pid, Some(nix::sys::wait::WaitPidFlag::WUNTRACED)).unwrap();
        }
        crate::stop::stop(&[bench.slot()], Signal::SIGTERM, grace);
        assert_eq!(process.reap(), cause);
    }
}
