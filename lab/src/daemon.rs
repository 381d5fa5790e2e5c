//! Other people's routers, as peers or as the router under test.
//!
//! They run as plain child processes, each with a private folder, and are asked and told
//! everything through their own clients.

mod bird;
mod exabgp;
mod frr;
mod gobgp;
mod heard;
mod openbgpd;
mod provider;
mod setup;

use std::collections::HashSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use anyhow::{Context, Result, bail, ensure};
use bgp_wire::{Attributes, Family, SegmentKind};
use ipnet::IpNet;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};

pub(crate) use self::bird::Bird;
pub(crate) use self::frr::Frr;
pub use self::heard::Heard;
pub use self::provider::{Offer, RouteKey};
pub(crate) use self::setup::Setup;
use crate::host::Program;
use crate::speaker::lock;
use crate::{Host, Mrt, SessionRecord, Table, eventually};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Make {
    Bird,
    Frr,
    GoBgp,
    OpenBgpd,
    ExaBgp,
}

/// BIRD, FRR, GoBGP, OpenBGPD or ExaBGP.
pub struct Daemon {
    host: Host,
    folder: PathBuf,
    driver: Box<dyn Driver>,
    state: Mutex<State>,
}

struct State {
    /// None, once it has been killed.
    programs: Vec<Program>,
    announced: Table,
}

/// What differs from one make to the next.
trait Driver: Send + Sync {
    fn launch(&self, announced: &Table, restarting: bool) -> Result<Vec<Program>>;
    fn client(&self, command: &str) -> Result<String>;
    fn originate(&self, change: &Change<'_>) -> Result<()>;
    fn sessions(&self) -> Result<Vec<SessionRecord>>;
    fn describe_sessions(&self) -> Result<String>;
    fn paths(&self, key: RouteKey) -> Result<Vec<Heard>>;
    fn table(&self) -> Result<Table>;

    fn offer(&self, key: RouteKey, _: Option<Offer<'_>>) -> Result<()> {
        bail!("this daemon cannot be told to originate {} routes", key.family)
    }

    /// The number of routes accepted, which some makes tell cheaply.
    fn route_count(&self) -> Result<usize> {
        Ok(self.table()?.len())
    }
}

/// A change to the routes that a daemon originates.
struct Change<'a> {
    withdrawn: &'a Table,
    announced: &'a Table,
    outcome: &'a Table,
}

/// Where a daemon runs, and as what.
struct Site {
    host: Host,
    folder: PathBuf,
    setup: Setup,
}

impl Daemon {
    pub(crate) fn start(make: Make, host: &Host, folder: &Path, setup: Setup) -> Result<Self> {
        let site = Site { host: host.clone(), folder: folder.to_owned(), setup };
        let driver: Box<dyn Driver> = match make {
            Make::Bird => Box::new(Bird(site)),
            Make::Frr => Box::new(Frr(site)),
            Make::GoBgp => Box::new(gobgp::GoBgp(site)),
            Make::OpenBgpd => Box::new(openbgpd::OpenBgpd(site)),
            Make::ExaBgp => Box::new(exabgp::ExaBgp(site)),
        };
        let announced = Table::default();
        let programs = driver.launch(&announced, false)?;
        let state = Mutex::new(State { programs, announced });
        Ok(Self { host: host.clone(), folder: folder.to_owned(), driver, state })
    }

    /// Runs a command in the daemon's own client. For FRR, each line is a command of one `vtysh`.
    pub fn client(&self, command: &str) -> Result<String> {
        self.driver.client(command)
    }

    /// Originates routes with their AS sequences, origins, MEDs, local preferences, communities
    /// and large communities. For any other attribute, give the daemon an export filter.
    pub fn announce(&self, table: &Table) -> Result<()> {
        table.groups.iter().try_for_each(|group| ensure_announceable(&group.attributes))?;
        self.change(&Table::default(), table)
    }

    pub fn withdraw(&self, table: &Table) -> Result<()> {
        self.change(table, &Table::default())
    }

    /// SIGKILL. Until the restart, `announce` and `withdraw` change what it comes back with.
    pub fn kill(&self) {
        self.host.kill_processes();
        lock(&self.state).programs.clear();
    }

    /// Starts it again, in graceful restart's recovery mode if its configuration has that.
    pub fn restart(&self) -> Result<()> {
        self.kill();
        let mut state = lock(&self.state);
        state.programs = self.driver.launch(&state.announced, true)?;
        Ok(())
    }

    /// The paths to `prefix` that it has accepted from the router.
    pub fn paths(&self, prefix: &str) -> Result<Vec<Heard>> {
        self.driver.paths(prefix.parse::<IpNet>()?.into())
    }

    /// Waits until it has one path to `prefix`, and that [`fits`](Heard::fits) the description.
    pub fn expect_path(&self, prefix: &str, description: &str) -> Result<()> {
        self.expect_paths(prefix, &[description])
    }

    pub fn expect_no_path(&self, prefix: &str) -> Result<()> {
        self.expect_paths(prefix, &[])
    }

    /// Waits until it has as many paths to `prefix` as there are descriptions, and one for each.
    pub fn expect_paths(&self, prefix: &str, descriptions: &[&str]) -> Result<()> {
        self.expect_paths_to(prefix.parse::<IpNet>()?.into(), descriptions)
    }

    /// Its own account of its sessions, with their capabilities and last errors.
    pub fn describe_sessions(&self) -> Result<String> {
        self.driver.describe_sessions()
    }

    /// Waits until that account has each of the phrases, however they are spaced.
    pub fn expect_sessions_to_show(&self, phrases: &[&str]) -> Result<()> {
        eventually(|| {
            let text = self.describe_sessions()?;
            let words = joined(text.split_whitespace(), " ");
            for phrase in phrases {
                ensure!(words.contains(phrase), "'{phrase}' is not in:\n{text}");
            }
            Ok(())
        })
    }

    /// Where its client's relative paths lead.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub(crate) fn sessions(&self) -> Result<Vec<SessionRecord>> {
        self.driver.sessions()
    }

    pub(crate) fn route_count(&self) -> Result<usize> {
        self.driver.route_count()
    }

    /// The routes from the router, but for those to prefixes that the daemon announces itself.
    pub(crate) fn table(&self) -> Result<Table> {
        let own: HashSet<_> = lock(&self.state).announced.prefixes().collect();
        Ok(self.driver.table()?.filter(|prefix, _| !own.contains(&prefix)))
    }

    fn change(&self, withdrawn: &Table, announced: &Table) -> Result<()> {
        let mut state = lock(&self.state);
        let touched: HashSet<_> = withdrawn.prefixes().chain(announced.prefixes()).collect();
        let kept = state.announced.clone().filter(|prefix, _| !touched.contains(&prefix));
        state.announced = kept.and(announced);
        if state.programs.is_empty() {
            return Ok(());
        }
        self.driver.originate(&Change { withdrawn, announced, outcome: &state.announced })
    }
}

fn ensure_announceable(attributes: &Attributes) -> Result<()> {
    let Attributes { origin, as_path, med, local_pref, communities, large_communities, .. } =
        attributes.clone();
    let sequence = as_path.segments().all(|segment| segment.kind == SegmentKind::Sequence);
    let rest = Attributes::default();
    let known =
        Attributes { origin, as_path, med, local_pref, communities, large_communities, ..rest };
    ensure!(sequence && known == *attributes, "a daemon cannot announce {attributes:?}");
    Ok(())
}

impl Site {
    fn write(&self, file: &str, text: &str) -> Result<()> {
        Ok(fs::write(self.folder.join(file), text)?)
    }

    /// Starts a program that sees the folder wherever daemons have a path built in, and waits
    /// until it answers. FRR insists on its groups, and a user namespace has only one.
    fn spawn<T>(&self, command: &mut Command, answer: impl Fn() -> Result<T>) -> Result<Program> {
        self.write("group", "root:x:0:\nfrr:x:0:root\nfrrvty:x:0:root\n")?;
        let (folder, groups) = (&*self.folder, &*self.folder.join("group"));
        let cover_and_start = || {
            unshare(CloneFlags::CLONE_NEWNS)?;
            for (source, target) in [(groups, "/etc/group"), (folder, "/run"), (folder, "/var/tmp")]
            {
                mount(Some(source), target, None::<&str>, MsFlags::MS_BIND, None::<&str>)
                    .with_context(|| format!("cannot cover {target}"))?;
            }
            let started = self.host.spawn(command.current_dir(folder), &folder.join("log"));
            started.context("scripts/install-test-tools installs the daemons")
        };
        let mut program = std::thread::scope(|scope| scope.spawn(cover_and_start).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        eventually(|| program.ensure_running().and_then(|()| answer()))?;
        Ok(program)
    }

    /// Reads and removes the MRT dump that the daemon was told to write.
    fn take_dump(&self, file: &str) -> Result<Table> {
        let path = self.folder.join(file);
        let dump = Mrt::parse(File::open(&path)?)?;
        fs::remove_file(path)?;
        ensure!(dump.warnings.is_empty(), "the table dump is bad: {}", dump.warnings.join("; "));
        Ok(dump.table)
    }
}

/// The keyword of a family's IP version, in BIRD's, FRR's and our configuration alike.
pub fn keyword(family: Family) -> &'static str {
    if family.is_ipv4() { "ipv4" } else { "ipv6" }
}

fn joined(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

/// The attributes that a daemon can announce, as values with `separator` between their parts.
/// They come in the order of `names`: origin, AS path, MED, local preference, communities, large
/// ones.
fn named_values<'a>(
    attributes: &Attributes,
    names: [&'a str; 6],
    separator: &str,
) -> impl Iterator<Item = (&'a str, String)> {
    let values = [
        format!("{:?}", attributes.origin).to_lowercase(),
        joined(attributes.as_path.asns(), separator),
        joined(attributes.med, ""),
        joined(attributes.local_pref, ""),
        joined(&attributes.communities, separator),
        joined(&attributes.large_communities, separator),
    ];
    names.into_iter().zip(values).filter(|(_, value)| !value.is_empty())
}
