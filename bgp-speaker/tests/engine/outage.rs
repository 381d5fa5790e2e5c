//! A session that is down says why, and since when.

use std::time::Duration;

use bgp_speaker::{Direction, Engine, FromRib, Input, Time};
use oper::Interface;

use crate::rig::{Rig, address, config, neighbor, net, open};

fn down(rig: &Rig, n: u8) -> (String, u64) {
    let outage = rig.neighbor(n).down.unwrap();
    (outage.reason, outage.seconds)
}

#[test]
fn each_way_of_being_down_has_its_reason_and_its_time() {
    let passive = ["session-open-mode passive-only"];
    let neighbors = [
        neighbor(1, 1, &[], &[]),
        neighbor(2, 2, &passive, &[]),
        neighbor(3, 3, &["shutdown"], &[]),
        neighbor(4, 4, &[], &[]),
        neighbor(5, 5, &passive, &[]),
    ];
    let mut rig = Rig::new(&config("", &neighbors.each_ref().map(String::as_str)));
    rig.establish_with(4, open(4, 7));
    rig.connect(5, Direction::Accepted);
    rig.wait(Duration::from_secs(5));
    rig.switch_over();
    for (n, reason) in [
        (1, "Connection refused"),
        (2, "Waiting for the neighbor to connect"),
        (3, "Neighbor is shutdown"),
        (4, "BGP Notification sent, peer in wrong AS: it is in AS 7"),
        (5, "Connected, and waiting for the neighbor's OPEN or KEEPALIVE"),
    ] {
        assert_eq!(down(&rig, n), (reason.to_owned(), 5));
    }

    rig.establish([1]);
    assert_eq!(rig.neighbor(1).down, None);
    rig.disconnect(1);
    rig.settle();
    rig.wait(Duration::from_secs(2));
    assert_eq!(down(&rig, 1), ("gone".to_owned(), 2));
    rig.wait(Duration::from_secs(60));
    assert_eq!(down(&rig, 1), ("Connection refused".to_owned(), 62));
}

#[test]
fn a_dial_without_an_answer_names_the_password_as_a_suspect() {
    let mut engine = Engine::new(1);
    let addresses = vec![net("10.0.0.254/24")];
    let link = Interface {
        name: "eth0".into(),
        index: 2,
        vrf: bgp_wire::VrfName::DEFAULT,
        up: true,
        loopback: false,
        addresses,
    };
    engine.apply(&Input::Rib(FromRib::Interfaces(vec![link])));
    engine.apply(&Input::Configure(config("", &[&neighbor(1, 1, &["password clear x"], &[])])));
    for now in [0, 6000] {
        engine.apply(&Input::Clock(Time(now)));
        engine.apply(&Input::Alarm);
    }
    let outage = engine.view(Time(6000)).unwrap().neighbor(address(1)).unwrap().down.unwrap();
    assert!(outage.reason.starts_with("No answer") && outage.reason.ends_with("passwords differ"));
}
