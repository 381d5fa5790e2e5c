//! The renderers, on typed answers.

use ipc::roles::{ProcessId, Roles, SpeakerId};
use ipc::sysdb::Read;
use oper::Node;
use oper::bgp::{Neighbor, Route, RouteDetail, TableInfo};
use oper::route::RibEntry;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::system::{Processes, Redundancy};
use super::*;

fn typed<T: DeserializeOwned>(value: Value) -> T {
    serde_json::from_value(value).unwrap()
}

fn text<E: std::fmt::Debug>(
    write: impl FnOnce(&mut dyn Write) -> std::result::Result<(), E>,
) -> String {
    let mut out = Vec::new();
    write(&mut out).unwrap();
    String::from_utf8(out).unwrap()
}

fn table_info() -> TableInfo {
    typed(json!({
        "family": "ipv4-unicast", "router_id": "192.0.2.1", "local_as": 64496,
        "nsr_enabled": true, "table_version": 9, "prefixes": 1, "paths": 2,
    }))
}

fn bgp_route() -> Route {
    typed(json!({ "prefix": "203.0.113.0/24", "paths": [
        {
            "best": true, "valid": true, "kind": "internal", "neighbor": "192.0.2.2",
            "router_id": "192.0.2.2", "next_hop": "192.0.2.3", "igp_metric": 20, "weight": 0,
            "as_path": "", "origin": "igp", "med": 5, "local_pref": 100,
            "atomic_aggregate": false, "communities": ["1:2"], "extended_communities": [],
            "large_communities": [], "originator_id": "192.0.2.3", "cluster_list": ["192.0.2.2"],
            "multipath": false, "backup": false, "group_best": false, "suppressed": false,
            "history": false, "path_id": 0,
        },
        {
            "best": false, "valid": true, "kind": "external", "neighbor": "198.51.100.2",
            "router_id": "198.51.100.2", "next_hop": "198.51.100.2", "igp_metric": 0, "weight": 0,
            "as_path": "64497 7", "origin": "incomplete", "atomic_aggregate": false,
            "communities": [], "extended_communities": [], "large_communities": [],
            "cluster_list": [],
            "multipath": false, "backup": false, "group_best": false, "suppressed": false,
            "history": false, "path_id": 0,
        },
    ]}))
}

fn neighbor() -> Neighbor {
    let counts = json!({ "total": 12, "updates": 3, "notifications": 0, "route_refreshes": 0 });
    typed(json!({
        "address": "198.51.100.2", "remote_as": 64497, "local_as": 64496, "state": "Established",
        "up_down_seconds": 223_200, "configured_hold_time": 180, "configured_keepalive": 60,
        "min_hold_time": 3, "advertisement_interval_ms": 500, "received": counts, "sent": counts,
        "connections_established": 2, "connections_dropped": 1,
        "last_reset": { "seconds_ago": 223_260, "reason": "bye\u{1B}[2J" },
        "session": {
            "router_id": "198.51.100.2", "local": "198.51.100.1:179",
            "remote": "198.51.100.2:40000", "hold_time": 90, "keepalive": 30,
            "last_read_seconds": 1, "route_refresh": true, "four_byte_as": true,
            "input_queue_bytes": 0, "output_queue_bytes": 0,
        },
        "families": [{
            "family": "ipv4-unicast", "negotiated": true, "update_group": 1, "up_to_date": true,
            "end_of_rib_received": true, "prefixes_accepted": 82,
            "prefixes_best": 80, "prefixes_denied": 1,
            "prefixes_advertised": 4, "prefixes_withdrawn": 0, "policy_in": "IN",
            "policy_out": "OUT", "policy_missing": false, "next_hop_self": false,
            "route_reflector_client": false,
        }],
    }))
}

fn rib_entry(prefix: &str, protocol: &str, paths: Value) -> RibEntry {
    typed(json!({
        "prefix": prefix, "protocol": protocol, "distance": 1, "metric": 0, "age_seconds": 61,
        "paths": paths,
    }))
}

#[test]
fn the_bgp_table_keeps_to_its_columns() {
    let routes = [Ok(bgp_route())].into_iter();
    let table = text(|sink| {
        bgp::table::write_table(
            &table_info(),
            bgp::table::ROUTES,
            Default::default(),
            routes,
            Output { json: false, sink },
        )
    });
    let expected = "
   Network            Next Hop            Metric LocPrf Weight Path
*>i203.0.113.0/24     192.0.2.3                5    100      0 i
*                     198.51.100.2                           0 64497 7 ?

Processed 1 prefixes, 2 paths
";
    assert!(table.ends_with(expected), "{table}");
}

#[test]
fn labels_and_long_destinations_keep_to_their_columns() {
    let table = |prefix: &str, layout| {
        let mut route =
            Route { prefix: typed(json!(prefix)), local_label: Some(24000.into()), ..bgp_route() };
        route.paths[0].label = Some(3.into());
        let routes = [Ok(route)].into_iter();
        text(|sink| {
            bgp::table::write_table(
                &table_info(),
                layout,
                Default::default(),
                routes,
                Output { json: false, sink },
            )
        })
    };
    let labels = "
   Network            Next Hop        Rcvd Label      Local Label
*>i10.0.0.0/8         192.0.2.3       3               24000
*                     198.51.100.2    nolabel         24000
";
    assert!(table("10.0.0.0/8", bgp::table::LABELS).contains(labels));
    let membership = "
*>i64496:2:64496:100/96
                      192.0.2.3                5    100      0 i
";
    assert!(table("64496:2:64496:100/96", bgp::table::ROUTES).contains(membership));
}

#[test]
fn the_summary_keeps_to_its_columns() {
    let shut = Neighbor {
        state: typed(json!("Idle")),
        idle_reason: typed(json!("shutdown")),
        ..neighbor()
    };
    let summary = bgp::summary::Summary { table: table_info(), neighbors: vec![neighbor(), shut] };
    let summary = text(|out| bgp::summary::write_summary(&summary, out));
    let expected = "
Neighbor        Spk    AS MsgRcvd MsgSent   TblVer  InQ OutQ  Up/Down  St/PfxRcd
198.51.100.2      0 64497      12      12        9    0    0    2d14h         82
198.51.100.2      0 64497      12      12        9    0    0    2d14h Idle (Admin)
";
    assert!(summary.ends_with(expected), "{summary}");
}

#[test]
fn a_prefix_shows_each_path() {
    let detail = RouteDetail {
        route: bgp_route(),
        advertised_to: Vec::new(),
        as_format: Default::default(),
    };
    let expected = "\
BGP routing table entry for 203.0.113.0/24
Paths: (2 available, best #1)
  Not advertised to any peer
  Path #1: Received by speaker 0
  Local
    192.0.2.3 (metric 20) from 192.0.2.2 (192.0.2.2)
      Origin IGP, metric 5, localpref 100, valid, internal, best
      Community: 1:2
      Originator: 192.0.2.3, Cluster list: 192.0.2.2
  Path #2: Received by speaker 0
  64497 7
    198.51.100.2 from 198.51.100.2 (198.51.100.2)
      Origin incomplete, valid, external
";
    assert_eq!(text(|out| bgp::route::write_detail(&detail, false, out)), expected);
}

#[test]
fn a_neighbor_shows_its_session() {
    let shown = text(|out| bgp::neighbor::write_neighbor(&neighbor(), true, out));
    for line in [
        " Remote AS 64497, local AS 64496, external link",
        "  BGP state = Established, up for 2d14h",
        "  Hold time is 90, keepalive interval is 30 seconds",
        "  Minimum time between advertisement runs is 0.5 secs",
        "  Policy for incoming advertisements is IN",
        "  Foreign host: 198.51.100.2, Foreign port: 40000",
        "  Last reset 2d14h, due to bye [2J",
    ] {
        assert!(shown.lines().any(|it| it == line), "{line} in {shown}");
    }
}

#[test]
fn routes_list_their_paths() {
    let entries = [
        rib_entry(
            "0.0.0.0/0",
            "static",
            json!([{ "next_hop": "10.0.0.2" }, { "next_hop": "10.0.0.3" }]),
        ),
        rib_entry("10.0.0.0/24", "connected", json!([{ "interface": "eth0" }])),
        rib_entry(
            "2001:db8::/32",
            "static",
            json!([{ "next_hop": "fe80::1", "interface": "eth0" }]),
        ),
    ];
    let table = text(|sink| {
        let out = Output { json: false, sink };
        route::write_table(Family::Ipv4Unicast, entries.into_iter().map(Ok), out)
    });
    let expected = "
Gateway of last resort is 10.0.0.2 to network 0.0.0.0

S*   0.0.0.0/0 [1/0] via 10.0.0.2, 00:01:01
               [1/0] via 10.0.0.3, 00:01:01
C    10.0.0.0/24 is directly connected, 00:01:01, eth0
S    2001:db8::/32
      [1/0] via fe80::1, 00:01:01, eth0
";
    assert!(table.ends_with(expected), "{table}");
}

#[test]
fn pages_join_into_one_json_object() {
    for total in [0, 1, 4, 5] {
        let all: Vec<_> =
            (0..total).map(|n| rib_entry(&format!("10.{n}.0.0/16"), "bgp", json!([]))).collect();
        let fetch = |after| {
            let mut rest = all.iter().filter(|entry| Some(entry.prefix) > after).cloned();
            Ok(Page { items: rest.by_ref().take(2).collect(), more: rest.next().is_some() })
        };
        let printed = text(|sink| {
            let entries = paged(fetch, |entry| entry.prefix);
            route::write_table(Family::Ipv4Unicast, entries, Output { json: true, sink })
        });
        let printed: Value = serde_json::from_str(&printed).unwrap();
        assert_eq!(printed, json!({ "family": "ipv4-unicast", "routes": all }));
    }
}

#[test]
fn nsr_is_ready_only_if_the_roles_and_the_speaker_agree() {
    let speaker = |node| Some(SpeakerId { node, process: ProcessId::current().unwrap() });
    let answer = |confirmed, standby, state: Option<&str>| {
        let value = Roles { active: speaker(Node::Rp1), standby, ..Roles::default() };
        let nsr = state.map(|state| {
            typed(json!({
                "state": state, "post_it_sent": 1, "post_it_acknowledged": 1,
                "post_it_applied": 1, "connections": 0, "configured": true, "lag_us": 0,
                "statistics": oper::nsr::NsrStatistics::default(), "alarms": [], "switchovers": [],
            }))
        });
        Redundancy::new(&Read { value, confirmed }, nsr)
    };
    let ready = answer(true, speaker(Node::Rp0), Some("ready"));
    let summary = text(|out| ready.write_summary(out));
    assert!(summary.ends_with("0/RP1/CPU0(A)    0/RP0/CPU0(S) (Node Ready, NSR: Ready)\n"));
    assert_eq!(json!(ready)["nsr_ready"], true);
    for unready in [
        answer(false, speaker(Node::Rp0), Some("ready")),
        answer(true, None, Some("ready")),
        answer(true, speaker(Node::Rp0), Some("synchronizing")),
        answer(true, speaker(Node::Rp0), None),
    ] {
        let json = json!(unready);
        assert_eq!((&json["standby"], &json["nsr_ready"]), (&json!("rp0"), &json!(false)));
    }
}

#[test]
fn a_process_has_the_role_of_its_node() {
    let mut answer = Processes::default();
    for node in Node::ALL {
        let sysdb = json!({ "name": "sysdb", "node": node, "restarts": 0, "uptime_seconds": 1 });
        answer.add(node, Some(Node::Rp1), Some(vec![typed(sysdb)]));
    }
    let roles = [0, 1, 2].map(|at| json!(answer)["processes"][at]["role"].clone());
    assert_eq!(roles, [json!("standby"), json!("active"), Value::Null]);
}

#[test]
fn ages_shorten_as_they_grow() {
    let ages = [86_399, 86_400, 51 * 86_400, 400 * 86_400].map(time::age);
    assert_eq!(ages, ["23:59:59", "1d00h", "7w2d", "1y05w"]);
}

#[test]
fn label_entries_keep_to_their_columns() {
    let line = |vrf, prefix: Value, paths: Value| {
        let aggregate = prefix.is_null();
        let entry = typed(json!({
            "label": 24000, "vrf": vrf, "prefix": prefix, "aggregate": aggregate, "paths": paths,
        }));
        text(|out| super::mpls::write_entry(&entry, out))
    };
    let path = |labels| json!([{ "labels": labels, "interface": "eth1", "next_hop": "10.1.0.2" }]);
    assert_eq!(
        line("default", json!("192.0.2.2/32"), path(json!([100, 200]))),
        "24000  100/200     192.0.2.2/32       eth1         10.1.0.2\n"
    );
    assert_eq!(
        line("blue", json!("10.9.0.0/16"), path(json!([]))),
        "24000  Unlabelled  10.9.0.0/16[V]     eth1         10.1.0.2\n"
    );
    assert_eq!(
        line("blue", Value::Null, json!([])),
        format!("24000  Aggregate   blue: Per-VRF Aggr[V]   \\\n{:38}blue\n", "")
    );
}
