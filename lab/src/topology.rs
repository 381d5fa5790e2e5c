//! A running lab: the router in the middle, and a link to each peer.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use bgp_wire::Family;
use tempfile::TempDir;

use crate::cluster::{self, Cluster, Member};
use crate::daemon::{Daemon, Make, Setup};
use crate::netlink::Netlink;
use crate::speaker::Reactor;
use crate::switch::Switch;
use crate::{Holdfast, Host, Kernel, Peer, Ping, Plan, Router, Speaker, eventually, sandbox, text};

const LOG_LINES: usize = 30;
const ROUTER_NAME: &str = "router";

/// Dropping it ends all of its processes and removes its networks and files.
pub struct Lab {
    router_host: Host,
    holdfast: Option<Holdfast>,
    cluster: Option<Cluster>,
    other_router: Option<Daemon>,
    lan: Option<Switch>,
    peers: Vec<Peer>,
    reactor: Reactor,
    prints_logs: bool,
    folder: TempDir,
}

impl Plan {
    /// Builds the lab and waits until every session is up.
    pub fn start(self) -> Result<Lab> {
        ensure!(self.links().count() == self.peers.len(), "a lab has at most 255 peers");
        let mut lab = Lab {
            router_host: Host::new()?,
            holdfast: None,
            cluster: None,
            other_router: None,
            lan: None,
            peers: Vec::new(),
            reactor: Reactor::start()?,
            prints_logs: self.prints_logs,
            folder: sandbox::scratch_folder()?,
        };
        let built = lab.build(&self);
        lab.explain(built)?;
        Ok(lab)
    }
}

impl Lab {
    /// The router under test. Panics if that is not Holdfast.
    pub fn router(&self) -> &Holdfast {
        let rp0 = self.cluster.as_ref().map(|cluster| &cluster.rps()[0].router);
        rp0.or(self.holdfast.as_ref()).expect("the router under test is not Holdfast")
    }

    pub(crate) fn tests_holdfast(&self) -> bool {
        self.cluster.is_some() || self.holdfast.is_some()
    }

    /// Panics unless the plan has [`several_hosts`](Plan::several_hosts).
    pub fn cluster(&self) -> &Cluster {
        self.cluster.as_ref().expect("the router under test has one host")
    }

    pub(crate) fn has_several_hosts(&self) -> bool {
        self.cluster.is_some()
    }

    /// The hosts on which the router forwards.
    pub(crate) fn kernels(&self) -> Vec<Kernel<'_>> {
        self.cluster.as_ref().map_or(vec![self.kernel()], |it| it.rps().map(Member::kernel).into())
    }

    /// The log of each `holdfast run`, one after the other.
    pub(crate) fn router_log(&self) -> Result<String> {
        let Some(cluster) = &self.cluster else { return self.router().log() };
        cluster.rps().into_iter().chain([cluster.witness()]).map(|it| it.router.log()).collect()
    }

    pub fn router_host(&self) -> &Host {
        &self.router_host
    }

    /// The router's forwarding table.
    pub fn kernel(&self) -> Kernel<'_> {
        Kernel(&self.router_host)
    }

    pub fn peers(&self) -> &[Peer] {
        &self.peers
    }

    /// Panics if the plan has no such peer.
    pub fn peer(&self, name: &str) -> &Peer {
        let peer = self.peers.iter().find(|peer| peer.name == name);
        peer.unwrap_or_else(|| panic!("the lab has no peer named {name}"))
    }

    /// Panics if the plan has no such peer, or if it is a daemon.
    pub fn speaker(&self, name: &str) -> &Speaker {
        self.peer(name).speaker().unwrap_or_else(|| panic!("{name} is not the lab's own speaker"))
    }

    /// Panics if the plan has no such peer, or if it is the lab's own speaker.
    pub fn daemon(&self, name: &str) -> &Daemon {
        self.peer(name).daemon().unwrap_or_else(|| panic!("{name} is the lab's own speaker"))
    }

    /// Starts pinging, from one peer, the network behind another, which must announce its
    /// [`own_routes`](Peer::own_routes). Counting starts once a reply has come.
    pub fn ping(&self, from: &str, to: &str, family: Family) -> Result<Ping> {
        Ping::start(&self.peer(from).host, self.peer(to).link.far_address(family))
    }

    pub fn wait_for_sessions(&self) -> Result<()> {
        self.welcome_peers().try_for_each(Peer::wait_for_sessions)
    }

    /// Fails if any peer has lost a session, or has been sent a RST, FIN or NOTIFICATION.
    pub fn expect_no_session_reset(&self) -> Result<()> {
        self.welcome_peers().try_for_each(Peer::expect_undisturbed)
    }

    /// Runs `check`, kills the active speaker, and runs it again. No peer may notice the kill.
    pub fn check_across_switchover(&self, check: impl Fn() -> Result<()>) -> Result<()> {
        check().context("before the switchover")?;
        self.router().kill_active_speaker()?;
        check().context("after the switchover")?;
        self.expect_no_session_reset()
    }

    fn welcome_peers(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().filter(|peer| !peer.starts_down)
    }

    /// Adds the ends of the logs to an error, unless the lab prints them anyway.
    pub(crate) fn explain<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.map_err(|error| match self.prints_logs {
            true => error,
            false => anyhow!("{error:#}\n{}", self.log_tails()),
        })
    }

    fn build(&mut self, plan: &Plan) -> Result<()> {
        let hosts = plan.links().map(|_| Host::new()).collect::<Result<Vec<_>>>()?;
        let mut cables = Vec::new();
        if plan.several_hosts {
            self.cluster =
                Some(Cluster::connect(plan, &self.router_host, &hosts, self.folder.path())?);
        } else {
            self.connect_lan(plan, &hosts)?;
            for ((link, peer), host) in plan.links().zip(&hosts) {
                cables.push(match peer.on_lan {
                    true => None,
                    false => link.connect(&self.router_host, host, peer)?,
                });
            }
        }
        for ((link, peer), host) in plan.links().zip(hosts) {
            link.wait_until_ready(&self.router_host).and(link.wait_until_ready(&host))?;
            link.tune(&self.router_host, &host, peer.transport)?;
            let folder = self.make_folder(&peer.name)?;
            self.peers.push(Peer::start(peer, link, host, plan.hold_time, &folder, &self.reactor)?);
        }
        self.peers.iter_mut().zip(cables).for_each(|(peer, cable)| peer.cable = cable);
        self.start_router(plan)?;
        self.peers.iter().filter_map(Peer::speaker).for_each(|it| it.set_connected(true));
        self.wait_for_sessions()?;
        // A peer that dialled before the router was listening has rightly been refused.
        self.peers.iter().try_for_each(|peer| peer.watcher.clear())
    }

    fn connect_lan(&mut self, plan: &Plan, hosts: &[Host]) -> Result<()> {
        let on_lan = plan.links().zip(hosts).filter(|((_, it), _)| it.on_lan);
        let stations: Vec<_> = on_lan.map(|((link, _), host)| (link, host)).collect();
        let Some(&(first, _)) = stations.first() else { return Ok(()) };
        let switch = self.lan.insert(Switch::new()?);
        let network = switch.add_network()?;
        switch.plug(network, &first.router_port(&self.router_host))?;
        for (link, host) in stations {
            switch.plug(network, &link.peer_port(host))?;
            link.address_peer(host)?;
        }
        Ok(())
    }

    fn start_router(&mut self, plan: &Plan) -> Result<()> {
        if let Some(cluster) = &self.cluster {
            return cluster.start(plan);
        }
        let (host, folder) = (&self.router_host, self.make_folder(ROUTER_NAME)?);
        let make = match &plan.router {
            Router::Holdfast(binary) => {
                return self.holdfast.insert(Holdfast::new(binary, host, &folder, plan)?).start();
            }
            Router::Bird => Make::Bird,
            Router::Frr => Make::Frr,
        };
        let setup = Setup::of_router(plan);
        self.other_router = Some(Daemon::start(make, prepared(host, plan)?, &folder, setup)?);
        Ok(())
    }

    fn make_folder(&self, name: &str) -> Result<PathBuf> {
        let folder = self.folder.path().join(name);
        fs::create_dir(&folder).with_context(|| format!("cannot make a folder for {name}"))?;
        Ok(folder)
    }

    pub(crate) fn log_tails(&self) -> String {
        let names =
            self.peers.iter().map(|peer| &*peer.name).chain([ROUTER_NAME]).chain(cluster::NAMES);
        let tail = |name| {
            let lines = text::tail(&self.folder.path().join(name).join("log"), LOG_LINES);
            (!lines.is_empty()).then(|| format!("--- the end of the log of {name}\n{lines}\n"))
        };
        names.filter_map(tail).collect()
    }
}

/// Does for BIRD and FRR what Holdfast does by itself: addresses and forwarding.
fn prepared<'a>(router: &'a Host, plan: &Plan) -> Result<&'a Host> {
    let netlink = Netlink::open(router)?;
    for (link, peer) in plan.links() {
        for &family in peer.families {
            netlink.add_address(link.index(), link.router_interface_address(family))?;
        }
        link.wait_until_ready(router)?;
    }
    router.set("ipv4/ip_forward", "1")?;
    router.set("ipv6/conf/all/forwarding", "1")?;
    Ok(router)
}

impl Drop for Lab {
    fn drop(&mut self) {
        if self.prints_logs {
            eprint!("{}", self.log_tails());
        }
        // A supervisor may start one more process before it dies.
        let _ = eventually(|| {
            self.router_host.kill_processes();
            ensure!(self.router_host.processes()?.is_empty());
            Ok(())
        });
    }
}
