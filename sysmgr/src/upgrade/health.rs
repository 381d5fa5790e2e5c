//! Whether a process does its job, judged by a question that it must answer.

use std::time::{Duration, Instant};

use bgp_wire::Family;
use ipc::{Client, Event, Protocol, Site, fib, rib, speaker, sysdb, sysmgr};
use oper::Node;
use oper::process::ProcessName;

use crate::slot::Slot;

const PATIENCE: Duration = Duration::from_secs(1);

pub fn is_healthy(site: &Site, &Slot { node, name, .. }: &Slot) -> bool {
    let sysmgr_answers = |node| answers::<sysmgr::Sysmgr>(site, node, sysmgr::Request::Processes);
    match name {
        ProcessName::Sysmgr => sysmgr_answers(node),
        // It answers only once a quorum has confirmed that it is up to date.
        ProcessName::Sysdb => answers::<sysdb::Sysdb>(site, node, sysdb::Request::Watch),
        ProcessName::FibAgent => answers::<fib::Fib>(site, node, fib::Request::WatchPorts),
        ProcessName::Rib => {
            let summary = rib::Query::Summary(Family::Ipv4Unicast);
            answers::<rib::Rib>(site, node, rib::Request::Show(summary))
        }
        ProcessName::Bfd => answers::<ipc::bfd::Bfd>(site, node, ipc::bfd::Request::Watch),
        ProcessName::Bgp => answers::<speaker::Speaker>(site, node, speaker::Request::NsrStatus),
        // An upgrade leaves it alone.
        ProcessName::Ssh => true,
        // They take no questions, and end if they cannot do their job.
        ProcessName::Metrics | ProcessName::Hooks => true,
        ProcessName::Relay => Node::ALL.into_iter().filter(|&it| it != node).all(sysmgr_answers),
    }
}

fn answers<P: Protocol>(site: &Site, node: Node, request: P::Request) -> bool {
    let Ok(mut link) = Client::<P>::connect(site, node) else { return false };
    let deadline = Instant::now() + PATIENCE;
    loop {
        match link.recv_until(deadline) {
            Some(Event::Connected) => link.send(&request),
            Some(Event::Message(_)) => return true,
            Some(Event::Disconnected) | None => return false,
        }
    }
}
