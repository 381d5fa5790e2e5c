//! Aggregates, dampening and the reasons for a best path, as BIRD and the operator see them.

use anyhow::{Result, ensure};
use bgp_wire::Community;
use lab::{PeerPlan, Plan, ROUTER_AS, Table, eventually};

use crate::common::*;

const FAMILIES: &str = "
router bgp 64500
 address-family ipv4 unicast
  aggregate-address 32.0.0.0/16 as-set summary-only
  bgp dampening 45 750 1500 255
  maximum-paths ebgp 2
 address-family ipv6 unicast
  aggregate-address 2a00::/16 summary-only
  bgp dampening 45 750 1500 255
 bgp bestpath as-path multipath-relax
";
const FLAPPING: [&str; 2] = ["48.0.0.0/24", "2b00::/32"];

fn tagged(prefixes: &[&str], path: &str, lows: &[u16]) -> Result<Table> {
    let communities = lows.iter().map(|&low| Community::new(1, low));
    Ok(Table::of(prefixes, path)?.with(|it| it.communities.extend(communities.clone())))
}

#[test]
fn aggregates_and_penalties_outlast_a_switchover() -> Result<()> {
    let _turn = share_machine();
    let lab = Plan::new(holdfast())
        .printing_logs()
        .peer(feed())
        .peer(PeerPlan::speaker("other", SINK_AS))
        .peer(PeerPlan::bird("bird", BIRD_AS).dual_stack().listening())
        .configure(FAMILIES)
        .start()?;
    let (router, feed, bird) = (lab.router(), lab.speaker("feed"), lab.peer("bird"));
    let shows = |command: &str, wanted: &[&str]| {
        eventually(|| {
            let text = router.cli(&[command])?;
            ensure!(wanted.iter().all(|it| text.contains(it)), "{wanted:?} in:\n{text}");
            Ok(())
        })
    };
    let (first, second) =
        (tagged(&["32.0.1.0/24", "2a00:1::/32"], "7", &[1])?, tagged(&["32.0.2.0/24"], "8", &[2])?);
    let flapping = Table::of(&FLAPPING, "9")?;
    feed.announce(&first.clone().and(&second).and(&flapping));
    feed.withdraw(&flapping);
    feed.announce(&flapping);
    feed.withdraw(&flapping);
    let ipv6 = Table::of(&["2a00::/16"], "")?.via(&[ROUTER_AS]);
    shows("show bgp flap-statistics", &[" h 48.0.0.0/24", "198.18.1.2"])?;
    feed.announce(&flapping);
    shows("show bgp dampened-paths", &["*d 48.0.0.0/24", "64496 9 i"])?;
    shows("show bgp ipv6 dampened-paths", &["*d 2b00::/32"])?;
    bird.expect_routes(&relayed(&tagged(&["32.0.0.0/16"], "{7,8}", &[1, 2])?).and(&ipv6))?;
    shows("show bgp", &["s> 32.0.1.0/24", "*d 48.0.0.0/24"])?;
    shows("show bgp 32.0.0.0/16", &["(aggregated by 64500", "aggregated, best"])?;

    router.kill_active_speaker()?;
    lab.speaker("other").announce(&Table::of(&["32.0.1.0/24"], "7")?);
    shows(
        "show bgp 32.0.1.0/24 bestpath-compare",
        &[
            "multipath",
            "best of AS 64496, Overall best",
            "Higher router ID than best path (path #1)",
        ],
    )?;
    feed.withdraw(&second);
    let aggregates = relayed(&tagged(&["32.0.0.0/16"], "7", &[1])?).and(&ipv6);
    bird.expect_routes(&aggregates)?;
    shows("show bgp 48.0.0.0/24", &["(suppressed due to dampening)", "flapped 2 times"])?;
    // The first is the component that was just withdrawn.
    assert_eq!(
        router.show("show bgp flap-statistics")?["routes"][1]["paths"][0]["flaps"]["count"],
        2
    );
    router.cli(&["clear bgp dampening"])?;
    bird.expect_routes(&aggregates.and(&relayed(&flapping)))?;
    lab.expect_no_session_reset()
}
