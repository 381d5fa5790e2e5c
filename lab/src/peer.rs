//! A peer of the router, whatever software it runs, as a witness.

use std::path::Path;
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use bgp_wire::{Attributes, Family};

use crate::daemon::{Daemon, Setup};
use crate::plan::Addressing;
use crate::speaker::{Reactor, lock};
use crate::text::grouped;
use crate::wait::PATIENCE;
use crate::wire::Watcher;
use crate::{Cable, Difference, Disturbances, Group, Host, Link, PeerPlan, Speaker, Table, wait};

pub struct Peer {
    pub name: String,
    pub link: Link,
    pub host: Host,
    families: &'static [Family],
    witness: Witness,
    /// The resets and notifications, of all sessions, that the scenario has caused on purpose.
    forgiven: Mutex<u64>,
    pub(crate) starts_down: bool,
    pub(crate) watcher: Watcher,
    pub(crate) cable: Option<Cable>,
}

enum Witness {
    Speaker(Speaker),
    Daemon(Daemon),
}

/// A peer's own account of one session, since the peer started.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SessionRecord {
    pub established: bool,
    /// How often it has left the Established state.
    pub resets: u64,
    /// Received from the router.
    pub notifications: u64,
    pub last_error: Option<String>,
}

impl Peer {
    pub(crate) fn start(
        plan: &PeerPlan,
        link: Link,
        host: Host,
        hold_time: u16,
        folder: &Path,
        reactor: &Reactor,
    ) -> Result<Self> {
        let setup = Setup::of_peer(link, plan, hold_time);
        let witness = match plan.make {
            Some(make) => Witness::Daemon(Daemon::start(make, &host, folder, setup)?),
            None => {
                let direct = plan.addressing == Addressing::Link;
                ensure!(direct && plan.one_session.is_none(), "{} must be a daemon", plan.name);
                Witness::Speaker(Speaker::new(reactor, &host, link, plan, hold_time)?)
            }
        };
        let watcher = Watcher::new(&host)?;
        Ok(Self {
            name: plan.name.clone(),
            link,
            host,
            families: plan.families,
            witness,
            forgiven: Mutex::default(),
            starts_down: plan.starts_down,
            watcher,
            cable: None,
        })
    }

    /// Panics unless the plan's [`Transport`](crate::Transport) has one.
    pub fn cable(&self) -> &Cable {
        self.cable.as_ref().unwrap_or_else(|| panic!("{} has no cable", self.name))
    }

    /// The IP version of the addresses that its sessions use as next hops in `family`.
    pub fn next_hop_family(&self, family: Family) -> Family {
        let is_native = family.is_unicast() || self.families.contains(&family.unicast());
        if is_native { family.unicast() } else { Family::Ipv4Unicast }
    }

    /// Routes to the networks behind this peer, for it to announce so that pings reach it.
    pub fn own_routes(&self) -> Table {
        let prefixes = self.families.iter().map(|&family| self.link.far_network(family)).collect();
        Table { groups: vec![Group { attributes: Attributes::default(), prefixes }] }
    }

    pub fn announce(&self, table: &Table) -> Result<()> {
        match &self.witness {
            Witness::Speaker(speaker) => speaker.announce(table),
            Witness::Daemon(daemon) => daemon.announce(table)?,
        }
        Ok(())
    }

    pub fn withdraw(&self, table: &Table) -> Result<()> {
        match &self.witness {
            Witness::Speaker(speaker) => speaker.withdraw(table),
            Witness::Daemon(daemon) => daemon.withdraw(table)?,
        }
        Ok(())
    }

    pub fn sessions(&self) -> Result<Vec<SessionRecord>> {
        match &self.witness {
            Witness::Speaker(speaker) => Ok(speaker.sessions()),
            Witness::Daemon(daemon) => daemon.sessions(),
        }
    }

    pub fn wait_for_sessions(&self) -> Result<()> {
        wait::eventually(|| {
            let sessions = self.sessions()?;
            ensure!(sessions.iter().all(|session| session.established), "{sessions:?}");
            Ok(())
        })
        .with_context(|| format!("the sessions of {} are not up", self.name))
    }

    pub fn resets(&self) -> Result<u64> {
        Ok(self.sessions()?.iter().map(|session| session.resets).sum())
    }

    /// What has arrived on the peer's link since the lab came up.
    pub fn disturbances(&self) -> Result<Disturbances> {
        self.watcher.disturbances()
    }

    pub fn route_count(&self) -> Result<usize> {
        match &self.witness {
            Witness::Speaker(speaker) => Ok(speaker.route_count()),
            Witness::Daemon(daemon) => daemon.route_count(),
        }
    }

    /// How the routes heard from the router differ, right now, from `expected`.
    pub fn compare(&self, expected: &Table) -> Result<Difference> {
        match &self.witness {
            Witness::Speaker(speaker) => speaker.compare(expected),
            Witness::Daemon(daemon) => {
                let table = daemon.table()?;
                Ok(Difference::in_attributes(&table.routes().collect(), |it| it, expected))
            }
        }
    }

    /// Waits until the peer holds exactly these prefixes, AS paths, origins and communities.
    pub fn expect_routes(&self, expected: &Table) -> Result<()> {
        let (start, wanted) = (std::time::Instant::now(), expected.len());
        wait::eventually(|| {
            // Counting is cheap. A comparison is worth its cost when it may pass, or to explain.
            let held = self.route_count()?;
            let last_chance = start.elapsed() > PATIENCE;
            ensure!(held == wanted || last_chance, "{} of {}", grouped(held), grouped(wanted));
            let difference = self.compare(expected)?;
            ensure!(difference.is_none(), "{difference}");
            Ok(())
        })
        .with_context(|| format!("{} does not hold the routes that it should", self.name))
    }

    /// Fails if a session is down or ever was, or if the router ever tried to end one.
    pub fn expect_undisturbed(&self) -> Result<()> {
        self.expect_sessions_kept()?;
        let seen = self.disturbances()?;
        ensure!(seen.total() == 0, "{} saw {seen} from the router", self.name);
        Ok(())
    }

    /// Heeds only what its BGP speaker has noticed.
    pub(crate) fn expect_sessions_kept(&self) -> Result<()> {
        let sessions = self.sessions()?;
        let up = sessions.iter().all(|session| session.established);
        let steady = up && upsets(&sessions) == *lock(&self.forgiven);
        ensure!(steady, "a session of {} was reset: {sessions:?}", self.name);
        Ok(())
    }

    /// Waits for its sessions, and lets [`expect_undisturbed`](Self::expect_undisturbed) start
    /// afresh.
    pub fn forgive_resets(&self) -> Result<()> {
        self.wait_for_sessions()?;
        *lock(&self.forgiven) = upsets(&self.sessions()?);
        self.watcher.clear()
    }

    pub(crate) fn daemon(&self) -> Option<&Daemon> {
        match &self.witness {
            Witness::Speaker(_) => None,
            Witness::Daemon(daemon) => Some(daemon),
        }
    }

    pub(crate) fn speaker(&self) -> Option<&Speaker> {
        match &self.witness {
            Witness::Speaker(speaker) => Some(speaker),
            Witness::Daemon(_) => None,
        }
    }
}

fn upsets(sessions: &[SessionRecord]) -> u64 {
    sessions.iter().map(|session| session.resets + session.notifications).sum()
}
