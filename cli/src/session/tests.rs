//! Sessions against a scripted router, over real links.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fs, thread};

use ipc::roles::{ProcessId, Roles, SpeakerId};
use ipc::speaker::{self, Speaker};
use ipc::sysdb::{Answer, Position, Query, Refusal, Reply, Request, RunningConfig, Sysdb};
use ipc::{Server, Site};
use tempfile::TempDir;

use super::*;

struct State {
    running: RunningConfig,
    roles: Roles,
    /// Another session's configuration, which lands just before the next commit.
    rival: Option<&'static str>,
    /// The active speaker loses its role as the next question reaches it.
    fail_over: bool,
}

impl State {
    fn activate(&mut self, node: Node) {
        self.roles.active = Some(SpeakerId { node, process: ProcessId::current().unwrap() });
    }

    fn store(&mut self, text: String) {
        self.running = RunningConfig { commit: self.running.commit + 1, text };
    }

    fn sysdb(&mut self, request: Request) -> Reply {
        match request {
            Request::Locate(ticket) => {
                Reply::Position(ticket, Position { confirmed: true, applied: 1 })
            }
            Request::Query(ticket, Query::Roles) => {
                Reply::Answer(ticket, Answer::Roles(self.roles))
            }
            Request::Query(ticket, Query::Hold) => Reply::Answer(ticket, Answer::Hold(None)),
            Request::Query(ticket, Query::History) => {
                Reply::Answer(ticket, Answer::History(Vec::new()))
            }
            Request::Query(ticket, _) => {
                Reply::Answer(ticket, Answer::Running(self.running.clone()))
            }
            Request::AwaitTaken(ticket, _) => Reply::Answer(ticket, Answer::Taken),
            Request::Order(ticket, ipc::sysdb::Order::Commit(commit)) => {
                if let Some(text) = self.rival.take() {
                    self.store(text.to_owned());
                }
                let running = self.running.commit;
                let outcome = (commit.base == running).then(|| self.store(commit.text));
                let outcome = outcome.map(|()| running + 1).ok_or(Refusal::Conflict { running });
                Reply::Answer(ticket, Answer::Outcome(outcome))
            }
            _ => panic!("the shell has no other request"),
        }
    }

    fn speaker(&mut self, node: Node, request: &speaker::Request) -> speaker::Reply {
        if std::mem::take(&mut self.fail_over) || matches!(request, speaker::Request::Switchover) {
            self.activate(node.partner().unwrap());
        }
        if self.roles.active_node() == Some(node) {
            speaker::Reply::Neighbors(Vec::new())
        } else {
            speaker::Reply::WrongRole
        }
    }
}

struct Bench {
    session: Session,
    state: Arc<Mutex<State>>,
    _folder: TempDir,
}

impl Bench {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        fs::create_dir(folder.path().join(Site::SOCKET_DIR)).unwrap();
        let running = RunningConfig { commit: 0, text: String::new() };
        let mut state = State { running, roles: Roles::default(), rival: None, fail_over: false };
        state.activate(Node::Rp0);
        let state = Arc::new(Mutex::new(state));
        let (site, shared) = (Site::open(folder.path()).unwrap(), Arc::downgrade(&state));
        thread::spawn(move || {
            let mut sysdb = Server::<Sysdb>::bind(&site, Node::Lc0).unwrap();
            let mut speakers =
                [Node::Rp0, Node::Rp1].map(|it| (it, Server::<Speaker>::bind(&site, it).unwrap()));
            let fds = [sysdb.fd(), speakers[0].1.fd(), speakers[1].1.fd()];
            while let Some(state) = shared.upgrade() {
                while let Some((client, request)) = sysdb.try_recv() {
                    sysdb.send(client, &state.lock().unwrap().sysdb(request));
                }
                for (node, server) in &mut speakers {
                    while let Some((client, request)) = server.try_recv() {
                        server.send(client, &state.lock().unwrap().speaker(*node, &request));
                    }
                }
                drop(state);
                ipc::wait_for_any(&fds, Instant::now() + Duration::from_millis(50));
            }
        });
        Self {
            session: Session::new(Router::connect(folder.path()).unwrap(), Login::default()),
            state,
            _folder: folder,
        }
    }

    /// What the lines print, or the first error.
    fn run(&mut self, lines: &str) -> std::result::Result<String, String> {
        let mut out = Vec::new();
        let outcome = lines.lines().try_for_each(|line| self.session.execute(line, &mut out));
        outcome.map(|()| String::from_utf8(out).unwrap()).map_err(|error| error.to_string())
    }
}

impl Operator for Vec<u8> {
    fn out(&mut self) -> &mut dyn Write {
        self
    }

    fn remark(&mut self, _: &str) -> Result {
        Ok(())
    }

    fn confirm(&mut self, _: &str) -> Result<bool> {
        Ok(true)
    }

    fn decide_on_uncommitted(&mut self) -> Result<Decision> {
        Ok(Decision::Stay)
    }
}

#[test]
fn the_prompt_follows_the_mode_the_hostname_and_the_active_rp() {
    let mut bench = Bench::new();
    for (lines, prompt) in [
        ("conf t\nhostname r1", "RP/0/RP0/CPU0:holdfast(config)#"),
        ("commit\nrouter bgp 1\nnei ::2", "RP/0/RP0/CPU0:r1(config-bgp-nbr)#"),
        ("exit", "RP/0/RP0/CPU0:r1(config-bgp)#"),
        ("route-policy P\nif med eq 1 then", "RP/0/RP0/CPU0:r1(config-rpl-if)#"),
        ("drop\nendif\nend-policy\nend", "RP/0/RP0/CPU0:r1(config)#"),
        ("abort\nredundancy switchover", "RP/0/RP1/CPU0:r1#"),
    ] {
        bench.run(lines).unwrap();
        assert_eq!(bench.session.prompt().unwrap(), prompt);
    }
}

#[test]
fn a_commit_keeps_what_another_session_has_committed() {
    let mut bench = Bench::new();
    bench.state.lock().unwrap().rival = Some("hostname other\nend\n");
    let shown = bench.run("configure\nint eth0\nshut\ncommit\nend\nsh run").unwrap();
    assert_eq!(shown, "hostname other\ninterface eth0\n shutdown\n!\nend\n");
}

#[test]
fn a_failed_commit_changes_nothing_and_can_be_mended() {
    let mut bench = Bench::new();
    let error = bench.run("configure\nrouter bgp 1\nneighbor ::2\ncommit").unwrap_err();
    let failure = "router bgp 1\n neighbor ::2\n!!% neighbor ::2 needs a remote-as";
    assert!(error.starts_with("% Failed to commit") && error.ends_with(failure), "{error}");
    assert_eq!(bench.run("show configuration failed").unwrap().trim_end(), failure);
    assert_eq!(bench.run("do show running-config").unwrap(), "end\n");
    let shown = bench.run("remote-as 2\ncommit\nshow configuration\nshow run | i remote").unwrap();
    assert_eq!(shown, "end\n  remote-as 2\n");
}

#[test]
fn a_question_follows_a_failover() {
    let mut bench = Bench::new();
    bench.state.lock().unwrap().fail_over = true;
    assert_eq!(bench.run("sh ip bgp nei | json").unwrap(), "{\"neighbors\":[]}\n");
}

#[test]
fn mistakes_get_xrs_messages() {
    let mut bench = Bench::new();
    let invalid = "show bgp x\n         ^\n% Invalid input detected at '^' marker.";
    assert_eq!(bench.run("show bgp x").unwrap_err(), invalid);
    assert_eq!(bench.run("show").unwrap_err(), "show\n% Incomplete command.");
    assert_eq!(bench.run("show r").unwrap_err(), "show r\n% Ambiguous command:  \"show r\"");
    let error = bench.run("configure\nrouter bgp 1 neighbor ::2 password hunter2").unwrap_err();
    assert!(!error.contains("hunter2"), "{error}");
    assert_eq!(
        bench.run("hostn?").unwrap(),
        "  hostname  The router's name, as the prompt shows it\n"
    );
}

#[test]
fn slips_that_would_do_harm_are_refused() {
    let mut bench = Bench::new();
    bench.run("configure\nroute-policy P\npass\nend-policy\ncommit").unwrap();
    for (lines, complaint) in [
        (
            "router bgp 1 neighbor ::2 address-family ipv4 unicast\nroute-policy P\nexit",
            "Nothing was defined",
        ),
        ("interface eth0\nsh", "% Incomplete command."),
        ("commit comment risky confirmed minutes 5", "put 'confirmed' before 'comment'"),
    ] {
        let error = bench.run(lines).unwrap_err();
        assert!(error.contains(complaint), "{error}");
    }
    let changes = bench.run("show configuration").unwrap();
    assert!(!changes.contains("route-policy") && !changes.contains("shutdown"), "{changes}");
}

#[test]
fn a_pasted_session_loses_its_prompts() {
    let pasted = "configure\nRP/0/RP0/CPU0:x(config)#hostname y\ncommit\nend\nshow run";
    assert_eq!(Bench::new().run(pasted).unwrap(), "hostname y\nend\n");
}
