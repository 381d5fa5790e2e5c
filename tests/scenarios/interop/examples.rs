//! The files in `examples/`, loaded as they are.

use anyhow::Result;
use bgp_wire::{Community, LargeCommunity};
use lab::{PeerPlan, ROUTER_AS, Table};

use super::round::around_a_switchover;
use super::{bird, frr, plan};
use crate::common::*;

#[test]
fn the_edge_prefers_its_primary_and_gives_no_transit() -> Result<()> {
    let _turn = share_machine();
    let primary = bird("primary", 64496).password("change-me").session("ttl security on;");
    let backup = frr("backup", 64497).session("ttl-security hops 1\nlocal-role provider");
    let lab = plan()
        .configuration(include_str!("../../../examples/edge.cfg"))
        .peer(primary.listening())
        .peer(backup.listening())
        .start()?;
    let ours = Table::of(&["203.0.113.0/24", "2001:db8:100::/48"], "")?;
    let unwanted = ["10.1.0.0/16", "32.0.0.0/25", "2a00::/64", "fd00::/48"];
    let expect_exit = |routes: &Table, name| {
        routes.prefixes().try_for_each(|prefix| {
            let gateway = lab.peer(name).link.peer_address(bgp_wire::Family::of(prefix));
            lab.kernel().expect_route(&prefix.to_string(), Some(lab::Target::Gateway(gateway)))
        })
    };
    around_a_switchover(&lab, |round| {
        lab.peer("primary").expect_routes(&ours.via(&[ROUTER_AS]))?;
        lab.peer("backup").expect_routes(&ours.via(&[ROUTER_AS; 3]))?;
        lab.daemon("primary").announce(&Table::of(&unwanted, "7")?)?;

        let routes = round.routes(1, "7 8 9")?;
        round.announce("backup", 1, "9")?;
        expect_exit(&routes, "backup")?;
        lab.daemon("primary").announce(&routes)?;
        expect_exit(&routes, "primary")?;
        unwanted.iter().try_for_each(|prefix| lab.kernel().expect_route(prefix, None))?;
        let draining = routes.with(|it| it.communities.push(Community::GRACEFUL_SHUTDOWN));
        lab.daemon("primary").announce(&draining)?;
        expect_exit(&routes, "backup")?;

        round.expect_none("primary", 1)?;
        lab.daemon("primary").withdraw(&Table::of(&unwanted, "")?)
    })
}

#[test]
fn the_reflector_gives_unlisted_clients_a_backup_path() -> Result<()> {
    let _turn = share_machine();
    let client = |peer: PeerPlan| peer.on_lan().between_loopbacks();
    let lab = plan()
        .configuration(include_str!("../../../examples/reflector.cfg"))
        .peer(client(bird("east", ROUTER_AS)))
        .peer(client(bird("west", ROUTER_AS)))
        .peer(client(frr("core", ROUTER_AS)))
        .start()?;
    around_a_switchover(&lab, |round| {
        round.announce("east", 1, "7")?;
        round.announce("west", 1, "8 7")?;
        let east = "as_path 7; originator_id 198.18.1.2; cluster_list 0.0.0.1";
        let west = "as_path 8 7; originator_id 198.18.1.3; cluster_list 0.0.0.1";
        round.expect_several("core", 1, &[east, west])?;
        round.expect("west", 1, east)?;
        round
            .prefixes(1)
            .iter()
            .try_for_each(|it| lab.kernel().expect_route(&it.to_string(), None))?;
        round.withdraw("east", 1)?;
        round.expect_none("west", 1)?;
        round.expect("core", 1, west)
    })
}

#[test]
fn the_route_server_is_transparent_and_hides_no_path() -> Result<()> {
    let _turn = share_machine();
    let lab = plan()
        .configuration(include_str!("../../../examples/route-server.cfg"))
        .peer(bird("one", 64501).on_lan().session("local role rs_client;"))
        .peer(bird("two", 64502).on_lan())
        .peer(frr("three", 64503).on_lan())
        .start()?;
    around_a_switchover(&lab, |round| {
        let best = round.routes(1, "")?.with(|it| {
            it.med = Some(5);
            it.communities.push(Community::new(7, 7));
        });
        lab.daemon("one").announce(&best)?;
        round.announce("two", 1, "64501")?;
        round.expect(
            "three",
            1,
            "as_path 64501; next_hop @one; med 5; community 7:7; otc 64500",
        )?;

        let not_to_three = LargeCommunity([64500, 0, 64503]);
        lab.daemon("one").announce(&best.with(|it| it.large_communities.push(not_to_three)))?;
        round.expect("three", 1, "as_path 64502 64501; next_hop @two")?;
        round.expect("two", 1, "as_path 64501; next_hop @one; no large_community")?;

        round.announce("three", 2, "")?;
        round.announce("three", 3, "")?;
        round.expect("one", 3, "as_path 64503; next_hop @three")?;
        round.expect_none("one", 2)
    })
}
