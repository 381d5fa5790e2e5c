//! The `show bgp` commands that list paths, and those about the speaker as a whole.

use bgp_speaker::Input;
use bgp_wire::{Community, Family, LargeCommunity};
use ipnet::IpNet;
use oper::clear::Clear;
use oper::listing::{Fate, Listing, Stage, Wanted};
use oper::route::Reachability;

use crate::rig::{LOCAL_AS, Rig, Route, address, config, neighbor, net};

const IPV4: Family = Family::Ipv4Unicast;
const POLICIES: &str = "route-policy IN
  if destination in (22.0.0.0/8) then drop endif
  set med 9
end-policy
route-policy VIA7
  if as-path passes-through '7' then pass endif
end-policy";

/// The IPv4 prefixes that have a wanted path, in order.
pub fn listed(rig: &Rig, wanted: Wanted) -> Result<Vec<IpNet>, String> {
    let listing = Listing { family: IPV4, wanted };
    let (mut prefixes, mut next) = (Vec::new(), Some(0));
    while let Some(start) = next {
        let found = rig.view().find(&listing, start)?;
        assert!(found.prefixes.len() <= 4096);
        prefixes.extend(found.prefixes.iter().map(|it| it.to_string().parse::<IpNet>().unwrap()));
        next = found.next;
    }
    prefixes.sort();
    Ok(prefixes)
}

fn of(n: u8, stage: Stage) -> Wanted {
    Wanted::Neighbor(address(n).to_string(), stage)
}

fn router() -> Rig {
    let first = neighbor(1, 1, &[], &["route-policy IN in", "soft-reconfiguration inbound always"]);
    let neighbors = [&first, &neighbor(2, 2, &[], &[]), &neighbor(3, LOCAL_AS, &[], &[])];
    let mut rig = Rig::new(&config(POLICIES, &neighbors.map(String::as_str)));
    rig.establish([1, 2, 3]);
    let marked = |n: u16| {
        Route::via(1, "1 7").with(|it| it.communities.extend((1..=n).map(|n| Community::new(1, n))))
    };
    rig.announce(1, "20.0.0.0/8", &marked(1));
    rig.announce(1, "20.1.0.0/16", &marked(2));
    rig.announce(1, "22.0.0.0/8", &marked(0));
    let large =
        Route::via(2, "2 77").with(|it| it.large_communities.push(LargeCommunity([1, 2, 3])));
    rig.announce(2, "21.0.0.0/8", &large);
    rig.switch_over();
    rig.settle();
    rig
}

#[test]
fn each_filter_lists_its_own_prefixes() {
    let rig = router();
    let communities = |values: &str, exact| Wanted::Communities { values: values.into(), exact };
    let [short, long, other, denied] =
        ["20.0.0.0/8", "20.1.0.0/16", "21.0.0.0/8", "22.0.0.0/8"].map(net);
    for (wanted, expected) in [
        (Wanted::All, &[short, long, other][..]),
        (Wanted::Within(short), &[short, long]),
        (Wanted::Policy("VIA7".into()), &[short, long]),
        (Wanted::Regexp("_77$".into()), &[other]),
        (communities("", false), &[short, long]),
        (communities("1:2 1:1", false), &[long]),
        (communities("1:1", true), &[short]),
        (Wanted::LargeCommunities { values: "1:2:3".into(), exact: true }, &[other]),
        (of(1, Stage::Accepted), &[short, long]),
        (of(1, Stage::Received), &[short, long, denied]),
        (of(1, Stage::Advertised), &[other]),
    ] {
        assert_eq!(listed(&rig, wanted.clone()).unwrap(), expected, "{wanted:?}");
    }
    for (wanted, refusal) in [
        (Wanted::Policy("NONE".into()), "[NONE]"),
        (Wanted::Regexp("(".into()), "not a valid regular expression"),
        (communities("1:x", false), "'1:x' is not a valid"),
        (of(2, Stage::Received), "soft-reconfiguration inbound always"),
        (of(9, Stage::Accepted), "10.0.0.9 not found"),
    ] {
        assert!(listed(&rig, wanted).unwrap_err().contains(refusal), "{refusal}");
    }
}

#[test]
fn routes_are_shown_as_they_came_and_as_the_peer_has_heard_them() {
    let rig = router();
    let prefixes = ["20.0.0.0/8", "22.0.0.0/8", "99.0.0.0/8"].map(net);
    let fetch = |wanted| {
        rig.view()
            .announcements(&Listing { family: IPV4, wanted }, &prefixes.map(Into::into))
            .unwrap()
    };
    let received = fetch(of(1, Stage::Received));
    let fates: Vec<_> = received.items.iter().map(|it| (it.fate.unwrap(), it.med)).collect();
    assert_eq!(
        (received.covered, &fates[..]),
        (3, &[(Fate::Best, None), (Fate::Denied, None)][..])
    );
    for n in [2, 3] {
        let [told] = &fetch(of(n, Stage::Advertised)).items[..] else { panic!("not one route") };
        let heard = rig.heard(n, "20.0.0.0/8").unwrap();
        assert_eq!(
            (told.next_hop, told.as_path.clone(), told.med, told.from),
            (heard.next_hop.address, heard.path(), heard.attributes.med, Some(address(1)))
        );
    }
}

#[test]
fn groups_next_hops_convergence_and_counters_follow_the_engine() {
    let mut rig = router();
    let groups = rig.view().update_groups(IPV4);
    let members: Vec<_> =
        groups.iter().map(|it| (it.internal, it.subgroups[0].neighbors.join(" "))).collect();
    assert_eq!(members, [(false, "10.0.0.1 10.0.0.2".into()), (true, "10.0.0.3".into())]);

    rig.apply(Input::Clear(Clear::PerformanceStatistics));
    assert!(rig.view().convergence(IPV4).converged);
    rig.peer_mut(3).is_stuck = true;
    rig.announce_all(2, &[net("23.0.0.0/8")], &Route::via(2, "2"));
    assert!(!rig.view().convergence(IPV4).routes_in_rib);
    rig.settle();
    let convergence = rig.view().convergence(IPV4);
    assert!(convergence.routes_in_rib && !convergence.write_queues_empty && !convergence.converged);
    let work = rig.view().process().performance;
    assert_eq!((work.updates_read, work.best_path_changes), (1, 1));

    rig.set_reachability(address(2), Reachability::Unreachable);
    rig.settle();
    let next_hops = rig.view().next_hops(IPV4);
    let states: Vec<_> = next_hops.iter().map(|it| (it.address, it.reachable)).collect();
    assert_eq!(states, [(address(1), Some(true)), (address(2), Some(false))]);
}
