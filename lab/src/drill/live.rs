//! `holdfast drill live`: a planned switchover on a running router, judged by that router.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{Write, stderr, stdin};
use std::net::IpAddr;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bgp_wire::VrfName;
use serde::{Deserialize, Serialize};

use super::healing::Redundancy;
use crate::kernel::routes_in_this_namespace;
use crate::progress::Progress;
use crate::shell::Shell;
use crate::text::grouped;

/// A longer hold time is not waited out.
const MAX_WATCH_SECONDS: u64 = 30;
/// A live table changes by itself, so a count may fall by one part in this many.
const TOLERANCE: usize = 100;

#[derive(clap::Args)]
pub struct LiveDrill {
    /// Do not ask for confirmation
    #[arg(long)]
    yes: bool,
    /// Print the report as one JSON object, and the timeline on standard error
    #[arg(long)]
    json: bool,
}

impl LiveDrill {
    /// Returns whether the router saw no harm.
    pub fn run(&self, binary: &Path, state_dir: &Path) -> Result<bool> {
        let shell = Shell { binary: binary.to_owned(), state_dir: state_dir.to_owned() };
        let ready = || Redundancy::if_ready(&shell).context("the drill is refused");
        let active = ready()?.active;
        ensure!(self.yes || confirmed(&active)?, "not confirmed, so nothing was done");

        let (progress, redundancy) = (Progress::start_aside(self.json), ready()?);
        let before = View::take(&shell)?;
        progress.say(format!("{} is active and NSR is ready: {before}", redundancy.active));
        let start = Instant::now();
        progress.say(shell.run(&["redundancy switchover"])?.trim());
        let switched = Instant::now();
        let healed = redundancy.wait_for_new_standby(&shell);
        let standby_ready_ms = healed.is_ok().then(|| start.elapsed().as_millis());
        progress.say(if healed.is_ok() { "NSR is ready again" } else { "NSR is still not ready" });
        let outlasted = before.shortest_hold_time().filter(|&it| it <= MAX_WATCH_SECONDS);
        if let Some(seconds) = outlasted {
            progress.say(format!("Outlasting the shortest hold time, {seconds} s"));
            std::thread::sleep(Duration::from_secs(seconds + 1).saturating_sub(switched.elapsed()));
        }
        let after = View::take(&shell)?;
        progress.say(format!("Now: {after}"));

        let mut effects = before.harm_in(&after);
        effects.extend(healed.err().map(|error| format!("the router did not heal: {error:#}")));
        let report = Report {
            passed: effects.is_empty(),
            witness: "router",
            standby_ready_ms,
            hold_time_outlasted_seconds: outlasted,
            before,
            after,
            effects,
        };
        super::print(&report, self.json)?;
        Ok(report.passed)
    }
}

fn confirmed(active: &str) -> Result<bool> {
    write!(stderr(), "This moves every session of a live router away from {active}. Go on? [no] ")?;
    let mut answer = String::new();
    stdin().read_line(&mut answer)?;
    Ok(matches!(&*answer.trim().to_lowercase(), "y" | "yes"))
}

#[derive(Deserialize, Serialize)]
struct View {
    neighbors: Vec<Neighbor>,
    #[serde(default)]
    kernel_routes: usize,
}

#[derive(Deserialize, Serialize)]
struct Neighbor {
    vrf: VrfName,
    address: IpAddr,
    access: Access,
    up_down_seconds: Option<u64>,
    connections_dropped: u64,
    session: Option<Session>,
    families: Vec<NeighborFamily>,
}

#[derive(Default, PartialEq, Deserialize, Serialize)]
struct Access {
    /// It tells apart neighbours with one link-local address.
    interface: Option<String>,
}

#[derive(Deserialize)]
struct OtherVrfs {
    vrfs: BTreeMap<VrfName, View>,
}

#[derive(Deserialize, Serialize)]
struct Session {
    hold_time: u64,
}

#[derive(Deserialize, Serialize)]
struct NeighborFamily {
    prefixes_accepted: usize,
}

impl Neighbor {
    fn name(&self) -> String {
        match self.vrf.is_default() {
            true => self.address.to_string(),
            false => format!("{} in {}", self.address, self.vrf),
        }
    }

    fn prefixes(&self) -> usize {
        self.families.iter().map(|family| family.prefixes_accepted).sum()
    }

    fn lasts_until(&self, later: &Self) -> bool {
        later.session.is_some()
            && later.connections_dropped == self.connections_dropped
            && later.up_down_seconds >= self.up_down_seconds
    }
}

impl View {
    fn take(shell: &Shell) -> Result<Self> {
        let Self { mut neighbors, .. } = shell.show("show bgp neighbors")?;
        let OtherVrfs { vrfs } = shell.show("show bgp vrf all neighbors")?;
        neighbors.extend(vrfs.into_values().flat_map(|view| view.neighbors));
        Ok(Self { neighbors, kernel_routes: routes_in_this_namespace()? })
    }

    fn established(&self) -> impl Iterator<Item = &Neighbor> {
        self.neighbors.iter().filter(|neighbor| neighbor.session.is_some())
    }

    fn neighbor(&self, like: &Neighbor) -> Option<&Neighbor> {
        let mut namesakes = self.neighbors.iter().filter(|it| it.address == like.address);
        namesakes.find(|it| it.vrf == like.vrf && it.access == like.access)
    }

    fn shortest_hold_time(&self) -> Option<u64> {
        let sessions = self.neighbors.iter().filter_map(|neighbor| neighbor.session.as_ref());
        sessions.map(|session| session.hold_time).filter(|&seconds| seconds > 0).min()
    }

    fn harm_in(&self, after: &Self) -> Vec<String> {
        let fall = |what: &str, from: usize, to: usize| {
            (to < from - from / TOLERANCE).then(|| format!("{what} fell from {from} to {to}"))
        };
        let harm_to = |old: &Neighbor| match after.neighbor(old) {
            Some(new) if old.lasts_until(new) => {
                fall(&format!("the prefixes of {}", old.name()), old.prefixes(), new.prefixes())
            }
            _ => Some(format!("the session with {} was reset", old.name())),
        };
        let kernel = fall("the kernel's routes", self.kernel_routes, after.kernel_routes);
        self.established().filter_map(harm_to).chain(kernel).collect()
    }
}

impl fmt::Display for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let prefixes = self.neighbors.iter().map(Neighbor::prefixes).sum();
        let [sessions, prefixes, kernel] =
            [self.established().count(), prefixes, self.kernel_routes].map(grouped);
        write!(f, "{sessions} sessions, {prefixes} prefixes, {kernel} routes in the kernel")
    }
}

#[derive(Serialize)]
struct Report {
    passed: bool,
    /// Whose view this is.
    witness: &'static str,
    standby_ready_ms: Option<u128>,
    hold_time_outlasted_seconds: Option<u64>,
    before: View,
    after: View,
    effects: Vec<String>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\n{:26}{:>22}{:>12}{:>22}", "Neighbor", "Uptime, s", "Drops", "Prefixes")?;
        for old in self.before.established() {
            let new = self.after.neighbor(old);
            let change = |read: fn(&Neighbor) -> u64| {
                format!("{} -> {}", read(old), new.map_or("-".into(), |it| read(it).to_string()))
            };
            let uptime = change(|it| it.session.as_ref().and(it.up_down_seconds).unwrap_or(0));
            let drops = change(|it| it.connections_dropped);
            let prefixes = change(|it| it.prefixes() as u64);
            writeln!(f, "{:26}{uptime:>22}{drops:>12}{prefixes:>22}", old.name())?;
        }
        writeln!(
            f,
            "\nThis is the router's own view: no peer was asked, and no traffic was sent."
        )?;
        let longest = self.before.neighbors.iter().filter_map(|it| it.session.as_ref());
        if longest.map(|it| it.hold_time).max() > self.hold_time_outlasted_seconds {
            writeln!(f, "Not every hold time has passed, so look at the sessions again later.")?;
        }
        f.write_str(if self.passed { "PASSED." } else { "FAILED:" })?;
        self.effects.iter().try_for_each(|effect| write!(f, "\n  {effect}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn view(uptime: u64, drops: u64, prefixes_accepted: usize, kernel_routes: usize) -> View {
        let neighbor = Neighbor {
            vrf: VrfName::DEFAULT,
            address: [192, 0, 2, 1].into(),
            access: Access::default(),
            up_down_seconds: Some(uptime),
            connections_dropped: drops,
            session: Some(Session { hold_time: 3 }),
            families: vec![NeighborFamily { prefixes_accepted }],
        };
        View { neighbors: vec![neighbor], kernel_routes }
    }

    #[test]
    fn a_reset_or_a_loss_of_routes_is_harm_and_ordinary_change_is_not() {
        let harm = |after| view(60, 1, 1000, 1000).harm_in(&after).len();
        assert_eq!(harm(view(64, 1, 990, 2000)), 0);
        assert_eq!(harm(view(2, 1, 1000, 1000)), 1);
        assert_eq!(harm(view(64, 2, 1000, 1000)), 1);
        assert_eq!(harm(view(64, 1, 989, 989)), 2);
        let mut elsewhere = view(64, 1, 1000, 1000);
        elsewhere.neighbors[0].vrf = "red".parse().unwrap();
        assert_eq!(harm(elsewhere), 1);
    }
}
