//! The lab of the demo and the drills: routes flow from an upstream to a customer, pings flow back.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use bgp_wire::Family;

use crate::progress::Progress;
use crate::text::grouped;
use crate::{Difference, Lab, PeerPlan, Ping, Plan, ROUTER_AS, Router, Table, eventually, wait};

pub const UPSTREAM: &str = "upstream";
pub const UPSTREAM_AS: u32 = 64496;
pub const CUSTOMER: &str = "customer";
pub const CUSTOMER_AS: u32 = 64497;
pub const ALL_AS: [u32; 3] = [ROUTER_AS, UPSTREAM_AS, CUSTOMER_AS];

/// How long the tables get to become exact once the changes have stopped.
pub const SETTLING_TIME: Duration = Duration::from_secs(10);

/// The router accepts the upstream's connections and dials the customer.
pub fn plan(binary: &Path) -> Plan {
    Plan::new(Router::Holdfast(binary.to_owned()))
        .peer(PeerPlan::speaker(UPSTREAM, UPSTREAM_AS).dual_stack().feed_only())
        .peer(PeerPlan::speaker(CUSTOMER, CUSTOMER_AS).dual_stack().listening())
}

pub fn load(lab: &Lab, table: &Table, progress: &Progress) -> Result<()> {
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

/// One for each family. The upstream must have announced its own routes.
pub fn pings(lab: &Lab) -> Result<Vec<Ping>> {
    Family::UNICAST.into_iter().map(|family| lab.ping(CUSTOMER, UPSTREAM, family)).collect()
}

/// No difference as soon as there is none; otherwise the one that remains.
pub fn settled(compare: impl Fn() -> Result<Difference>) -> Result<Difference> {
    let exact = wait::within(SETTLING_TIME, || {
        let difference = compare()?;
        ensure!(difference.is_none());
        Ok(difference)
    });
    exact.or_else(|_| compare())
}
