//! A router on several hosts: whatever befalls one of them, no peer finds out.

use std::cell::Cell;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, ensure};
use bgp_wire::Family;
use lab::{Lab, Member, PeerPlan, ROUTER_AS, Table, Target, eventually};
use nix::sys::signal::Signal;

use crate::common::*;

/// A ping goes each millisecond, so this is a second of traffic.
const MOST_PINGS_LOST: usize = 1000;

/// Longer than an RP waits before it takes the other for dead.
const LONG_FAULT: Duration = Duration::from_secs(7);

/// The router between the feed, the sink and BIRD, with a table.
struct Network {
    lab: Lab,
    /// The feed announces all of these but one, a different one after each change.
    parts: Vec<Table>,
    changes: Cell<usize>,
}

impl Network {
    fn start() -> Result<Self> {
        let bird = PeerPlan::bird("bird", BIRD_AS).dual_stack().password("moves-too");
        let lab = feed_and_sink(holdfast()).peer(bird).several_hosts().start()?;
        let network =
            Self { lab, parts: Table::generate(5_000, 1).split(5), changes: Cell::new(0) };
        network.expect_routes_to_flow()?;
        Ok(network)
    }

    fn withheld_part(&self) -> usize {
        self.changes.get() % self.parts.len()
    }

    fn table(&self) -> Table {
        let parts = (0..self.parts.len()).filter(|&part| part != self.withheld_part());
        parts.fold(self.lab.peer("feed").own_routes(), |all, part| all.and(&self.parts[part]))
    }

    /// Changes the table and waits for the peers to hear, which no silently dead session would.
    fn expect_routes_to_flow(&self) -> Result<()> {
        self.changes.set(self.changes.get() + 1);
        self.lab.speaker("feed").announce(&self.table());
        self.lab.speaker("feed").withdraw(&self.parts[self.withheld_part()]);
        let heard = relayed(&self.table());
        ["sink", "bird"].iter().try_for_each(|peer| self.lab.peer(peer).expect_routes(&heard))
    }

    /// Waits until the router could lose either RP. Returns the active one and the standby.
    fn expect_protected(&self) -> Result<[&Member; 2]> {
        let (cluster, feed) = (self.lab.cluster(), self.lab.peer("feed"));
        let [active, standby] = cluster.wait_for_nsr()?;
        cluster.expect_addresses_on(active)?;
        let table = self.table();
        for rp in [active, standby] {
            eventually(|| {
                let routes = rp.kernel().routes()?;
                let via_feed = |prefix| Target::Gateway(feed.link.peer_address(Family::of(prefix)));
                let held =
                    table.prefixes().filter(|it| routes.get(it) == Some(&via_feed(*it))).count();
                let all = routes.values().filter(|&&it| it != Target::Interface).count();
                ensure!([held, all] == [table.len(); 2], "{} has {held} right of {all}", rp.name);
                Ok(())
            })?;
        }
        Ok([active, standby])
    }

    /// Does `fault` to the active RP under traffic. Returns that RP once the other has taken over.
    fn survive(&self, fault: impl FnOnce(&Member) -> Result<()>) -> Result<&Member> {
        let [active, standby] = self.expect_protected()?;
        self.under_traffic(MOST_PINGS_LOST, || {
            fault(active)?;
            eventually(|| {
                ensure!(
                    self.lab.cluster().address_holders()?.contains(&standby.name),
                    "no takeover"
                );
                Ok(())
            })
        })?;
        Ok(active)
    }

    /// No session may notice `event`, and at most so many pings of each family may be lost.
    fn under_traffic(&self, most_lost: usize, event: impl FnOnce() -> Result<()>) -> Result<()> {
        let pings = Family::UNICAST.map(|family| self.lab.ping("bird", "feed", family));
        let pings = pings.into_iter().collect::<Result<Vec<_>>>()?;
        event()?;
        self.expect_routes_to_flow()?;
        for ping in pings {
            let report = ping.stop()?;
            println!("{report:?}");
            ensure!(report.lost <= most_lost, "too much traffic was lost: {report:?}");
        }
        self.lab.expect_no_session_reset()
    }

    /// Undoes a fault of `rp`, which must come back as the standby and cost no packet.
    fn expect_return(&self, rp: &Member, repair: impl FnOnce() -> Result<()>) -> Result<()> {
        self.under_traffic(0, || {
            repair()?;
            let [_, standby] = self.expect_protected()?;
            ensure!(standby.name == rp.name, "{} took the role back", rp.name);
            Ok(())
        })
    }

    fn expect_no_addresses_on(&self, rp: &Member) -> Result<()> {
        eventually(|| {
            ensure!(
                !self.lab.cluster().address_holders()?.contains(&rp.name),
                "{} keeps the addresses",
                rp.name
            );
            Ok(())
        })
    }
}

fn expect_nsr_lost(active: &Member) -> Result<()> {
    eventually(|| {
        let redundancy = active.router.show("show redundancy")?;
        ensure!(redundancy["nsr_ready"] == false, "NSR is still ready");
        Ok(())
    })
}

#[test]
fn sessions_move_between_hosts_on_request_and_on_a_crash() -> Result<()> {
    let _turn = share_machine();
    let network = Network::start()?;
    for _ in 0..2 {
        network.survive(|rp| rp.router.cli(&["redundancy switchover"]).map(drop))?;
    }
    for _ in 0..2 {
        network.survive(|rp| rp.router.active_speaker()?.signal(Signal::SIGKILL))?;
    }
    network.expect_protected().map(drop)
}

#[test]
fn a_host_that_is_cut_off_is_replaced_and_returns_as_the_standby() -> Result<()> {
    let _turn = share_machine();
    let network = Network::start()?;
    for fault in [Member::cut_off, Member::partition] {
        let lost = network.survive(fault)?;
        network.expect_no_addresses_on(lost)?;
        network.expect_return(lost, || lost.heal())?;
    }
    Ok(())
}

#[test]
fn rps_that_lose_only_each_other_do_not_fight() -> Result<()> {
    let _turn = share_machine();
    let network = Network::start()?;
    let cluster = network.lab.cluster();
    network.expect_protected()?;
    network.under_traffic(MOST_PINGS_LOST, || {
        cluster.set_rps_parted(true)?;
        sleep(LONG_FAULT);
        let holders = cluster.address_holders()?;
        ensure!(holders.len() == 1, "the addresses are on {holders:?}");
        cluster.set_rps_parted(false)?;
        network.expect_protected().map(drop)
    })
}

#[test]
fn without_nsr_the_other_host_starts_from_cold() -> Result<()> {
    let _turn = share_machine();
    let network = Network::start()?;
    let [active, standby] = network.expect_protected()?;
    active.router.commit(&format!("router bgp {ROUTER_AS}\nnsr disable"))?;
    expect_nsr_lost(active)?;
    active.cut_off()?;
    eventually(|| {
        ensure!(network.lab.cluster().address_holders()?.contains(&standby.name), "no cold start");
        Ok(())
    })?;
    network.lab.wait_for_sessions()?;
    network.expect_routes_to_flow()
}

#[test]
fn an_rp_that_is_killed_or_stopped_is_replaced() -> Result<()> {
    let _turn = share_machine();
    let network = Network::start()?;
    let killed = network.survive(Member::kill)?;
    network.expect_return(killed, || killed.router.launch())?;
    let stopped = network.survive(|rp| rp.router.stop().map(drop))?;
    network.expect_no_addresses_on(stopped)?;
    network.expect_return(stopped, || stopped.router.launch())
}

#[test]
fn the_standby_or_the_witness_can_be_lost_but_not_both() -> Result<()> {
    let _turn = share_machine();
    let network = Network::start()?;
    let cluster = network.lab.cluster();
    let [active, standby] = network.expect_protected()?;
    network.under_traffic(0, || {
        cluster.witness().cut_off()?;
        eventually(|| active.router.commit("hostname alone"))
    })?;
    network.under_traffic(0, || {
        cluster.witness().heal()?;
        eventually(|| cluster.witness().router.commit("hostname with-witness"))
    })?;
    network.under_traffic(0, || {
        standby.cut_off()?;
        expect_nsr_lost(active)?;
        network.expect_routes_to_flow()?;
        // Now that nobody can take over, the active needs no quorum.
        cluster.witness().cut_off()
    })?;
    cluster.witness().heal()?;
    network.expect_return(standby, || standby.heal())?;

    cluster.witness().kill()?;
    standby.partition()?;
    network.expect_no_addresses_on(active)?;
    let refusal = active.router.commit("hostname without-quorum").expect_err("it was committed");
    ensure!(format!("{refusal:#}").contains("quorum"), "the refusal is unclear: {refusal:#}");
    ensure!(cluster.address_holders()?.is_empty(), "an RP took over without a quorum");

    standby.heal()?;
    network.lab.wait_for_sessions()?;
    network.expect_routes_to_flow()?;
    let [active, _] = network.expect_protected()?;
    let running = active.router.cli(&["show running-config"])?;
    ensure!(running.contains("hostname with-witness"), "a refused commit took effect");
    Ok(())
}
