//! One look at the whole router. What does not answer in time is left out.

use std::thread;
use std::time::{Duration, Instant};

use bgp_wire::Family;
use ipc::roles::Roles;
use ipc::speaker::{Query, Reply, Request};
use ipc::sysdb::Store;
use ipc::{LinkError, Questioner, Site, fib, rib, speaker, sysmgr};
use oper::Node;
use oper::bgp::Neighbor;
use oper::event::RecentEvents;
use oper::kernel::FibSummary;
use oper::nsr::{NsrState, NsrStatus};
use oper::process::Process;
use oper::route::RibSummary;

/// How long an active speaker is looked for, so that a switchover leaves no gap.
const SWITCHOVER_PATIENCE: Duration = Duration::from_secs(2);
const ANSWER_PATIENCE: Duration = Duration::from_secs(1);
/// A sysmgr is never busy, but its host may be gone.
const SYSMGR_PATIENCE: Duration = Duration::from_millis(500);
const RETRY_PAUSE: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Sample {
    pub roles: Roles,
    pub has_quorum: bool,
    pub speaker: Option<SpeakerSample>,
    /// Of the active RP.
    pub rib: Vec<(Family, RibSummary)>,
    /// Of this host.
    pub fib: Vec<(Family, FibSummary)>,
    /// Of the nodes whose sysmgr answers.
    pub processes: Vec<Process>,
}

/// What the active speaker says.
pub struct SpeakerSample {
    pub nsr: NsrStatus,
    pub recent: RecentEvents,
    /// `None` without `router bgp`.
    pub bgp: Option<oper::speaker::Process>,
    pub neighbors: Vec<Neighbor>,
    pub stations: Vec<oper::monitoring::BmpServer>,
    pub caches: Vec<oper::rpki::Server>,
}

impl Sample {
    /// As `show redundancy` has it.
    pub fn is_nsr_ready(&self) -> bool {
        let state = self.speaker.as_ref().map(|speaker| speaker.nsr.state);
        self.has_quorum && self.roles.standby.is_some() && state == Some(NsrState::Ready)
    }
}

impl SpeakerSample {
    /// The epoch in which it became active.
    pub fn epoch(&self) -> u64 {
        self.nsr.switchovers.last().map_or(0, |switchover| switchover.epoch)
    }
}

pub struct Sampler {
    store: Store,
    speaker: Questioner<speaker::Speaker>,
    rib: Questioner<rib::Rib>,
    fib: Questioner<fib::Fib>,
    /// `None` on a witness.
    fib_node: Option<Node>,
    sysmgrs: [(Node, Questioner<sysmgr::Sysmgr>); 3],
}

impl Sampler {
    pub fn new(site: &Site) -> Result<Self, LinkError> {
        Ok(Self {
            store: Store::connect(site)?,
            speaker: Questioner::new(site),
            rib: Questioner::new(site),
            fib: Questioner::new(site),
            fib_node: match site.only_node() {
                None => Some(Node::Lc0),
                Some(Node::Lc0) => None,
                rp => rp,
            },
            sysmgrs: Node::ALL.map(|node| (node, Questioner::new(site))),
        })
    }

    /// Blocks, for some seconds if the router is in trouble.
    pub fn take(&mut self) -> Sample {
        let (mut sample, deadline) = (Sample::default(), Instant::now() + SWITCHOVER_PATIENCE);
        while let Ok(roles) = self.store.roles() {
            (sample.roles, sample.has_quorum) = (roles.value, roles.confirmed);
            sample.speaker = sample.roles.active_node().and_then(|node| self.speaker(node));
            if sample.speaker.is_some() || Instant::now() >= deadline {
                break;
            }
            thread::sleep(RETRY_PAUSE);
        }
        let (active, families) = (sample.roles.active_node(), || Family::UNICAST.into_iter());
        sample.rib = families().map_while(|it| Some((it, self.rib(active?, it)?))).collect();
        sample.fib = families().map_while(|it| Some((it, self.fib(it)?))).collect();
        for (node, sysmgr) in &mut self.sysmgrs {
            let reply = sysmgr.ask(*node, &sysmgr::Request::Processes, SYSMGR_PATIENCE);
            if let Some(sysmgr::Reply::Processes(processes)) = reply {
                sample.processes.extend(processes);
            }
        }
        sample
    }

    fn speaker(&mut self, node: Node) -> Option<SpeakerSample> {
        let mut ask = |request| self.speaker.ask(node, &request, ANSWER_PATIENCE);
        let Reply::Nsr(nsr) = ask(Request::NsrStatus)? else { return None };
        let Reply::Events(recent) = ask(Request::Show(Query::Events))? else { return None };
        let answers =
            (ask(Request::Show(Query::Process))?, ask(Request::Show(Query::AllNeighbors))?);
        let (bgp, neighbors) = match answers {
            (Reply::Process(bgp), Reply::Neighbors(neighbors)) => (Some(bgp), neighbors),
            (Reply::Refused(_), _) => (None, Vec::new()),
            _ => return None,
        };
        let caches = match ask(Request::Show(Query::Rpki))? {
            Reply::Rpki(rpki) => rpki.servers,
            _ => Vec::new(),
        };
        let stations = match ask(Request::Monitoring)? {
            Reply::Monitoring(monitoring) => monitoring.servers,
            _ => Vec::new(),
        };
        Some(SpeakerSample { nsr, recent, bgp, neighbors, stations, caches })
    }

    fn rib(&mut self, node: Node, family: Family) -> Option<RibSummary> {
        let request = rib::Request::Show(rib::Query::Summary(family));
        match self.rib.ask(node, &request, ANSWER_PATIENCE)? {
            rib::Reply::Summary(summary) => Some(summary),
            _ => None,
        }
    }

    fn fib(&mut self, family: Family) -> Option<FibSummary> {
        let request = fib::Request::Show(fib::Query::Summary(bgp_wire::VrfName::DEFAULT, family));
        match self.fib.ask(self.fib_node?, &request, ANSWER_PATIENCE)? {
            fib::Reply::Shown(Ok(fib::Answer::Summary(summary))) => Some(summary),
            _ => None,
        }
    }
}
