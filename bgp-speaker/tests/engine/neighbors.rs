//! Who may be a neighbour: callers from a range, routers on a link, and what keeps or ends them.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bgp_speaker::{Direction, Endpoints, FromRib, Input};
use bgp_wire::{
    Asn, ErrorKind, GracefulRestart, NextHop, Notification, PerFamily, encode_keepalive,
};
use config::NeighborId;
use oper::Interface;
use oper::bgp::{IdleReason, Neighbor, SessionState};

use crate::rig::{Rig, Route, address, config, neighbor, net, open};

const LIST: &str = "as-list PEERS\n 1\n 2\n 3";
const SHARED: &str = "fe80::1";

/// A neighbour block for any `name`, whose AS is in the list.
fn listed(name: &str, session: &[&str]) -> String {
    let block = neighbor(1, 1, session, &[]);
    block.replace("10.0.0.1", name).replace("remote-as 1", "remote-as-list PEERS")
}

fn shown(rig: &Rig, name: &str) -> Option<Neighbor> {
    rig.view().neighbor(name.parse::<NeighborId>().unwrap())
}

#[test]
fn a_range_takes_callers_in_its_ases_up_to_its_limit() {
    let mut rig = Rig::new(&config("", &[LIST, &listed("10.0.0.0/29", &["maximum-peers 3"])]));
    for (n, asn) in [(9, 1), (1, 2), (2, 3), (3, 7), (4, 1)] {
        rig.establish_with(n, open(n, asn));
    }
    assert!(rig.peer(9).is_closed && rig.peer(9).open.is_none());
    assert_eq!(rig.peer(3).notification, Some(ErrorKind::BAD_PEER_AS));
    assert!(rig.peer(4).is_closed && rig.has_logged("MAX_PEERS : 10.0.0.4"));

    rig.switch_over();
    rig.announce(1, "32.0.0.0/8", &Route::via(1, "2"));
    assert_eq!(rig.heard(2, "32.0.0.0/8").unwrap().path(), "64500 2");
    assert_eq!(rig.neighbor(1).access.range, Some(net("10.0.0.0/29")));
    rig.wait(Duration::from_secs(125));
    assert!(shown(&rig, "10.0.0.3").is_none() && rig.dials.is_empty());
    rig.establish_with(4, open(4, 1));
    assert_eq!(
        (rig.neighbor(4).state, rig.neighbor(4).remote_as),
        (SessionState::Established, Asn(1))
    );
}

#[test]
fn a_commit_ends_only_the_callers_that_no_longer_fit() {
    let mut rig = Rig::new(&config("", &[LIST, &listed("10.0.0.0/24", &[])]));
    for (n, asn) in [(1, 2), (2, 3), (9, 2), (3, 2)] {
        rig.establish_with(n, open(n, asn));
    }
    let narrower = listed("10.0.0.0/29", &["dscp ef"]);
    rig.commit(&config("", &["as-list PEERS\n 1\n 2", &narrower, &neighbor(3, 2, &[], &[])]));
    rig.settle();
    let ends = [1, 2, 9, 3].map(|n| rig.peer(n).notification);
    let [changed, gone] = [ErrorKind::CONFIGURATION_CHANGE, ErrorKind::PEER_DECONFIGURED].map(Some);
    assert_eq!(ends, [None, changed, gone, None]);
    assert_eq!((rig.neighbor(1).access.dscp, rig.neighbor(3).access.range), (46, None));
}

#[test]
fn a_caller_is_remembered_while_graceful_restart_keeps_its_routes() {
    let range = listed("10.0.0.0/24", &["idle-watch-time 30"]);
    let mut rig = Rig::new(&config("", &["bgp graceful-restart", LIST, &range]));
    let mut restarter = open(1, 2);
    restarter.capabilities.graceful_restart = Some(GracefulRestart {
        restarting: false,
        survives_notification: false,
        restart_time: 100,
        preserved: PerFamily::from_fn(|_| Some(true)),
    });
    rig.wait(Duration::from_secs(125));
    rig.establish_with(1, restarter);
    rig.announce(1, "32.0.0.0/8", &Route::via(1, "2"));
    rig.disconnect(1);
    rig.settle();
    rig.switch_over();
    rig.wait(Duration::from_secs(95));
    assert!(rig.best("32.0.0.0/8").is_some() && shown(&rig, "10.0.0.1").is_some());
    rig.wait(Duration::from_secs(40));
    assert!(rig.best("32.0.0.0/8").is_none() && shown(&rig, "10.0.0.1").is_none());
}

fn set_links(rig: &mut Rig, up: bool) {
    let link = |index| Interface {
        vrf: bgp_wire::VrfName::DEFAULT,
        name: format!("eth{index}"),
        index,
        up,
        loopback: false,
        addresses: vec![net("fe80::fe/64")],
    };
    rig.apply(Input::Rib(FromRib::Interfaces(vec![link(1), link(2), link(3)])));
    rig.settle();
}

/// The router on link `n`, which is in AS `n`, calls from the shared address.
fn call_on_link(rig: &mut Rig, n: u8) {
    let [local, remote] = ["fe80::fe", SHARED].map(|it| SocketAddr::new(it.parse().unwrap(), 179));
    rig.connect_between(
        n,
        Endpoints { local, remote, scope: Some(n.into()), vrf: Default::default() },
        Direction::Accepted,
    );
    rig.peer_mut(n).keeps_alive = true;
    rig.send(n, |out| open(n, n.into()).encode(out));
    rig.send(n, encode_keepalive);
    rig.settle();
}

#[test]
fn one_link_local_address_on_two_links_is_two_neighbors_and_two_next_hops() {
    let configured = listed(SHARED, &["update-source eth2"]);
    let mut rig = Rig::new(&config("", &[LIST, &listed("eth1", &[]), &configured]));
    set_links(&mut rig, true);
    (1..=3).for_each(|n| call_on_link(&mut rig, n));
    assert!(rig.peer(3).is_closed);
    rig.switch_over();

    let shared = SHARED.parse().unwrap();
    let forms = [
        ("::", Some(shared)),
        (SHARED, None),
        (SHARED, Some(shared)),
        ("2001:db8:9::1", Some(shared)),
    ];
    for (n, (form, (first, link_local))) in
        [1, 2].into_iter().flat_map(|n| forms.into_iter().enumerate().map(move |it| (n, it)))
    {
        let (prefix, next_hop) = (
            format!("2001:db8:{n}:{form}::/64"),
            NextHop { address: first.parse().unwrap(), link_local },
        );
        rig.announce(n, &prefix, &Route { next_hop, ..Route::via(n, &n.to_string()) });
        let gateway = rig.rib[&net(&prefix)].gateways.shares[0].gateway;
        assert_eq!((gateway.address, gateway.scope), (shared.into(), Some(n.into())), "{prefix}");
        let passed_on = rig.heard(3 - n, &prefix).unwrap().next_hop;
        assert_eq!(passed_on.address, "fe80::fe".parse::<IpAddr>().unwrap());
    }
}

#[test]
fn an_unnumbered_neighbor_is_dialled_where_it_was_last_heard() {
    let mut rig = Rig::new(&config("", &[LIST, &listed("eth1", &[])]));
    assert_eq!(shown(&rig, "eth1").unwrap().idle_reason, Some(IdleReason::InterfaceDown));
    set_links(&mut rig, true);
    let mut dial_after = |link, router: &str| {
        rig.apply(Input::RouterHeard(link, router.parse().unwrap()));
        rig.wait(Duration::from_millis(100));
        rig.dials.last().map(|(_, address)| address.to_string())
    };
    assert_eq!(dial_after(2, "fe80::7"), None);
    assert_eq!(dial_after(1, "fe80::8").unwrap(), "fe80::8");
    assert_eq!(dial_after(1, "fe80::9").unwrap(), "fe80::9");

    call_on_link(&mut rig, 1);
    rig.apply(Input::RouterHeard(1, "fe80::7".parse().unwrap()));
    let found = shown(&rig, "eth1").unwrap();
    assert_eq!((found.state, &*found.address.to_string()), (SessionState::Established, SHARED));
    set_links(&mut rig, false);
    assert!(rig.peer(1).is_closed);
}

#[test]
fn without_fast_fallover_only_the_hold_timer_ends_a_session_whose_link_is_down() {
    let mut rig =
        Rig::new(&config("", &["bgp fast-external-fallover disable", &neighbor(1, 1, &[], &[])]));
    rig.establish([1]);
    for addresses in [&[][..], &["10.0.0.254/24"], &[]] {
        rig.set_addresses(addresses);
        rig.switch_over();
        rig.wait(Duration::from_secs(10));
        assert!(!rig.peer(1).is_closed);
    }
    rig.peer_mut(1).keeps_alive = false;
    rig.wait(Duration::from_secs(91));
    assert_eq!(rig.peer(1).notification, Some(ErrorKind::HOLD_TIMER_EXPIRED));
    assert_eq!(rig.neighbor(1).idle_reason, Some(IdleReason::NotConnected));
}

#[test]
fn ignore_connected_check_dials_a_far_neighbor_unless_it_is_passive() {
    let far = |n, mode| neighbor(n, 1, &["ignore-connected-check", mode], &[]);
    let mut rig = Rig::new(&config("", &[&far(1, ""), &far(2, "session-open-mode passive-only")]));
    rig.set_addresses(&[]);
    rig.wait(Duration::from_secs(5));
    assert!(!rig.dials.is_empty() && rig.dials.iter().all(|(_, it)| *it == address(1)));
    rig.establish([2]);
    assert_eq!(rig.neighbor(2).state, SessionState::Established);
}

#[test]
fn a_shutdown_message_stays_text_and_a_damaged_one_is_left_out() {
    for (data, ending) in [
        (&b"\x08a\nb\x1b[2J\"junk"[..], r#"shutdown: "a\nb\u{1b}[2J\"""#),
        (b"\x09short", "administrative shutdown"),
        (b"\x02\xff\xfe", "administrative shutdown"),
    ] {
        let mut rig = Rig::new(&config("", &[&neighbor(1, 1, &[], &[])]));
        rig.establish([1]);
        rig.send(1, |out| {
            Notification::with_data(ErrorKind::ADMINISTRATIVE_SHUTDOWN, data).encode(out)
        });
        rig.settle();
        let reason = rig.neighbor(1).last_reset.unwrap().reason;
        assert!(reason.ends_with(ending) && rig.has_logged(ending), "{reason}");
    }
}

#[test]
fn the_router_id_is_the_highest_loopback_and_stays_while_it_is_valid() {
    let text = |loopbacks: &[u8]| {
        let interface = |n| format!("interface Loopback{n}\n ipv4 address 192.0.2.{n}/32\n");
        config(&loopbacks.iter().map(interface).collect::<String>(), &[])
            .replace(" bgp router-id 10.0.0.254\n", "")
    };
    let mut rig = Rig::new(&text(&[]));
    for (loopbacks, id) in [(&[1, 2][..], 2), (&[1, 2, 3], 2), (&[1, 3], 3)] {
        rig.commit(&text(loopbacks));
        assert_eq!(rig.view().table(bgp_wire::Family::Ipv4Unicast).router_id.octets()[3], id);
    }
}
