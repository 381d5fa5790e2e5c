//! BFD's commands: where each setting comes from, and what is refused.

use config::{BfdTimers, Config, Document, NeighborBfd, StaticBfd};

#[test]
fn a_neighbor_takes_each_setting_from_the_nearest_block() {
    let text = "router bgp 1\n bfd minimum-interval 150\n bfd multiplier 5
 session-group G\n  remote-as 2\n  bfd fast-detect strict-mode\n  bfd multiplier 4
 neighbor 10.0.0.1\n  use session-group G
 neighbor 10.0.0.2\n  use session-group G\n  bfd fast-detect\n  bfd minimum-interval 50
 neighbor 10.0.0.3\n  use session-group G\n  bfd fast-detect disable
 neighbor 10.0.0.4\n  remote-as 2\n";
    let bgp = Config::from_text(text).unwrap().bgp.unwrap();
    let with = |interval_ms, strict| {
        Some(NeighborBfd { timers: BfdTimers { interval_ms, multiplier: 4 }, strict })
    };
    let found: Vec<_> = bgp.neighbors.values().map(|it| it.bfd).collect();
    assert_eq!(found, [with(150, true), with(50, false), None, None]);
}

#[test]
fn a_static_route_needs_an_address_to_watch() {
    let text = |route| format!("router static\n address-family ipv4 unicast\n  10.0.0.0/8 {route}");
    let whole = text("192.0.2.1 bfd fast-detect multiplier 2 multihop 192.0.2.9 7 tag 5");
    assert!(config::may_use_bfd(&Document::from_text(&whole).unwrap().to_string()));
    let route = Config::from_text(&whole).unwrap().static_routes.remove(0);
    let timers = BfdTimers { interval_ms: 300, multiplier: 2 };
    assert_eq!(route.bfd, Some(StaticBfd { timers, source: "192.0.2.9".parse().ok() }));
    assert_eq!((route.distance, route.tag), (7, 5));

    for (route, complaint) in [
        ("Null0 bfd fast-detect", "needs a next hop"),
        ("eth0 192.0.2.1 bfd fast-detect multihop 192.0.2.9", "without an interface"),
        ("192.0.2.1 bfd fast-detect multihop 224.0.0.1", "global unicast"),
    ] {
        let error = Config::from_text(&text(route)).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
}
