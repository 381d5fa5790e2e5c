//! `repair`: the link under the whole table fails, and a backup takes the traffic.

use std::net::IpAddr;
use std::time::Instant;

use anyhow::{Result, ensure};
use bgp_wire::Family;

use super::Workload;
use super::row::{Figure, Measurement, Outcome};
use super::sinks::Sinks;
use super::trial::{FIRST_FEED_AS, Stopwatch, Trial, ensure_sessions_kept, in_lab, speakers};
use crate::daemon::keyword;
use crate::netlink::Netlink;
use crate::{Lab, Ping, ROUTER_AS, Table, eventually};

const PRIMARY_AS: u32 = FIRST_FEED_AS;
const SPARE_AS: u32 = FIRST_FEED_AS + 1;

pub(super) fn run(trial: &Trial<'_>) -> Result<Vec<Outcome>> {
    let plan = trial.plan(2, 1).installs_routes(true).configure(&backups());
    in_lab(plan, |lab| {
        let measured = trial.undisturbed(lab, || measure(lab, trial.table))?;
        Ok(vec![measured.of(Workload::Repair)])
    })
}

fn backups() -> String {
    let family = |it| {
        format!(" address-family {it} unicast\n  additional-paths selection route-policy BACKUP\n")
    };
    format!(
        "route-policy BACKUP\n set path-selection backup 1 install\nend-policy\nrouter bgp {ROUTER_AS}\n{}",
        Family::UNICAST.map(keyword).map(family).concat()
    )
}

fn measure(lab: &Lab, table: &Table) -> Result<Measurement> {
    let [primary, spare, customer] = lab.peers() else { unreachable!("the plan has three peers") };
    let customers = speakers(&lab.peers()[2..]);
    let sinks = Sinks::new(&customers, table.len());
    primary.announce(table)?;
    sinks.wait_for(&table.via(&[ROUTER_AS, PRIMARY_AS]))?;
    spare.announce(&table.via(&[SPARE_AS]))?;
    eventually(|| {
        let protected = lab.kernel().protected_routes()?;
        ensure!(protected == table.len(), "only {protected} routes have a backup in the kernel");
        Ok(())
    })?;
    lab.kernel().expect_routes(table, primary.link)?;
    let targets = targets(table);
    for host in [&primary.host, &spare.host] {
        let netlink = Netlink::open(host)?;
        targets.iter().try_for_each(|&it| netlink.add_address(Netlink::LOOPBACK, it.into()))?;
    }
    let after_repair = table.via(&[ROUTER_AS, SPARE_AS, SPARE_AS]);
    // Each waits for a first reply.
    let ping =
        || targets.iter().map(|&it| Ping::start(&customer.host, it)).collect::<Result<Vec<_>>>();

    let pings = ping()?;
    let stopwatch = Stopwatch::start(lab)?;
    Netlink::open(&primary.host)?.set_up(primary.link.index(), false)?;
    let converged = sinks.wait_for(&after_repair)? - stopwatch.start;
    lab.kernel().expect_routes(table, spare.link)?;
    ping()?;
    let reports = pings.into_iter().map(Ping::stop).collect::<Result<Vec<_>>>()?;

    ensure_sessions_kept(&lab.peers()[1..])?;
    let gap = reports.iter().map(|it| it.outage).max().unwrap_or_default();
    Ok(Measurement { seconds: gap.as_secs_f64(), ..stopwatch.stop(Instant::now())? }
        .with(Figure::Pings, reports.iter().map(|it| it.sent as f64).sum())
        .with(Figure::PingsLost, reports.iter().map(|it| it.lost as f64).sum())
        .with(Figure::ConvergedMs, converged.as_secs_f64() * 1e3))
}

/// In each family, an address in the route that is sent last.
fn targets(table: &Table) -> Vec<IpAddr> {
    let last_of = |family| {
        let routes = table.prefixes().filter(|&it| Family::of(it) == family && it.prefix_len() > 0);
        routes.last()?.hosts().take(2).last()
    };
    Family::UNICAST.into_iter().filter_map(last_of).collect()
}
