//! What decides whether a route is sent at all, and asking for routes again.

use std::fs;

use anyhow::{Result, ensure};
use bgp_wire::Family;
use lab::{Fate, Lab, ROUTER_AS, Transport, eventually};

use super::round::around_a_switchover;
use super::{bird, frr, plan};
use crate::common::*;

#[test]
fn defaults_conditions_and_limits_follow_the_table() -> Result<()> {
    let _turn = share_machine();
    let lab = plan()
        .peer(feed())
        .peer(frr("always", 64501).router_family("default-originate"))
        .peer(bird("while", 64502).router_family("default-originate route-policy WHILE-UP"))
        .peer(bird("backup", 64503).router_family("route-policy UNLESS-UP out"))
        .peer(bird("small", 64504).router_family("route-policy LIMITED out\nmaximum-prefix-out 1"))
        .configure(
            "prefix-set UPSTREAM
  32.1.0.0/16 le 24,
  2a00:1::/32 le 48
end-set
route-policy WHILE-UP
  if rib-has-route in UPSTREAM then
    pass
  endif
end-policy
route-policy UNLESS-UP
  if not rib-has-route in UPSTREAM then
    pass
  endif
end-policy
route-policy LIMITED
  if as-path originates-from '9' then
    pass
  endif
end-policy
",
        )
        .start()?;
    let expect_defaults = |name, paths: &[&str]| {
        ["0.0.0.0/0", "::/0"].iter().try_for_each(|it| lab.daemon(name).expect_paths(it, paths))
    };
    around_a_switchover(&lab, |round| {
        round.announce("feed", 2, "7")?;
        round.expect("backup", 2, "as_path 64500 64496 7")?;
        round.announce("feed", 1, "7")?;
        round.expect_none("backup", 2)?;
        expect_defaults("while", &["as_path 64500; origin igp"])?;
        round.withdraw("feed", 1)?;
        round.expect("backup", 2, "as_path 64500 64496 7")?;
        expect_defaults("while", &[])?;
        expect_defaults("always", &["as_path 64500; origin igp"])?;

        round.announce("feed", 3, "9")?;
        round.expect("small", 3, "as_path 64500 64496 9")?;
        round.announce("feed", 4, "9")?;
        round.announce("feed", 3, "8 9")?;
        round.expect("small", 3, "as_path 64500 64496 8 9")?;
        round.expect_none("small", 4)?;
        round.withdraw("feed", 3)?;
        round.expect("small", 4, "as_path 64500 64496 9")?;
        round.withdraw("feed", 4)?;
        round.expect_none("small", 3)?;
        round.expect_none("small", 4)
    })
}

/// Each end filters its own input too, so the proof is in what the other says it has sent.
#[test]
fn prefix_filters_go_both_ways() -> Result<()> {
    let _turn = share_machine();
    let peer = frr("frr", FRR_AS)
        .global(
            "ip prefix-list WANTED seq 5 permit 32.1.0.0/16 le 24
ipv6 prefix-list WANTED seq 5 permit 2a00:1::/32 le 48",
        )
        .family(
            "capability orf prefix-list both\nprefix-list WANTED in\nsoft-reconfiguration inbound",
        )
        .router_family("capability orf prefix both\norf route-policy WANTED");
    let lab = plan()
        .peer(peer)
        .peer(bird("bird", BIRD_AS))
        .configure(
            "route-policy WANTED
  if orf prefix in (32.3.0.0/16 le 24, 2a00:3::/32 le 48) then
    pass
  endif
end-policy
",
        )
        .start()?;
    let listed = |prefix: ipnet::IpNet, routes: &str| -> Result<bool> {
        let family = Family::of(prefix);
        let (router, family) = (lab.peer("frr").link.router_address(family), lab::keyword(family));
        let question = format!("show bgp {family} unicast neighbors {router} {routes}");
        Ok(lab.daemon("frr").client(&question)?.contains(&prefix.to_string()))
    };
    around_a_switchover(&lab, |round| {
        round.announce("bird", 2, "")?;
        round.announce("bird", 1, "")?;
        round.announce("frr", 4, "")?;
        round.announce("frr", 3, "")?;
        round.expect("frr", 1, "as_path 64500 64498")?;
        round.expect("bird", 3, "as_path 64500 64499")?;
        for (routes, wanted, unwanted) in [("received-routes", 1, 2), ("advertised-routes", 3, 4)] {
            for (wanted, unwanted) in
                round.prefixes(wanted).into_iter().zip(round.prefixes(unwanted))
            {
                ensure!(listed(wanted, routes)?, "FRR's {routes} lack {wanted}");
                ensure!(!listed(unwanted, routes)?, "FRR's {routes} have {unwanted}");
            }
        }
        Ok(())
    })
}

#[test]
fn a_refresh_has_markers_and_a_kept_copy_needs_none() -> Result<()> {
    let _turn = share_machine();
    let traced = |name, asn| {
        bird(name, asn).session("debug { events, packets };").router_family("route-policy IN in")
    };
    let lab = plan()
        .peer(traced("asked", 64501))
        .peer(traced("kept", 64502).router_family("soft-reconfiguration inbound always"))
        .peer(bird("inside", ROUTER_AS))
        .configure("route-policy IN\n  drop\nend-policy\n")
        .start()?;
    let set_policy =
        |action| lab.router().commit(&format!("route-policy IN\n{action}\nend-policy"));
    around_a_switchover(&lab, |round| {
        set_policy("set med 1")?;
        round.announce("asked", 1, "")?;
        round.announce("kept", 2, "")?;
        round.announce("inside", 3, "7")?;
        round.expect("inside", 1, "med 1")?;
        round.expect("inside", 2, "med 1")?;
        round.expect("asked", 3, "as_path 64500 7")?;

        expect_traces(&lab, &["Got ROUTE-REFRESH", "Sending END-OF-RR"], || set_policy("pass"))?;
        round.expect("inside", 1, "no med")?;
        round.expect("inside", 2, "no med")?;
        ensure!(traces(&lab, "kept", "Got ROUTE-REFRESH")? == 0, "the kept copy was not used");

        let reload = || lab.daemon("asked").client("reload in all").map(drop);
        expect_traces(&lab, &["Got BEGIN-OF-RR", "Got END-OF-RR"], reload)?;
        round.expect("asked", 3, "as_path 64500 7")
    })
}

/// The cable turns network 2 into 3. So the router holds routes that BIRD knows nothing of, and
/// will never withdraw: only the markers of a refresh can take them away.
#[test]
fn a_refresh_removes_the_routes_that_it_leaves_out() -> Result<()> {
    let _turn = share_machine();
    let source = bird("source", 64501).transport(Transport { cable: true, ..Transport::PLAIN });
    let lab = plan().peer(source).peer(bird("witness", BIRD_AS)).start()?;
    let cable = lab.peer("source").cable();
    around_a_switchover(&lab, |round| {
        cable.set_rule(|segment| {
            let starts: [&[u8]; 2] = [&[24, 32, 2], &[48, 0x2a, 0, 0, 2]];
            let find = |start: &[u8]| {
                let at = segment.tcp.payload().windows(start.len()).position(|it| it == start)?;
                Some(Fate::Alter { at: at + start.len() - 1, to: 3 })
            };
            starts.into_iter().find_map(find).filter(|_| !segment.from_router).unwrap_or(Fate::Pass)
        });
        round.announce("source", 2, "")?;
        round.expect("witness", 3, "as_path 64500 64501")?;
        cable.set_rule(|_| Fate::Pass);
        lab.router().cli(&["clear bgp * soft in"])?;
        round.expect("witness", 2, "as_path 64500 64501")?;
        round.expect_none("witness", 3)
    })
}

fn traces(lab: &Lab, name: &str, event: &str) -> Result<usize> {
    Ok(fs::read_to_string(lab.daemon(name).folder().join("log"))?.matches(event).count())
}

/// `action` makes "asked" log each event, for both of its sessions.
fn expect_traces(lab: &Lab, events: &[&str], action: impl Fn() -> Result<()>) -> Result<()> {
    let count = |event: &&str| traces(lab, "asked", event);
    let before = events.iter().map(count).collect::<Result<Vec<_>>>()?;
    action()?;
    eventually(|| {
        for (event, before) in events.iter().zip(&before) {
            ensure!(count(event)? >= before + 2, "BIRD has not logged '{event}' twice more");
        }
        Ok(())
    })
}
