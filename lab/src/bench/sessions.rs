//! `sessions`: thousands of customers, and the death of the active speaker.
//!
//! Each customer sends 100 routes and is sent one, the default route. That comes from an upstream,
//! which is sent every customer's routes.

use std::slice;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bgp_wire::{Community, Family};

use super::Workload;
use super::row::{Figure, Measurement, Outcome};
use super::sinks::Sinks;
use super::trial::{FIRST_FEED_AS, Stopwatch, Trial, in_lab};
use crate::crowd::Crowd;
use crate::wait::PATIENCE;
use crate::{Lab, ROUTER_AS, Speaker, Table};

const ROUTES_EACH: usize = 100;
const HOLD_TIME: u16 = 30;
const UPSTREAM_AS: u32 = FIRST_FEED_AS;
const GO_ACTIVE: &str = "%HA-REDCON-6-GO_ACTIVE";
const LOG_POLL: Duration = Duration::from_millis(5);

pub(super) fn run(trial: &Trial<'_>) -> Result<Vec<Outcome>> {
    let count = trial.bench.sizes.sessions;
    let asns: Vec<_> = (UPSTREAM_AS..=UPSTREAM_AS + count).collect();
    let all =
        Table::generate_family(Family::Ipv4Unicast, count as usize * ROUTES_EACH, trial.bench.seed);
    let routes: Vec<_> = all.routes().collect();
    let tables = routes.chunks(ROUTES_EACH).map(|it| it.iter().copied().collect()).collect();
    in_lab(trial.plan(0, 0).configure(&configuration(&asns)), |lab| {
        let crowd = Crowd::gather(lab.router_host(), &asns, HOLD_TIME)?;
        let (upstream, customers) = (&crowd.members[0], &crowd.members[1..]);
        let mut rig =
            Rig { lab, upstream, customers, tables, default: Table::of(&["0.0.0.0/0"], "")? };
        let (connected, loaded) = trial.undisturbed(lab, || {
            let stopwatch = Stopwatch::start(lab)?;
            crowd.connect()?;
            Ok((stopwatch.stop(Instant::now())?, rig.load()?))
        })?;
        let switched = rig.switch_over()?;
        lab.router().wait_for_nsr()?;
        crowd.expect_undisturbed()?;
        Ok(vec![
            connected.of_case(Workload::Sessions, "all dial"),
            loaded.of_case(Workload::Sessions, "all send"),
            switched
                .with(Figure::SessionsKept, count.into())
                .of_case(Workload::Sessions, "switchover"),
        ])
    })
}

fn configuration(asns: &[u32]) -> String {
    let neighbor = |(number, asn)| {
        let (address, keepalive) = (Crowd::address(number), HOLD_TIME / 3);
        let policy = if number == 0 { "PASS" } else { "DEFAULT-ONLY" };
        format!(
            " neighbor {address}
  remote-as {asn}
  timers {keepalive} {HOLD_TIME}
  advertisement-interval 0
  session-open-mode passive-only
  address-family ipv4 unicast
   route-policy PASS in
   route-policy {policy} out
   send-community-ebgp
"
        )
    };
    let neighbors: String = asns.iter().enumerate().map(neighbor).collect();
    format!(
        "route-policy DEFAULT-ONLY
  if destination in (0.0.0.0/0) then
    pass
  endif
end-policy
router bgp {ROUTER_AS}
{neighbors}"
    )
}

struct Rig<'a> {
    lab: &'a Lab,
    upstream: &'a Speaker,
    customers: &'a [Speaker],
    /// What each customer announces, and what the upstream does.
    tables: Vec<Table>,
    default: Table,
}

impl Rig<'_> {
    fn load(&self) -> Result<Measurement> {
        let scripts: Vec<_> =
            self.customers.iter().zip(&self.tables).map(|(it, table)| it.prepare(table)).collect();
        let expected = self.expected_upstream();
        let stopwatch = Stopwatch::start(self.lab)?;
        self.upstream.announce(&self.default);
        self.customers.iter().zip(scripts).for_each(|(it, script)| it.play(script));
        stopwatch.stop(self.wait_for_all(&expected)?)
    }

    /// From the kill until a changed route has crossed every session in each direction.
    fn switch_over(&mut self) -> Result<Measurement> {
        let marker = Community::new(ROUTER_AS as u16, 1);
        self.default = self.default.with(|it| it.communities.push(marker));
        let change = |(customer, table): (&Speaker, &mut Table)| {
            table.groups[0].attributes.communities.push(marker);
            customer.prepare(&Table { groups: table.groups[..1].to_vec() })
        };
        let scripts: Vec<_> = self.customers.iter().zip(&mut self.tables).map(change).collect();
        let (router, expected) = (self.lab.router(), self.expected_upstream());
        let takeovers = || router.log().map(|log| log.matches(GO_ACTIVE).count());
        let (active, takeovers_before) = (router.active_speaker()?, takeovers()?);

        let stopwatch = Stopwatch::kill(self.lab, &active)?;
        // What is sent any sooner would wait for the sender's own retransmission timer.
        while takeovers()? == takeovers_before {
            ensure!(stopwatch.start.elapsed() < PATIENCE, "the standby does not take over");
            sleep(LOG_POLL);
        }
        let took_over = stopwatch.start.elapsed();
        self.upstream.announce(&self.default);
        self.customers.iter().zip(scripts).for_each(|(it, script)| it.play(script));
        let measured = stopwatch.stop(self.wait_for_all(&expected)?)?;
        Ok(measured.with(Figure::TakeoverMs, took_over.as_secs_f64() * 1e3))
    }

    fn expected_upstream(&self) -> Table {
        let tables = (UPSTREAM_AS + 1..).zip(&self.tables);
        Table { groups: tables.flat_map(|(asn, it)| it.via(&[ROUTER_AS, asn]).groups).collect() }
    }

    fn wait_for_all(&self, upstream: &Table) -> Result<Instant> {
        let inward =
            Sinks::new(slice::from_ref(self.upstream), upstream.len()).wait_for(upstream)?;
        let default = self.default.via(&[ROUTER_AS, UPSTREAM_AS]);
        Ok(inward.max(Sinks::new(self.customers, 1).wait_for(&default)?))
    }
}
