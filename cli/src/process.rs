//! `process restart`, `process crash` and `reload location`.

use std::time::{Duration, Instant};

use config::syntax::Phrase;
use ipc::sysmgr::{Ending, Reply, Request, Sysmgr};
use oper::Node;
use oper::nsr::NsrState;
use oper::process::{Process, ProcessName};

use crate::error::{Error, Result};
use crate::link::{Heard, Link};
use crate::router::Router;
use crate::session::Operator;

/// How long a process has to end and come back.
const PATIENCE: Duration = Duration::from_secs(20);
const LOOK_INTERVAL: Duration = Duration::from_millis(20);

pub fn end(router: &mut Router, phrase: &Phrase, operator: &mut dyn Operator) -> Result {
    let name = ProcessName::ALL.into_iter().find(|name| phrase.has(name.as_str()));
    let name = name.ok_or_else(|| Error::failed("a process is needed"))?;
    let is_on_line_card = matches!(
        name,
        ProcessName::Bfd
            | ProcessName::FibAgent
            | ProcessName::Ssh
            | ProcessName::Metrics
            | ProcessName::Hooks
    );
    let node = match location(phrase)? {
        Some(node) => node,
        None if is_on_line_card && !router.site.is_distributed() => Node::Lc0,
        None => router.roles()?.active_node().ok_or_else(|| Error::failed("no RP is active"))?,
    };
    let (ending, verb) =
        if phrase.has("crash") { (Ending::Crash, "Crash") } else { (Ending::Restart, "Restart") };
    let target = format!("{name} on {}", node.location());
    let pid = find(router, node, name)?.pid;
    let pid = pid.ok_or_else(|| Error::failed(format!("{target} is not running")))?;
    let warning = if name == ProcessName::Bgp { warning(router, node, ending)? } else { "" };
    if operator.confirm(&format!("{warning}{verb} {target}?"))? {
        let new = see_through(router, node, name, pid, &Request::End { pid, ending })?;
        writeln!(operator.out(), "Restarted {target}: pid {pid} is now {new}.")?;
    }
    Ok(())
}

pub fn reload(router: &mut Router, phrase: &Phrase, operator: &mut dyn Operator) -> Result {
    let node = location(phrase)?.ok_or_else(|| Error::failed("a location is needed"))?;
    let pid = find(router, node, ProcessName::Sysmgr)?.pid.unwrap_or_default();
    let warning = warning(router, node, Ending::Restart)?;
    if operator.confirm(&format!("{warning}Reload {}?", node.location()))? {
        see_through(router, node, ProcessName::Sysmgr, pid, &Request::Reload)?;
        writeln!(operator.out(), "Reloaded {}.", node.location())?;
    }
    Ok(())
}

fn location(phrase: &Phrase) -> Result<Option<Node>> {
    phrase.text("node").map(str::parse).transpose().map_err(Error::Failed)
}

fn find(router: &Router, node: Node, name: ProcessName) -> Result<Process> {
    let place = node.location();
    let processes = router.processes(node)?;
    let processes =
        processes.ok_or_else(|| Error::failed(format!("sysmgr on {place} does not answer")))?;
    let process = processes.into_iter().find(|process| process.name == name);
    process.ok_or_else(|| Error::failed(format!("{place} has no {name}")))
}

/// What the operator should know before the speaker of `node` ends.
fn warning(router: &mut Router, node: Node, ending: Ending) -> Result<&'static str> {
    if router.roles()?.active_node() != Some(node) {
        return Ok("");
    }
    Ok(match (router.nsr_status(node)?.map(|status| status.state), ending) {
        (Some(NsrState::Ready), _) | (Some(NsrState::OtherBuild), Ending::Restart) => "",
        _ => "NSR is not ready: every BGP session will be reset. ",
    })
}

/// Makes the request once, and returns the pid of the process that takes the place of `pid`.
fn see_through(
    router: &Router,
    node: Node,
    name: ProcessName,
    pid: u32,
    request: &Request,
) -> Result<u32> {
    let deadline = Instant::now() + PATIENCE;
    let mut link = Link::<Sysmgr>::open(&router.site, node)?;
    let mut heard = link.ask(request, deadline);
    while Instant::now() < deadline {
        if let Heard::Reply(Reply::Processes(processes)) = heard
            && let Some(process) = processes.iter().find(|process| process.name == name)
            && let Some(new) = process.pid.filter(|&it| it != pid)
        {
            return Ok(new);
        }
        std::thread::sleep(LOOK_INTERVAL);
        heard = link.ask(&Request::Processes, deadline);
    }
    Err(Error::failed(format!("{name} on {} is not back: see 'show processes'", node.location())))
}
