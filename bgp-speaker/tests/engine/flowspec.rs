//! Flowspec: origination, validation against the unicast table, reflection, and what is enforced.

use std::collections::BTreeMap;
use std::time::Duration;

use bgp_speaker::{FromRib, Input};
use bgp_wire::{
    Announcer, AsWidth, Entry, ExtendedCommunity, Family, Flow, MAX_MESSAGE_LEN, PerFamily,
    encode_withdrawn_entries,
};
use fastrand::Rng;
use ipnet::{IpNet, Ipv4Net};
use oper::flowspec::MAX_INSTALLED;

use crate::rig::{LOCAL_AS, Rig, Route, config, neighbor, net};

const INSTALL: &str = "flowspec\n local-install interface-all";
const WEB: &str = "Dest:32.1.0.0/16,DPort:=80";
/// Neighbours 1 and 2 are in the ASes of those numbers. These two are our reflector clients.
const CONTROLLER: u8 = 3;
const CLIENT: u8 = 4;

/// `lines` are for the flowspec families of neighbour 1.
fn configuration(top: &str, lines: &str) -> String {
    let peer = |n, asn, lines: &str| {
        let families = Family::FLOWSPEC.map(|it| {
            let policies = "route-policy PASS in\n  route-policy PASS out";
            format!(" address-family {}\n  {policies}\n  {lines}\n", it.keywords())
        });
        neighbor(n, asn, &[], &[]) + &families.concat()
    };
    let clients = [CONTROLLER, CLIENT].map(|n| peer(n, LOCAL_AS, "route-reflector-client"));
    let families = "address-family ipv4 flowspec\naddress-family ipv6 flowspec";
    config(top, &[families, &peer(1, 1, lines), &peer(2, 2, ""), &clients.concat()])
}

fn establish(rig: &mut Rig, neighbors: &[u8]) {
    for &n in neighbors {
        rig.establish_offering(n, |it| it.families = PerFamily::from_fn(|_| true));
    }
}

fn start(top: &str) -> Rig {
    let mut rig = Rig::new(&configuration(top, ""));
    establish(&mut rig, &[1, 2, CONTROLLER, CLIENT]);
    rig
}

fn flow(text: &str) -> Flow {
    text.parse().unwrap()
}

fn limited(path: &str, rate: f32) -> Route {
    Route::via(9, path).with(|it| it.extended_communities.push(ExtendedCommunity::byte_rate(rate)))
}

fn send(rig: &mut Rig, n: u8, flows: &[Flow], route: Option<&Route>) {
    let (family, entries) = (flows[0].family(), flows.iter().copied().map(Entry::plain));
    rig.send(n, |out| {
        let Some(Route { next_hop, attributes }) = route else {
            encode_withdrawn_entries(family, entries, out);
            return;
        };
        let mut encoded = Vec::new();
        attributes.encode(AsWidth::FourBytes, &mut encoded);
        let announcer = Announcer { attributes: &encoded, next_hop: *next_hop };
        announcer.encode_entries(family, MAX_MESSAGE_LEN, entries, out);
    });
}

fn announce(rig: &mut Rig, n: u8, text: &str, path: &str) {
    send(rig, n, &[flow(text)], Some(&limited(path, 0.0)));
}

fn heard(rig: &mut Rig, n: u8) -> Vec<String> {
    rig.settle();
    let mut flows: Vec<_> = rig.peer(n).others.keys().cloned().collect();
    flows.sort_by_cached_key(|text| flow(text));
    flows
}

/// With their rates in bytes.
fn enforced(rig: &mut Rig) -> Vec<(String, Option<u64>)> {
    rig.settle();
    rig.wait(Duration::from_millis(100));
    let rules = rig.flows.iter().flatten();
    rules.map(|it| (it.flow.to_string(), it.treatment.bytes_per_second)).collect()
}

#[test]
fn a_policy_map_is_originated_and_follows_commits() {
    let maps = |action: &str| {
        format!(
            "class-map type traffic match-all WEB\n match destination-address ipv4 32.1.0.0/16
 match destination-port 80\npolicy-map type pbr P\n class type traffic WEB\n  {action}
{INSTALL}\n address-family ipv4\n  service-policy type pbr P"
        )
    };
    let mut rig = start(&maps("drop"));
    for (action, rate) in [("drop", 0), ("police rate 8 kbps", 1000)] {
        rig.commit(&configuration(&maps(action), ""));
        assert_eq!(enforced(&mut rig), [(WEB.to_owned(), Some(rate))]);
        for n in [1, CLIENT] {
            let sent = &rig.peer(n).others[WEB].0.attributes.extended_communities;
            assert_eq!(sent[..], [ExtendedCommunity::byte_rate(rate as f32)]);
        }
    }
    assert_eq!(rig.view().flows(Family::Ipv4Flowspec, None).rules[0].source, "policy.P.WEB");
    rig.commit(&configuration(INSTALL, ""));
    assert!(enforced(&mut rig).is_empty() && heard(&mut rig, 1).is_empty());
}

#[test]
fn only_the_owner_of_a_destination_may_filter_it() {
    let mut rig = start("");
    announce(&mut rig, 1, WEB, "1");
    announce(&mut rig, 1, "DPort:=80", "1");
    let passes = |rig: &mut Rig| match &heard(rig, CLIENT)[..] {
        [] => false,
        [only] if only == WEB => true,
        more => panic!("{more:?}"),
    };
    assert!(!passes(&mut rig), "there is no route");
    rig.announce(1, "32.0.0.0/8", &Route::via(1, "1 7"));
    assert!(passes(&mut rig));

    for theirs in ["32.0.0.0/12", "32.1.0.0/16", "32.1.2.0/24"] {
        rig.announce(2, theirs, &Route::via(2, "2"));
        assert!(!passes(&mut rig), "{theirs} is another's");
        rig.switch_over();
        rig.withdraw(2, net(theirs));
        assert!(passes(&mut rig), "{theirs} has gone");
    }

    let withdrawals = rig.peer(CLIENT).withdrawals;
    rig.announce(1, "32.1.0.0/16", &Route::via(1, "1 8"));
    rig.announce(1, "32.1.2.0/24", &Route::via(1, "1"));
    rig.announce(2, "32.2.0.0/16", &Route::via(2, "2"));
    send(&mut rig, 1, &[flow(WEB)], Some(&limited("1", 5.0)));
    assert!(passes(&mut rig));
    assert_eq!(rig.peer(CLIENT).withdrawals, withdrawals);

    rig.announce(2, "32.1.3.0/24", &Route::via(2, "2"));
    rig.commit(&configuration("", "validation disable"));
    assert_eq!(heard(&mut rig, CLIENT), [WEB, "DPort:=80"]);
    rig.commit(&configuration("", ""));
    assert!(!passes(&mut rig));
}

#[test]
fn a_route_servers_clients_cannot_filter_each_other() {
    let mut rig = Rig::new(&(configuration("", "") + " bgp enforce-first-as disable\n"));
    establish(&mut rig, &[1, CLIENT]);
    rig.announce(1, "32.0.0.0/8", &Route::via(1, "7"));
    for (path, count) in [("8 7", 0), ("7 8", 1), ("", 0)] {
        announce(&mut rig, 1, WEB, path);
        assert_eq!(heard(&mut rig, CLIENT).len(), count, "{path}");
    }
}

#[test]
fn rules_of_our_own_as_need_no_route_and_are_reflected_whole() {
    let mut rig = start(INSTALL);
    let (ipv6, redirect) =
        ("Dest:3fff::/0-20,NH:=17", ExtendedCommunity([0x80, 8, 0, 1, 0, 0, 0, 2]));
    let route = Route::via(9, "").with(|it| it.extended_communities.push(redirect));
    send(&mut rig, CONTROLLER, &[flow(ipv6)], Some(&route));
    announce(&mut rig, CONTROLLER, "DPort:=80", "");
    announce(&mut rig, CONTROLLER, WEB, "7");
    assert_eq!(enforced(&mut rig), [(ipv6.to_owned(), None)]);
    let reflected = &rig.peer(CLIENT).others[ipv6].0.attributes;
    assert_eq!(reflected.extended_communities[..], [redirect]);
    assert_eq!(reflected.originator_id, Some([10, 0, 0, CONTROLLER].into()));
    assert!(rig.tracks_nothing());

    // One from outside is judged by who brought it in, whichever reflector passes it on.
    for (originator, count) in [(7, 1), (CONTROLLER, 2)] {
        let route =
            Route::via(9, "7").with(|it| it.originator_id = Some([10, 0, 0, originator].into()));
        rig.announce(CLIENT, "32.0.0.0/8", &route);
        assert_eq!(heard(&mut rig, 1).len(), count);
    }
}

#[test]
fn the_first_rules_by_precedence_are_enforced() {
    let mut rig = start("");
    let flows: Vec<_> =
        (0..=MAX_INSTALLED).map(|n| flow(&format!("Dest:32.0.0.0/8,DPort:={n}"))).collect();
    send(&mut rig, CONTROLLER, &flows, Some(&limited("", 0.0)));
    assert!(enforced(&mut rig).is_empty());

    rig.commit(&configuration(INSTALL, ""));
    announce(&mut rig, CONTROLLER, WEB, "");
    let rules = enforced(&mut rig);
    assert_eq!((rules.len(), &rules[0].0[..]), (MAX_INSTALLED, WEB));
    assert!(rig.has_logged("FLOWSPEC_LIMIT"));
    assert_eq!(heard(&mut rig, CLIENT).len(), MAX_INSTALLED + 2);

    rig.switch_over();
    assert_eq!(enforced(&mut rig), rules);
    rig.disconnect(CONTROLLER);
    assert!(enforced(&mut rig).is_empty());
}

#[test]
fn after_a_cold_start_the_kernels_rules_stay_until_convergence() {
    let mut rig = Rig::after(&[Input::Rib(FromRib::Forwarding)], &configuration(INSTALL, ""));
    establish(&mut rig, &[2, CONTROLLER, CLIENT]);
    announce(&mut rig, CONTROLLER, WEB, "");
    rig.wait(Duration::from_secs(1));
    assert_eq!(rig.flows, None);
    establish(&mut rig, &[1]);
    (1..=CLIENT).for_each(|n| rig.send_ends_of_rib(n));
    rig.wait(Duration::from_secs(1));
    assert_eq!(enforced(&mut rig).len(), 1);
}

/// Changes come in the middle of walks, which the filler makes take several slices.
#[test]
fn verdicts_end_up_as_if_judged_afresh() {
    let (mut rig, mut rng) = (start(""), Rng::with_seed(1));
    let filler =
        (0..5000).map(|n: u32| IpNet::V4(Ipv4Net::new_assert((0x2100_0000 + (n << 8)).into(), 24)));
    rig.announce_all(1, &filler.collect::<Vec<_>>(), &Route::via(1, "1"));
    let mut routes = BTreeMap::<IpNet, u8>::new();
    let mut rules = BTreeMap::<Flow, u8>::new();
    let mut verdicts = [0; 2];
    for round in 0..1500 {
        let (n, len) = (rng.u8(1..=2), [8, 15, 16, 24, 25, 32][rng.usize(..6)]);
        let prefix = IpNet::V4(
            Ipv4Net::new_assert([32, rng.u8(..2), 0, rng.u8(..2) << 7].into(), len).trunc(),
        );
        let (rule, path) = (flow(&format!("Dest:{prefix},DPort:={n}")), n.to_string());
        match rng.bool() {
            true if let Some(sender) = routes.remove(&prefix) => rig.withdraw(sender, prefix),
            true => {
                routes.insert(prefix, n);
                rig.announce_all(n, &[prefix], &Route::via(n, &path));
            }
            false if rules.remove(&rule).is_some() => send(&mut rig, n, &[rule], None),
            false => {
                rules.insert(rule, n);
                send(&mut rig, n, &[rule], Some(&limited(&path, 0.0)));
            }
        }
        rig.step();
        if round % 10 == 0 {
            let passes = |&(&rule, n): &(&Flow, &u8)| {
                let prefix = IpNet::from(rule);
                let best = routes.iter().rfind(|(it, _)| it.contains(&prefix));
                let mut within = routes.iter().filter(|(it, _)| prefix.contains(*it));
                best.is_some_and(|(_, owner)| owner == n) && within.all(|(_, owner)| owner == n)
            };
            let expected: Vec<_> =
                rules.iter().filter(passes).map(|(it, _)| it.to_string()).collect();
            assert_eq!(heard(&mut rig, CLIENT), expected, "round {round}");
            verdicts = [verdicts[0] + expected.len(), verdicts[1] + rules.len() - expected.len()];
        }
        if round % 300 == 0 {
            rig.wait(Duration::from_secs(3));
        }
    }
    assert!(verdicts.iter().all(|&count| count > 100), "{verdicts:?}");
}
