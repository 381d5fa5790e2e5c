//! `vpn-reflector` and `vpn-import`: the table as VPN routes from one internal feed.

use std::collections::BTreeSet;
use std::time::Instant;

use anyhow::{Result, ensure};
use bgp_wire::{ExtendedCommunity, Family};
use ipnet::IpNet;

use super::Workload;
use super::row::{Figure, Measurement, Outcome};
use super::sinks::{Sinks, TIME_LIMIT};
use super::trial::{Stopwatch, Trial, ensure_sessions_kept, in_lab, speakers};
use crate::text::grouped;
use crate::{Group, Holdfast, Lab, PeerPlan, Plan, ROUTER_AS, Table, wait};

const CLIENTS: u32 = 20;
const REFLECTED_VPNS: usize = 1000;

pub(super) fn reflect(trial: &Trial<'_>) -> Result<Vec<Outcome>> {
    let table = in_vpns(trial.table.clone(), REFLECTED_VPNS);
    in_lab(plan(trial, CLIENTS), |lab| {
        let (feed, clients) = (&lab.peers()[0], &lab.peers()[1..]);
        // A first route goes ahead, so that no delay after start-up is timed.
        let first = in_vpns(feed.own_routes(), 1);
        feed.announce(&first)?;
        clients.iter().try_for_each(|client| client.expect_routes(&first))?;
        let (expected, clients) = (first.and(&table), speakers(clients));
        let sinks = Sinks::new(&clients, table.len());
        let measured = load(trial, lab, &table, || sinks.wait_for(&expected))?;
        Ok(vec![measured.of(Workload::VpnReflector)])
    })
}

pub(super) fn import(trial: &Trial<'_>) -> Result<Vec<Outcome>> {
    let into = |&count: &u32| {
        let vrfs = Vrfs::new(trial.table, count as usize);
        in_lab(plan(trial, 0).configure(&vrfs.configuration()), |lab| {
            let router = lab.router();
            let measured = load(trial, lab, &vrfs.table, || vrfs.wait_for_last(router))?;
            vrfs.check_sizes(router)?;
            vrfs.check_samples(router)?;
            Ok(measured.of_case(Workload::VpnImport, &format!("{} VRFs", grouped(count as usize))))
        })
    };
    trial.bench.sizes.vrfs.iter().map(into).collect()
}

/// The feed comes first.
fn plan(trial: &Trial<'_>, clients: u32) -> Plan {
    let peer = |name: &str| {
        let peer = PeerPlan::speaker(name, ROUTER_AS);
        match trial.table.has_family(Family::Ipv6Unicast) {
            true => peer.dual_stack().also(&Family::VPN),
            false => peer.also(&[Family::Vpnv4Unicast]),
        }
    };
    let mut plan = trial.plan(0, 0).peer(peer("feed").feed_only());
    plan.peers.extend((0..clients).map(|n| peer(&format!("client{n}")).client()));
    plan
}

fn load(
    trial: &Trial<'_>,
    lab: &Lab,
    table: &Table,
    wait_for_end: impl FnOnce() -> Result<Instant>,
) -> Result<Measurement> {
    let feed = lab.speaker("feed");
    let script = feed.prepare(table);
    trial.undisturbed(lab, || {
        let stopwatch = Stopwatch::start(lab)?;
        feed.play(script);
        let measured = stopwatch.stop(wait_for_end()?)?;
        ensure_sessions_kept(lab.peers())?;
        let bytes_per_path = measured.pss_megabytes * 1e6 / table.len() as f64;
        Ok(measured.with(Figure::BytesPerPath, bytes_per_path))
    })
}

/// Deals the table's groups out to so many VPNs, by giving each the route target of one.
fn in_vpns(mut table: Table, vpns: usize) -> Table {
    for (at, group) in table.groups.iter_mut().enumerate() {
        let target = ExtendedCommunity::route_target(&format!("{ROUTER_AS}:{}", at % vpns));
        group.attributes.extended_communities = target.into_iter().collect();
    }
    table
}

/// VRF `vN` imports VPN N.
struct Vrfs {
    table: Table,
    count: usize,
}

impl Vrfs {
    fn new(table: &Table, count: usize) -> Self {
        Self { table: in_vpns(table.clone(), count), count }
    }

    fn configuration(&self) -> String {
        let families = |lines: &str| {
            Family::UNICAST
                .map(|it| format!("  address-family {}\n   {lines}\n", it.keywords()))
                .concat()
        };
        let vrf = |n| {
            let import = families(&format!("import route-target {ROUTER_AS}:{n}"));
            let bgp = families("table-policy DROP");
            format!("vrf v{n}\n{import}router bgp {ROUTER_AS}\n vrf v{n}\n  rd 1:{n}\n{bgp}")
        };
        let vpns = Family::VPN.map(|it| format!(" address-family {}\n", it.keywords())).concat();
        format!("router bgp {ROUTER_AS}\n{vpns}") + &(0..self.count).map(vrf).collect::<String>()
    }

    fn prefixes(&self, vrf: usize, family: Family) -> impl Iterator<Item = IpNet> {
        let groups = self.table.groups.iter().skip(vrf).step_by(self.count);
        groups.flat_map(|it| &it.prefixes).copied().filter(move |&it| Family::of(it) == family)
    }

    /// When the VRFs that get the last routes of each family were first seen to be full. Asking
    /// all the others would cost more than the work that is timed.
    fn wait_for_last(&self, router: &Holdfast) -> Result<Instant> {
        let last = |family| {
            let has = |group: &Group| group.prefixes.iter().any(|&it| Family::of(it) == family);
            let vrf = self.table.groups.iter().rposition(has)? % self.count;
            Some((vrf, family, self.prefixes(vrf, family).count()))
        };
        let mut awaited: Vec<_> = Family::UNICAST.into_iter().filter_map(last).collect();
        wait::within(TIME_LIMIT, || {
            while let Some(&(vrf, family, size)) = awaited.last() {
                let shown =
                    router.show(&format!("show bgp vrf v{vrf} {} summary", family.keywords()))?;
                ensure!(shown["prefixes"] == size, "v{vrf} lacks {family} routes");
                awaited.pop();
            }
            Ok(Instant::now())
        })
    }

    fn check_sizes(&self, router: &Holdfast) -> Result<()> {
        for family in Family::UNICAST {
            let shown = router.show(&format!("show bgp vrf all {} summary", family.keywords()))?;
            for vrf in 0..self.count {
                let held = &shown["vrfs"][format!("v{vrf}")]["prefixes"];
                let size = self.prefixes(vrf, family).count();
                ensure!(*held == size, "v{vrf} has {held} of {size} {family} prefixes");
            }
        }
        Ok(())
    }

    /// The first and the last VRF hold exactly their own prefixes.
    fn check_samples(&self, router: &Holdfast) -> Result<()> {
        for (vrf, family) in
            [0, self.count - 1].into_iter().flat_map(|n| Family::UNICAST.map(|it| (n, it)))
        {
            let shown = router.show(&format!("show bgp vrf v{vrf} {}", family.keywords()))?;
            let routes = shown["routes"].as_array().into_iter().flatten();
            let held: BTreeSet<IpNet> =
                routes.filter_map(|it| it["prefix"].as_str()?.parse().ok()).collect();
            ensure!(
                held == self.prefixes(vrf, family).collect(),
                "v{vrf} has wrong {family} routes"
            );
        }
        Ok(())
    }
}
