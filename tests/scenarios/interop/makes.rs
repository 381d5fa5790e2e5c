//! Basic peering with each make of daemon.

use anyhow::Result;
use bgp_wire::{Community, Family, LargeCommunity, Origin};
use lab::{Lab, PeerPlan, Plan, ROUTER_AS, Table};

use crate::common::*;

#[test]
fn routes_pass_to_and_from_five_makes_through_a_switchover() -> Result<()> {
    let _turn = share_machine();
    let makes = [
        ("bird", PeerPlan::bird as fn(&str, u32) -> PeerPlan),
        ("frr", PeerPlan::frr),
        ("gobgp", |name, asn| PeerPlan::gobgp(name, asn).listening()),
        ("openbgpd", |name, asn| PeerPlan::openbgpd(name, asn).listening()),
        ("exabgp", PeerPlan::exabgp),
    ];
    let mut plan = feed_and_sink(holdfast());
    for (asn, (name, make)) in (64501..).zip(makes) {
        plan = plan.peer(make(name, asn).dual_stack());
    }
    let lab = plan.start()?;
    let routes_of = |name: &str, number| -> Result<Table> {
        let plain =
            Table::of(&[&format!("32.{number}.0.0/16"), &format!("2a00:{number}::/32")], "")?;
        let tagged = plain.with(|it| it.communities.push(Community::new(7, number)));
        Ok(match name {
            "openbgpd" => tagged,
            _ => tagged.via(&[7, 200_000]).with(|it| {
                it.origin = Origin::Egp;
                it.large_communities.push(LargeCommunity([200_000, 1, 2]));
            }),
        })
    };
    let (mut first, mut second) = (Vec::new(), Vec::new());
    for ((asn, number), (name, _)) in (64501..).zip(1..).zip(makes) {
        first.push((name, asn, routes_of(name, number)?));
        second.push((name, asn, routes_of(name, number + 10)?));
    }
    let fed = Table::of(&["33.0.0.0/8", "2a01::/32"], "7 200000")?;

    lab.speaker("feed").announce(&fed);
    first.iter().try_for_each(|(name, _, table)| lab.daemon(name).announce(table))?;
    expect_everywhere(&lab, &first, &fed)?;

    lab.router().kill_active_speaker()?;

    let fed = fed.with(|it| it.communities.push(Community::new(7, 7)));
    lab.speaker("feed").announce(&fed);
    first.iter().try_for_each(|(name, _, table)| lab.daemon(name).withdraw(table))?;
    second.iter().try_for_each(|(name, _, table)| lab.daemon(name).announce(table))?;
    expect_everywhere(&lab, &second, &fed)?;
    lab.expect_no_session_reset()
}

/// Each daemon has the routes of the feed and of the other daemons, with the router as next hop.
fn expect_everywhere(lab: &Lab, sources: &[(&str, u32, Table)], fed: &Table) -> Result<()> {
    for hearer in sources.iter().map(|source| source.0).chain(["sink"]) {
        let others = sources.iter().filter(|source| source.0 != hearer);
        let all =
            others.fold(relayed(fed), |all, (_, asn, it)| all.and(&it.via(&[ROUTER_AS, *asn])));
        lab.peer(hearer).expect_routes(&all)?;
    }
    for ((name, ..), prefix) in sources.iter().flat_map(|it| fed.prefixes().map(move |to| (it, to)))
    {
        let next_hop = lab.peer(name).link.router_address(Family::of(prefix));
        let path = format!("as_path 64500 64496 7 200000; origin igp; next_hop {next_hop}");
        lab.daemon(name).expect_path(&prefix.to_string(), &path)?;
    }
    Ok(())
}

#[test]
fn peers_share_a_lan_and_come_back_with_their_routes() -> Result<()> {
    let _turn = share_machine();
    let lab = Plan::new(holdfast())
        .printing_logs()
        .peer(PeerPlan::bird("bird", BIRD_AS).dual_stack().on_lan())
        .peer(PeerPlan::frr("frr", FRR_AS).dual_stack().on_lan())
        .start()?;
    for (from, asn, to) in [("bird", BIRD_AS, "frr"), ("frr", FRR_AS, "bird")] {
        let routes = lab.peer(from).own_routes();
        lab.daemon(from).announce(&routes)?;
        lab.peer(to).expect_routes(&routes.via(&[ROUTER_AS, asn]))?;
        lab.daemon(from).kill();
        lab.peer(to).expect_routes(&Table::default())?;
        lab.daemon(from).restart()?;
        lab.peer(to).expect_routes(&routes.via(&[ROUTER_AS, asn]))?;
        lab.peer(from).forgive_resets()?;
    }
    lab.expect_no_session_reset()
}
