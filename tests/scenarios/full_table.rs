//! A real Internet table, from a feeder through Holdfast to BIRD, FRR and the kernel.

use anyhow::Result;
use bgp_wire::{Asn, Attributes};
use ipnet::IpNet;
use lab::{Mrt, PeerPlan, Plan, ROUTER_AS};

use crate::common::*;
use crate::mrt::bgpdump;

/// Martians, paths with AS 0 (RFC 7607) and paths with the router's own AS.
fn is_refused(prefix: IpNet, attributes: &Attributes) -> bool {
    let martians = ["0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/4"];
    martians.iter().any(|martian| martian.parse::<IpNet>().unwrap().contains(&prefix))
        || attributes.as_path.asns().any(|asn| [Asn(0), Asn(ROUTER_AS)].contains(&asn))
}

#[test]
fn bird_frr_and_the_kernel_match_bgpdump() -> Result<()> {
    let Some(file) = shared_mrt(FULL_TABLE, "the full table") else { return Ok(()) };
    let _turn = take_machine();
    let dumped = bgpdump(&file)?;
    let accepted = dumped.clone().filter(|prefix, attributes| !is_refused(prefix, attributes));
    assert!(accepted.len() > 577_000 && accepted.len() < dumped.len());
    let lab = Plan::new(holdfast())
        .printing_logs()
        .peer(feed())
        .peer(PeerPlan::bird("bird", BIRD_AS))
        .peer(PeerPlan::frr("frr", FRR_AS).listening())
        .start()?;

    lab.speaker("feed").announce(&Mrt::read(&file)?.table);

    lab.peer("bird").expect_routes(&relayed(&accepted))?;
    lab.peer("frr").expect_routes(&relayed(&accepted))?;
    lab.kernel().expect_routes(&accepted, lab.peer("feed").link)?;
    lab.expect_no_session_reset()
}
