//! `holdfast demo`: load a table, kill the active speaker, and ask the peers what they saw.

mod progress;
mod verdict;

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use bgp_wire::Family;
use nix::sys::signal::Signal;

use self::progress::Progress;
use self::verdict::Verdict;
use crate::table::Source;
use crate::text::grouped;
use crate::{Lab, PeerPlan, Plan, ROUTER_AS, Router, Table, eventually, wait};

const UPSTREAM: &str = "upstream";
const UPSTREAM_AS: u32 = 64496;
const CUSTOMER: &str = "customer";
const CUSTOMER_AS: u32 = 64497;

/// UPDATEs that the customer must hear before the kill, and again after the takeover.
const UPDATES_AROUND_KILL: u64 = 500;
/// How long the tables get to become exact once the changes have stopped.
const SETTLING_TIME: Duration = Duration::from_secs(10);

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
        let table = self.source.load(&[ROUTER_AS, UPSTREAM_AS, CUSTOMER_AS])?;
        crate::isolate()?;
        println!("Can a BGP peer tell that its neighbour has crashed?\n{PICTURE}");
        progress.say(format!(
            "The table: {} routes ({})",
            grouped(table.len()),
            self.source.describe()
        ));
        let lab = Plan::new(Router::Holdfast(binary.to_owned()))
            .peer(PeerPlan::speaker(UPSTREAM, UPSTREAM_AS).dual_stack().feed_only())
            .peer(PeerPlan::speaker(CUSTOMER, CUSTOMER_AS).dual_stack().listening())
            .start()?;
        progress.say("Sessions are up: IPv4 and IPv6, 3 s hold time, no graceful restart");
        let verdict = lab
            .explain(load(&lab, &table, &progress).and_then(|()| drill(&lab, table, &progress)))?;
        println!("\n{verdict}");
        Ok(verdict.is_clean())
    }
}

fn load(lab: &Lab, table: &Table, progress: &Progress) -> Result<()> {
    let (customer, kernel) = (lab.peer(CUSTOMER), lab.kernel());
    let (total, baseline) = (table.len(), kernel.size()?);
    lab.speaker(UPSTREAM).announce(table);
    let mut meter = progress.meter();
    // Each wait is for one more route, so a table of any size gets the time that it needs.
    let mut done = [0, 0];
    while done != [total, total] {
        done = eventually(|| {
            let now = [customer.route_count()?, kernel.size()?.saturating_sub(baseline)];
            let now = now.map(|count| count.min(total));
            ensure!(now != done, "the load has stalled at {now:?} of {total} routes");
            Ok(now)
        })?;
        let [heard, installed] = done.map(grouped);
        meter.show(format!("Loading: {heard} at the customer, {installed} in the kernel"));
    }
    progress.say(format!("Loaded: {} routes at the customer and in the kernel", grouped(total)));
    Ok(())
}

fn drill(lab: &Lab, table: Table, progress: &Progress) -> Result<Verdict> {
    let (router, upstream, customer) = (lab.router(), lab.speaker(UPSTREAM), lab.speaker(CUSTOMER));
    let busiest_family = busiest_family(&table);
    let own_routes = lab.peer(UPSTREAM).own_routes();
    upstream.announce(&own_routes);
    let pings = Family::ALL.map(|family| lab.ping(CUSTOMER, UPSTREAM, family));
    let pings = pings.into_iter().collect::<Result<Vec<_>>>()?;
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

/// No difference as soon as there is none; otherwise the one that remains.
fn settled(compare: impl Fn() -> Result<crate::Difference>) -> Result<crate::Difference> {
    let exact = wait::within(SETTLING_TIME, || {
        let difference = compare()?;
        ensure!(difference.is_none());
        Ok(difference)
    });
    exact.or_else(|_| compare())
}
