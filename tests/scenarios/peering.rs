//! Kinds of peer, and what passes between them.

use std::time::Duration;

use anyhow::{Result, ensure};
use bgp_wire::{Announcer, AsWidth, Attributes, Family};
use ipnet::Ipv4Net;
use lab::{PeerPlan, Plan, ROUTER_AS, Table, eventually};

use crate::common::*;

#[test]
fn internal_peers_hear_external_routes_but_not_each_others() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast())
        .peer(PeerPlan::speaker("core", ROUTER_AS).dual_stack())
        .peer(PeerPlan::bird("bird", ROUTER_AS).dual_stack().listening())
        .start()?;
    let external = Table::of(&["203.0.113.0/24", "2a00::/32"], "7")?;
    let internal = Table::of(&["192.0.2.0/24", "2a01::/32"], "8")?;

    lab.speaker("core").announce(&internal);
    lab.peer("sink").expect_routes(&internal.via(&[ROUTER_AS]))?;
    lab.speaker("feed").announce(&external);

    lab.peer("bird").expect_routes(&external.via(&[FEED_AS]))?;
    lab.peer("core").expect_routes(&external.via(&[FEED_AS]))?;
    let inside = lab.speaker("core").route("203.0.113.0/24".parse()?).unwrap();
    assert_eq!(inside.next_hop, lab.peer("feed").link.peer_address(Family::Ipv4Unicast));
    assert_eq!(inside.attributes.local_pref, Some(100));
    let outside = lab.speaker("sink").route("192.0.2.0/24".parse()?).unwrap();
    assert_eq!(outside.next_hop, lab.peer("sink").link.router_address(Family::Ipv4Unicast));
    assert_eq!(outside.attributes.local_pref, None);
    lab.expect_no_session_reset()
}

#[test]
fn four_byte_numbers_survive_two_byte_peers() -> Result<()> {
    let _turn = share_machine();
    let lab = Plan::new(holdfast())
        .printing_logs()
        .peer(feed().two_byte_as())
        .peer(sink())
        .peer(PeerPlan::bird("bird", BIRD_AS).dual_stack().two_byte_as())
        .start()?;
    let table =
        Table::generate(1_000, 1).and(&Table::of(&["203.0.113.0/24"], "200000 7 {8,300000}")?);
    lab.speaker("feed").announce(&table);
    lab.peer("sink").expect_routes(&relayed(&table))?;
    lab.peer("bird").expect_routes(&relayed(&table))?;
    lab.expect_no_session_reset()
}

#[test]
fn a_route_refresh_brings_the_whole_table_again() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let table = Table::generate(5_000, 1);
    lab.speaker("feed").announce(&table);
    lab.peer("sink").expect_routes(&relayed(&table))?;

    lab.speaker("sink").request_refresh();

    lab.peer("sink").expect_routes(&relayed(&table))?;
    lab.expect_no_session_reset()
}

#[test]
fn routes_fall_back_to_a_longer_path_when_their_peer_goes() -> Result<()> {
    let _turn = share_machine();
    let backup = PeerPlan::speaker("backup", 64501).dual_stack().feed_only();
    let lab = feed_and_sink(holdfast()).peer(backup).start()?;
    let table = Table::generate(1_000, 1);
    lab.speaker("backup").announce(&table.via(&[64501]));
    lab.speaker("feed").announce(&table);

    for (connected, winner, path) in [
        (true, "feed", &[ROUTER_AS, FEED_AS][..]),
        (false, "backup", &[ROUTER_AS, 64501, 64501]),
        (true, "feed", &[ROUTER_AS, FEED_AS]),
    ] {
        lab.speaker("feed").set_connected(connected);
        lab.peer("sink").expect_routes(&table.via(path))?;
        lab.kernel().expect_routes(&table, lab.peer(winner).link)?;
    }
    lab.peer("sink").expect_undisturbed()
}

#[test]
fn a_broken_header_costs_only_its_own_session() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let processes = lab.router().processes()?;

    lab.speaker("feed").send_raw(Family::Ipv4Unicast, &[0; 19])?;

    eventually(|| {
        let session = &lab.peer("feed").sessions()?[0];
        ensure!(session.notifications > 0 && session.established, "{session:?}");
        Ok(())
    })?;
    assert_eq!(lab.peer("feed").sessions()?[1].resets, 0);
    assert_eq!(lab.router().processes()?, processes);
    lab.peer("sink").expect_undisturbed()
}

/// The short paths' next hops lie inside their own prefix, or inside each other's.
#[test]
fn paths_that_rest_on_themselves_come_to_rest() -> Result<()> {
    let _turn = share_machine();
    let lab =
        feed_and_sink(holdfast()).peer(PeerPlan::speaker("other", 64501).feed_only()).start()?;
    let direct = Table::of(&["32.0.1.0/24", "32.0.2.0/24", "32.0.3.0/24"], "7 8")?;
    lab.speaker("feed").announce(&direct);
    lab.peer("sink").expect_routes(&relayed(&direct))?;

    let (mut attributes, mut updates) = (Vec::new(), Vec::new());
    Attributes { as_path: "64501".parse()?, ..Attributes::default() }
        .encode(AsWidth::FourBytes, &mut attributes);
    for (prefix, next_hop) in [(1, 1), (2, 3), (3, 2)] {
        let announcer =
            Announcer { attributes: &attributes, next_hop: [32, 0, next_hop, 1].into() };
        announcer.encode([Ipv4Net::new([32, 0, prefix, 0].into(), 24)?], &mut updates);
    }
    lab.speaker("other").send_raw(Family::Ipv4Unicast, &updates)?;

    let is_short = |n| {
        Ok(lab
            .speaker("sink")
            .route(format!("32.0.{n}.0/24").parse()?)
            .is_some_and(|it| it.attributes.as_path.length() == 2))
    };
    lab.speaker("sink").start_stopwatch();
    eventually(|| {
        let short = [1, 2, 3].map(is_short).into_iter().collect::<Result<Vec<_>>>()?;
        ensure!(!short[0] && short[1] != short[2], "the short paths that won: {short:?}");
        ensure!(
            lab.speaker("sink").longest_silence(Family::Ipv4Unicast) > Some(Duration::from_secs(2))
        );
        Ok(())
    })
}
