//! A policy of several parts changes under churn, and the active speaker dies in the middle.

use anyhow::Result;
use bgp_wire::{Attributes, Community, Family};
use ipnet::IpNet;
use lab::{ROUTER_AS, Table};

use crate::common::*;

/// Each version drops one length and leaves its number on the rest: inbound twice, from a set and
/// from an applied policy, and outbound likewise.
fn policies(version: u16) -> String {
    let length = dropped_length(version);
    format!(
        "prefix-set DROPPED\n 0.0.0.0/0 eq {length}\nend-set
community-set IN-MARK\n 64501:{version}\nend-set
community-set OUT-MARK\n 64503:{version}\nend-set
route-policy IN-PART\n set community (64502:{version}) additive\nend-policy
route-policy OUT-PART\n set community (64504:{version}) additive\nend-policy
route-policy IN
 if destination in DROPPED then
  drop
 endif
 set community IN-MARK additive
 apply IN-PART
end-policy
route-policy OUT\n set community OUT-MARK additive\n apply OUT-PART\nend-policy\n"
    )
}

fn dropped_length(version: u16) -> u8 {
    20 + version as u8
}

/// The two policies run at different times, so each may be of its own version.
fn was_judged_whole(prefix: IpNet, attributes: &Attributes) -> bool {
    let marks = |asn| {
        let own = attributes.communities.iter().map(|it| it.halves()).filter(|it| it.0 == asn);
        own.map(|(_, version)| version).collect::<Vec<_>>()
    };
    match [64501, 64502, 64503, 64504].map(marks).each_ref().map(Vec::as_slice) {
        [&[a], &[b], &[c], &[d]] => a == b && c == d && prefix.prefix_len() != dropped_length(a),
        _ => false,
    }
}

fn judged(table: &Table, version: u16) -> Table {
    let marks = (64501..=64504).map(|asn| Community::new(asn, version));
    relayed(table)
        .filter(|prefix, _| prefix.prefix_len() != dropped_length(version))
        .with(|it| it.communities.extend(marks.clone()))
}

#[test]
fn no_route_is_judged_by_half_a_policy() -> Result<()> {
    let _turn = take_machine();
    let attachments = format!(
        "router bgp {ROUTER_AS}
 neighbor 198.18.1.2\n  address-family ipv4 unicast\n   route-policy IN in
 neighbor 198.18.2.2\n  address-family ipv4 unicast\n   route-policy OUT out\n"
    );
    let lab = feed_and_sink(holdfast()).configure(&policies(1)).configure(&attachments).start()?;
    let (router, feed) = (lab.router(), lab.speaker("feed"));
    lab.speaker("sink").require_of_every_route(was_judged_whole);
    let mut table = Table::generate_family(Family::Ipv4Unicast, 60_000, 1);
    feed.announce(&table);
    lab.peer("sink").expect_routes(&judged(&table, 1))?;

    // The second change finds the routes kept as received, and so is a walk of the table too.
    let keep = "router bgp 64500\n neighbor 198.18.1.2\n address-family ipv4 unicast
        soft-reconfiguration inbound always";
    for (version, more) in [(2, keep), (3, "")] {
        let churn = feed.churn(table, version.into());
        let speaker = router.active_speaker()?;
        router.commit(&(policies(version) + more))?;
        speaker.signal(nix::sys::signal::Signal::SIGKILL)?;
        router.expect_takeover_from(&speaker)?;
        table = churn.stop();
        lab.peer("sink").expect_routes(&judged(&table, version))?;
        let installed = table.clone().filter(|it, _| it.prefix_len() != dropped_length(version));
        lab.kernel().expect_routes(&installed, lab.peer("feed").link)?;
    }
    lab.expect_no_session_reset()
}
