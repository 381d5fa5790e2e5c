//! What the router writes into AS paths, and which ones it refuses.

use anyhow::Result;
use bgp_wire::Family;

use super::round::around_a_switchover;
use super::{bird, frr, gobgp, plan};
use crate::common::*;

#[test]
fn local_as_shows_as_each_of_its_options_says() -> Result<()> {
    let _turn = share_machine();
    let with = |name, asn, options| {
        bird(name, asn).router_as(64510).router_session(&format!("local-as 64510 {options}"))
    };
    let lab = plan()
        .peer(frr("plain", 64499))
        .peer(with("alias", 64501, ""))
        .peer(with("no-prepend", 64502, "no-prepend"))
        .peer(with("replace", 64503, "no-prepend replace-as"))
        .peer(with("dual-old", 64504, "no-prepend replace-as dual-as"))
        .peer(with("dual-new", 64505, "no-prepend replace-as dual-as").router_as(64500))
        .start()?;
    around_a_switchover(&lab, |round| {
        round.announce("plain", 1, "7")?;
        for (network, name, hears, is_heard_as) in [
            (2, "alias", "64510 64500 64499 7", "64500 64510 64501"),
            (3, "no-prepend", "64510 64500 64499 7", "64500 64502"),
            (4, "replace", "64510 64499 7", "64500 64503"),
            (5, "dual-old", "64510 64499 7", "64500 64504"),
            (6, "dual-new", "64500 64499 7", "64500 64505"),
        ] {
            round.announce(name, network, "")?;
            round.expect(name, 1, &format!("as_path {hears}"))?;
            round.expect("plain", network, &format!("as_path {is_heard_as}"))?;
        }
        Ok(())
    })
}

#[test]
fn paths_are_edited_for_each_neighbour() -> Result<()> {
    let _turn = share_machine();
    let site = "as-override\nsite-of-origin 64500:1";
    let lab = plan()
        .peer(feed())
        .peer(bird("front-door", 64501).router_family(site))
        .peer(bird("back-door", 64501).router_family(site))
        .peer(frr("branch", 64501).router_family("as-override\nsend-extended-community-ebgp"))
        .peer(bird("removed", 64502).router_family("remove-private-AS"))
        .peer(bird("entire", 64503).router_family("remove-private-AS entire-aspath"))
        .peer(bird("replaced", 64504).router_family("remove-private-AS replace-as"))
        .peer(bird("private", 65001))
        .peer(bird("cleaned", 64505).router_family("remove-private-AS inbound"))
        .start()?;
    around_a_switchover(&lab, |round| {
        round.announce("front-door", 1, "")?;
        round.expect("branch", 1, "as_path 64500 64500; ext_community SoO:64500:1")?;

        round.announce("private", 2, "4200000000")?;
        round.announce("feed", 3, "65002 7")?;
        round.expect("back-door", 3, "as_path 64500 64496 65002 7")?;
        round.expect_none("back-door", 1)?;
        round.expect("removed", 2, "as_path 64500")?;
        round.expect("removed", 3, "as_path 64500 64496 7")?;
        round.expect("entire", 2, "as_path 64500")?;
        round.expect("entire", 3, "as_path 64500 64496 65002 7")?;
        round.expect("replaced", 3, "as_path 64500 64496 64500 7")?;

        round.announce("cleaned", 4, "65002 7")?;
        round.expect("private", 4, "as_path 64500 64505 7")
    })
}

#[test]
fn loops_strange_first_ases_and_sets_are_refused_unless_allowed() -> Result<()> {
    let _turn = share_machine();
    // To its client, a route server leaves its own AS out.
    let server = |name, asn| bird(name, asn).session("rs client;");
    let lab = plan()
        .peer(bird("witness", 64498))
        .peer(bird("looping", 64501).router_family("allowas-in 2"))
        .peer(server("checked", 64502))
        .peer(server("trusted", 64503).router_session("enforce-first-as disable"))
        .peer(gobgp("no-sets", 64504).router_session("reject-as-sets"))
        .peer(feed())
        .start()?;
    around_a_switchover(&lab, |round| {
        round.announce("trusted", 1, "7")?;
        round.announce("feed", 2, "7 {8,9}")?;
        round.expect("witness", 1, "as_path 64500 7")?;
        round.expect("no-sets", 2, "as_path 64500 64496 7 {8,9}")?;

        // Each refused route takes the place of one that was accepted.
        for (network, name, accepted, shown, refused) in [
            (3, "looping", "64500 7 64500", "64500 64501 64500 7 64500", "64500 64500 64500"),
            (4, "checked", "64502 7", "64500 64502 7", "7"),
            (5, "feed", "7", "64500 64496 7", "64500"),
        ] {
            round.announce(name, network, accepted)?;
            round.expect("witness", network, &format!("as_path {shown}"))?;
            round.announce(name, network, refused)?;
            round.expect_none("witness", network)?;
        }
        round.announce("no-sets", 6, "7")?;
        round.expect("witness", 6, "as_path 64500 64504 7")?;
        for prefix in round.prefixes(6) {
            let family = lab::keyword(Family::of(prefix));
            let command = format!("global rib -a {family} add {prefix} aspath 7,{{8,9}}");
            lab.daemon("no-sets").client(&command)?;
        }
        round.expect_none("witness", 6)
    })
}
