//! Route-target constraint.

use std::time::Duration;

use bgp_wire::Family::{Ipv4RtFilter, Vpnv4Unicast};

use crate::rig::*;

const FAMILIES: &str =
    "address-family vpnv4 unicast\naddress-family vpnv6 unicast\naddress-family ipv4 rt-filter";
const WISH: &str = "64500:2:1:1/96";

/// Clients 7 and 8 have route-target constraint. Client 9 has not, and has sent three routes.
fn reflector() -> Rig {
    let client = |n, families: &[_]| pe(n, families, &["route-reflector-client"]);
    let asking = [7, 8].map(|n| client(n, &[Vpnv4Unicast, Ipv4RtFilter])).concat();
    let mut rig =
        Rig::provider_edge(&config("", &[FAMILIES, &asking, &client(9, &[Vpnv4Unicast])]));
    [7, 8, 9].into_iter().for_each(|n| rig.establish_in("default", n));
    for target in ["1:1", "1:2", "2:1"] {
        rig.announce_nlri(
            9,
            Vpnv4Unicast,
            &format!("{target}:10.0.0.0/8"),
            &in_vpn(9, target),
            100,
        );
    }
    rig
}

fn vpn_routes(rig: &Rig, n: u8) -> Vec<&str> {
    rig.held_by(n).into_iter().filter_map(|it| it.strip_suffix(":10.0.0.0/8")).collect()
}

#[test]
fn a_client_gets_what_it_asks_for_and_no_end_of_rib_before_that() {
    let mut rig = reflector();
    rig.announce_nlri(7, Ipv4RtFilter, WISH, &Route::via(7, ""), 0);
    assert_eq!(rig.peer(7).ends_of_rib, [Ipv4RtFilter]);
    rig.send_end_of_rib(7, Ipv4RtFilter);
    assert_eq!((vpn_routes(&rig, 7), rig.peer(7).ends_of_rib.len()), (vec!["1:1"], 2));

    rig.switch_over();
    for (wish, expected) in
        [("1:2:1:0/64", &["1:1", "1:2"][..]), ("0:0:0:0/0", &["1:1", "1:2", "2:1"])]
    {
        rig.announce_nlri(7, Ipv4RtFilter, wish, &Route::via(7, ""), 0);
        assert_eq!(vpn_routes(&rig, 7), expected);
        rig.withdraw_nlri(7, Ipv4RtFilter, wish);
        assert_eq!(vpn_routes(&rig, 7), ["1:1"]);
    }
    rig.wait(Duration::from_secs(11));
    assert_eq!((vpn_routes(&rig, 8).len(), rig.peer(8).ends_of_rib.len()), (0, 2));
}

#[test]
fn clients_with_one_wish_each_hear_it_and_each_have_it_met() {
    let mut rig = reflector();
    for n in [7, 8] {
        rig.announce_nlri(n, Ipv4RtFilter, WISH, &Route::via(n, ""), 0);
        rig.send_end_of_rib(n, Ipv4RtFilter);
    }
    for n in [7, 8] {
        assert_eq!(rig.held_by(n), ["0:0:0:0/0", "1:1:10.0.0.0/8", WISH]);
        let (wish, _) = &rig.peer(n).others[WISH];
        assert_eq!(
            (wish.next_hop.address, wish.attributes.originator_id),
            (address(254), Some([10, 0, 0, 254].into()))
        );
    }
    rig.disconnect(7);
    rig.settle();
    rig.establish_in("default", 7);
    rig.send_end_of_rib(7, Ipv4RtFilter);
    assert_eq!((vpn_routes(&rig, 7).len(), vpn_routes(&rig, 8).len()), (0, 1));
}

#[test]
fn a_pe_asks_for_what_its_vrfs_import() {
    let text = |target: &str| {
        let bgp = [
            FAMILIES,
            &pe(9, &[Vpnv4Unicast, Ipv4RtFilter], &[]),
            &vrf_under_bgp("red", "1:1", &[], &[]),
        ];
        config(&vrf("red", &[&format!("import route-target {target}")]), &bgp)
    };
    let mut rig = Rig::provider_edge(&text("1:1"));
    rig.establish_in("default", 9);
    assert_eq!(rig.held_by(9), [WISH]);
    rig.commit(&text("192.0.2.1:7"));
    rig.settle();
    assert_eq!(rig.held_by(9), ["64500:102:192.0.2.1:7/96"]);
}

#[test]
fn our_memberships_do_not_wait_for_the_update_delay() {
    let red = vrf_under_bgp("red", "1:1", &[], &[]);
    let bgp = ["bgp update-delay 120", FAMILIES, &pe(9, &[Vpnv4Unicast, Ipv4RtFilter], &[]), &red];
    let mut rig = Rig::provider_edge(&config(&vrf("red", &["import route-target 1:1"]), &bgp));
    rig.establish_in("default", 9);
    assert_eq!((rig.held_by(9), &rig.peer(9).ends_of_rib[..]), (vec![WISH], &[Ipv4RtFilter][..]));
}

#[test]
fn a_lower_reflector_hears_its_own_wish_back_without_its_cluster() {
    let mut rig = reflector();
    let wish = Route::via(7, "").with(|it| it.cluster_list.push([10, 0, 0, 7].into()));
    rig.announce_nlri(7, Ipv4RtFilter, WISH, &wish, 0);
    assert_eq!(
        rig.peer(7).others[WISH].0.attributes.cluster_list[..],
        [std::net::Ipv4Addr::new(10, 0, 0, 254)]
    );
}

#[test]
fn a_reflector_asks_for_everything_for_the_sake_of_a_non_client_that_cannot() {
    let client = pe(7, &[Vpnv4Unicast, Ipv4RtFilter], &["route-reflector-client"]);
    let mut rig =
        Rig::provider_edge(&config("", &[FAMILIES, &client, &pe(9, &[Vpnv4Unicast], &[])]));
    rig.establish_in("default", 7);
    assert!(rig.held_by(7).is_empty());
    rig.establish_in("default", 9);
    assert_eq!(rig.held_by(7), ["0:0:0:0/0"]);
}
