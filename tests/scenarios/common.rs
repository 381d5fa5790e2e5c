//! What the scenarios share: a cast of peers, the outside data, and turns on the machine.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock};

use lab::{PeerPlan, Plan, ROUTER_AS, Router, Table};

pub const HOLDFAST: &str = env!("CARGO_BIN_EXE_holdfast");

pub const FEED_AS: u32 = 64496;
pub const SINK_AS: u32 = 64497;
pub const BIRD_AS: u32 = 64498;
pub const FRR_AS: u32 = 64499;

pub const FULL_TABLE: &str = "bgpdump-updates.et-header.2015.gz";

static MACHINE: RwLock<()> = RwLock::new(());

/// Hold this through a light scenario; others may run beside it.
#[must_use]
pub fn share_machine() -> impl Sized {
    MACHINE.read().unwrap_or_else(PoisonError::into_inner)
}

/// Hold this through a heavy scenario, which runs alone.
#[must_use]
pub fn take_machine() -> impl Sized {
    MACHINE.write().unwrap_or_else(PoisonError::into_inner)
}

/// `router` between "feed", which dials, and "sink", which is dialled; both speak IPv4 and IPv6.
pub fn feed_and_sink(router: Router) -> Plan {
    Plan::new(router).printing_logs().peer(feed()).peer(sink())
}

pub fn holdfast() -> Router {
    Router::Holdfast(HOLDFAST.into())
}

pub fn feed() -> PeerPlan {
    PeerPlan::speaker("feed", FEED_AS).dual_stack().feed_only()
}

pub fn sink() -> PeerPlan {
    PeerPlan::speaker("sink", SINK_AS).dual_stack().listening()
}

/// The feed's table as the router's external peers should hear it.
pub fn relayed(table: &Table) -> Table {
    table.via(&[ROUTER_AS, FEED_AS])
}

/// A file or folder under `../shared/data/mrt`. If it is absent, says that `what` was skipped.
pub fn shared_mrt(name: &str, what: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data/mrt").join(name);
    if !path.exists() {
        // Unlike `eprintln!`, this is not captured by the test harness.
        let _ = writeln!(std::io::stderr(), "skipped {what}: ../shared/data/mrt/{name} is absent");
    }
    path.exists().then_some(path)
}
