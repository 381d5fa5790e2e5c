//! `holdfast demo`: load a table, kill the active speaker, and ask the peers what they saw.

mod verdict;

use std::path::Path;

use anyhow::{Result, ensure};
use bgp_wire::Family;
use nix::sys::signal::Signal;

use self::verdict::Verdict;
use crate::progress::Progress;
use crate::table::Source;
use crate::text::grouped;
use crate::transit::{self, ALL_AS, CUSTOMER, UPSTREAM, UPSTREAM_AS, load, settled};
use crate::{Lab, ROUTER_AS, Table, eventually};

/// UPDATEs that the customer must hear before the kill, and again after the takeover.
const UPDATES_AROUND_KILL: u64 = 500;

const PICTURE: &str = "
    upstream ---- routes ---->  Holdfast  ---- routes ---->  customer
    AS 64496 <---- pings -----  AS 64500  <---- pings -----  AS 64497
";

#[derive(clap::Args)]
pub struct Demo {
    #[command(flatten)]
    source: Source,
}

impl Demo {
    /// Runs `binary` as the router, and returns whether the peers saw nothing.
    /// Isolates the process, which must not have started a thread.
    pub fn run(&self, binary: &Path) -> Result<bool> {
        let progress = Progress::start();
        let table = self.source.load(&ALL_AS)?;
        crate::isolate()?;
        println!("Can a BGP peer tell that its neighbour has crashed?\n{PICTURE}");
        progress.say(format!(
            "The table: {} routes ({})",
            grouped(table.len()),
            self.source.describe()
        ));
        let lab = transit::plan(binary).start()?;
        progress.say("Sessions are up: IPv4 and IPv6, 3 s hold time, no graceful restart");
        let verdict = lab
            .explain(load(&lab, &table, &progress).and_then(|()| drill(&lab, table, &progress)))?;
        println!("\n{verdict}");
        Ok(verdict.is_clean())
    }
}

fn drill(lab: &Lab, table: Table, progress: &Progress) -> Result<Verdict> {
    let (router, upstream, customer) = (lab.router(), lab.speaker(UPSTREAM), lab.speaker(CUSTOMER));
    let busiest_family = busiest_family(&table);
    let own_routes = lab.peer(UPSTREAM).own_routes();
    upstream.announce(&own_routes);
    let pings = transit::pings(lab)?;
    router.wait_for_nsr()?;
    let victim = router.active_speaker()?;
    let churn = upstream.churn(table, fastrand::u64(..));
    let hear_updates = || {
        let enough = customer.updates_received() + UPDATES_AROUND_KILL;
        eventually(|| {
            ensure!(customer.updates_received() >= enough, "the customer hears no updates");
            Ok(())
        })
    };
    hear_updates()?;
    progress.say("Pings cross the router, routes keep changing, and the standby is ready");

    customer.start_stopwatch();
    victim.signal(Signal::SIGKILL)?;
    let pid = victim.pid.unwrap_or_default();
    progress.say(format!("kill -9 {pid}: the active BGP speaker, on {}, is gone", victim.node));
    let active = router.expect_takeover_from(&victim)?;
    progress.say(format!("{active} has the sessions, and {} is back as its standby", victim.node));
    hear_updates()?;
    let pause = customer.longest_silence(busiest_family).unwrap_or_default();

    let announced = churn.stop().and(&own_routes);
    progress.say("Checking every route at the customer and in the kernel");
    let expected = announced.via(&[ROUTER_AS, UPSTREAM_AS]);
    let at_customer = settled(|| lab.peer(CUSTOMER).compare(&expected))?;
    let in_kernel = settled(|| lab.kernel().compare(&announced, lab.peer(UPSTREAM).link))?;
    Verdict::gather(lab, pings, announced.len(), [at_customer, in_kernel], pause)
}

/// The pause is measured where changes are densest; a sparse stream has silences of its own.
fn busiest_family(table: &Table) -> Family {
    let ipv4 = table.prefixes().filter(|prefix| prefix.addr().is_ipv4()).count();
    if 2 * ipv4 >= table.len() { Family::Ipv4Unicast } else { Family::Ipv6Unicast }
}
