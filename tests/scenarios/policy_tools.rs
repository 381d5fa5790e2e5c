//! The commands that look at policies, and the attach points that reach beyond the BGP table.

use std::process::Command;

use anyhow::{Result, ensure};
use lab::{Lab, Table, eventually};
use serde_json::{Value, json};

use crate::common::*;

const POLICIES: &str = "
prefix-set WATCHED
  32.0.0.0/8 le 32
end-set
community-set IDLE
  1:1
end-set
route-policy WATCH
  if destination in WATCHED then
    pass
  endif
end-policy
route-policy OUTER
  apply WATCH
end-policy
route-policy HEAVY
  set weight 5
end-policy
";

const FEED: &str = "router bgp 64500\n neighbor 198.18.1.2\n address-family ipv4 unicast";
const SINK: &str = "router bgp 64500\n neighbor 198.18.2.2\n address-family ipv4 unicast";

fn loaded_router() -> Result<(Lab, Table)> {
    let lab = feed_and_sink(holdfast()).configure(POLICIES).start()?;
    let table = Table::of(&["32.0.1.0/24", "33.0.1.0/24", "33.0.2.0/24"], "7")?;
    lab.speaker("feed").announce(&table);
    lab.peer("sink").expect_routes(&relayed(&table))?;
    Ok((lab, table))
}

fn names(list: &Value) -> Vec<&str> {
    list.as_array().into_iter().flatten().filter_map(|it| it["name"].as_str()).collect()
}

#[test]
fn a_policy_is_tried_committed_and_traced() -> Result<()> {
    let _turn = share_machine();
    let (lab, table) = loaded_router()?;
    let router = lab.router();
    let passing = router.show("show bgp route-policy OUTER")?;
    assert_eq!(passing["routes"].as_array().map(Vec::len), Some(1));
    assert_eq!(passing["routes"][0]["prefix"], "32.0.1.0/24");

    let change = format!("{FEED}\n route-policy OUTER in");
    let tried = |show: &str| router.cli(&["configure", &change, show, "abort"]);
    let impact: Value = serde_json::from_str(&tried("show commit impact standby | json")?)?;
    let (feed, sink) = (&impact["neighbors"][0], &impact["neighbors"][1]);
    assert_eq!([&feed["in"]["dropped"]["count"], &sink["out"]["dropped"]["count"]], [2, 2]);
    let text = tried("show commit impact")?;
    assert!(
        text.contains("out: 33.0.1.0/24 would be dropped") && text.contains("not kept"),
        "{text}"
    );
    assert!(lab.peer("sink").compare(&relayed(&table))?.is_none());
    assert_eq!(lab.speaker("feed").refreshes_received(), 0);

    router.commit(&change)?;
    let points = router.show("show rpl prefix-set WATCHED attachpoints")?;
    assert_eq!(points["attachpoints"][0]["neighbor"], "198.18.1.2");
    assert_eq!(
        names(&router.show("show rpl prefix-set WATCHED references")?["references"]),
        ["OUTER", "WATCH"]
    );
    assert_eq!(names(&router.show("show rpl route-policy OUTER uses sets")?["uses"]), ["WATCHED"]);
    assert_eq!(names(&router.show("show rpl unused")?["definitions"]), ["IDLE", "HEAVY"]);
    assert!(
        router.cli(&["show rpl route-policy OUTER detail"])?.starts_with("prefix-set WATCHED\n")
    );

    let refusal =
        router.commit(&format!("{SINK}\n route-policy HEAVY out")).unwrap_err().to_string();
    let quote =
        "!!  In line 2 of 'route-policy HEAVY':\n!!    set weight 5\n!!    ^\n!!  It is legal at";
    assert!(refusal.contains(quote), "{refusal}");

    assert!(router.cli(&["debug bgp update in route-policy HEAVY"]).is_err());
    router.cli(&["debug bgp update in route-policy WATCH"])?;
    router.kill_active_speaker()?;
    lab.speaker("feed").withdraw(&table);
    eventually(|| {
        ensure!(router.log()?.contains("from 198.18.1.2: 32.0.1.0/24 withdrawn"), "no debug line");
        Ok(())
    })?;
    assert!(!router.log()?.contains("33.0.1.0/24"));
    router.cli(&["undebug all"])?;
    assert_eq!(router.show("show debug")?["bgp_update"], json!([]));
    lab.expect_no_session_reset()
}

#[test]
fn policies_originate_a_default_discard_traffic_and_limit_next_hops() -> Result<()> {
    let _turn = share_machine();
    let (lab, table) = loaded_router()?;
    let (router, sink) = (lab.router(), lab.peer("sink"));
    router.commit(&format!(
        "route-policy IF\n if rib-has-route in WATCHED then pass endif\n end-policy
        {SINK}\n default-originate route-policy IF"
    ))?;
    let everything = relayed(&table).and(&Table::of(&["0.0.0.0/0"], "64500")?);
    sink.expect_routes(&everything)?;

    router.commit(
        "route-policy STATIC\n if protocol is static then pass endif\n end-policy
        router bgp 64500\n address-family ipv4 unicast\n nexthop route-policy STATIC",
    )?;
    sink.expect_routes(&Table::default())?;

    router.commit(&format!(
        "route-policy SINK\n set next-hop discard\n end-policy\n{FEED}\n route-policy SINK in"
    ))?;
    sink.expect_routes(&everything)?;
    lab.kernel().expect_route("32.0.1.0/24", Some(lab::Target::Discard))?;
    lab.expect_no_session_reset()
}

#[test]
fn check_and_policy_test_work_offline() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, POLICIES)?;
    let checked = Command::new(HOLDFAST).arg("check").arg(file.path()).output()?;
    let warning = "line 5: warning: community-set IDLE is not used by any policy.
  | community-set IDLE\n  |               ^\n";
    assert!(checked.status.success() && String::from_utf8(checked.stdout)?.contains(warning));

    let Some(mrt) = shared_mrt("mrtparse-openbgpd_rib_table-v2.mrt", "policy test") else {
        return Ok(());
    };
    let mut test = Command::new(HOLDFAST);
    test.args(["policy", "test", "--policy=HEAVY", "--attach-point=neighbor-in", "--explain"]);
    let output = test.arg("--config").arg(file.path()).arg("--mrt").arg(mrt).output()?;
    let results: Vec<Value> = String::from_utf8(output.stdout)?
        .lines()
        .map(serde_json::from_str)
        .collect::<Result<_, _>>()?;
    assert!(!results.is_empty() && results.iter().all(|it| it["explain"][0]["line"] == 17));
    let count = results.len();
    let totals = format!("{count} routes: {count} accepted, 0 dropped\n");
    assert!(String::from_utf8(output.stderr)?.ends_with(&totals));
    Ok(())
}

/// The benchmark fails unless each router's sink holds what the filter's model says.
#[test]
fn the_benchmarks_filter_does_the_same_in_bird() -> Result<()> {
    let _turn = take_machine();
    let output = Command::new(HOLDFAST)
        .args([
            "bench",
            "--routes=20000",
            "--workloads=policy",
            "--routers=holdfast,bird",
            "--json",
        ])
        .output()?;
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let report: Value = serde_json::from_slice(&output.stdout)?;
    assert_eq!(report["policy"]["added"][1]["router"], "bird");
    assert!(report["policy"]["compile_seconds"].as_f64() > Some(0.0));
    Ok(())
}
