//! What the commands of BMP and MRT come to.

use bgp_wire::Family;
use config::{BmpMode, Config};

#[test]
fn servers_take_the_common_modes_and_pre_policy_keeps_routes() {
    let neighbor = |n| {
        format!(
            " neighbor 192.0.2.{n}\n  remote-as 1\n  bmp-activate server {n}\n  \
             address-family ipv4 unicast\n"
        )
    };
    let text = format!(
        "bmp server all\n route-monitoring policy post inbound\nbmp server 1\n\
         bmp server 2\n route-monitoring inbound pre-policy\n\
         router bgp 1\n address-family ipv4 unicast\n{}{}",
        neighbor(1),
        neighbor(2)
    );
    let bgp = Config::from_text(&text).unwrap().bgp.unwrap();
    let modes: Vec<_> = bgp.monitoring.servers.values().map(|it| &it.modes[..]).collect();
    assert_eq!(modes, [[BmpMode::InboundPostPolicy], [BmpMode::InboundPrePolicy]]);
    let families = bgp.neighbors.values().flat_map(|it| &it.families[Family::Ipv4Unicast]);
    assert_eq!(families.map(|it| it.keep_received).collect::<Vec<_>>(), [false, true]);
}

#[test]
fn what_cannot_work_is_refused() {
    for (text, complaint) in [
        ("router bgp 1\n dump table\n  interval 60", "needs a 'file'"),
        ("router bgp 1\n dump table\n  file /etc/passwd", "under files/"),
        ("router bgp 1\n dump table\n  file a\n dump updates\n  file a", "different files"),
        ("bmp server 1\n host fe80::1 port 5000\nrouter bgp 1", "not link-local"),
    ] {
        let error = Config::from_text(text).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
}
