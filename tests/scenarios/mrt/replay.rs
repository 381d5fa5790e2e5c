//! Every shared MRT file through live sessions, with `bgpdump -m` as the judge at both ends.
//!
//! The recorded attribute bytes go to the router over internal add-path sessions, with a path id
//! for each recorded peer and path. The router reflects all paths to BIRD, which dumps them.
//! Compared are prefix, AS path, origin, local preference, MED, communities and aggregation. Next
//! hops are the lab's, and a recorded session's ups and downs are not played. [`FULL_TABLE`] has
//! a scenario of its own.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use bgp_wire::{
    Announcer, AsWidth, Entry, Family, MAX_MESSAGE_LEN, Unicast, encode_withdrawn_entries,
};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use lab::{Lab, Mrt, PeerPlan, Plan, ROUTER_AS, Recorded, eventually};

use super::bgpdump_text;
use crate::common::*;

const ALL_PATHS: &str = "\
route-policy ALL
  set path-selection all advertise
end-policy
router bgp 64500
 address-family ipv4 unicast
  additional-paths receive
  additional-paths send
  additional-paths selection route-policy ALL
 address-family ipv6 unicast
  additional-paths receive
  additional-paths send
  additional-paths selection route-policy ALL
";

/// A route, in the words of `bgpdump -m`, and how many paths there are of it.
type Census = BTreeMap<String, usize>;

#[test]
fn every_file_replays_to_the_routes_that_bgpdump_gives() -> Result<()> {
    let Some(folder) = shared_mrt("", "the replay of MRT files") else { return Ok(()) };
    let _turn = take_machine();
    let source =
        |name| PeerPlan::speaker(name, ROUTER_AS).dual_stack().sends_path_ids().feed_only();
    let bird = PeerPlan::bird("bird", ROUTER_AS).dual_stack().family("add paths rx;");
    let lab = Plan::new(holdfast())
        .printing_logs()
        .hold_time(30)
        .installs_routes(false)
        .peer(source("four-byte"))
        .peer(source("two-byte").two_byte_as())
        .peer(bird.router_family("route-reflector-client"))
        .configure(ALL_PATHS)
        .start()?;

    let (mut expected, mut ids) = (Census::new(), 0);
    for file in fs::read_dir(folder)? {
        let file = file?.path();
        if !file.ends_with(FULL_TABLE) {
            replay(&lab, &file, &mut ids)?;
            ensure!(count_routes(&file, &mut expected)? > 0, "{} has no routes", file.display());
        }
    }
    ensure!(!expected.is_empty(), "there is no file to replay");

    let (bird, paths) = (lab.daemon("bird"), expected.values().sum::<usize>());
    // Counting is cheap. If the count never comes right, the comparison says why.
    let _ = eventually(|| {
        ensure!(lab.peer("bird").route_count()? == paths);
        Ok(())
    });
    eventually(|| {
        let (dump, mut held) = (bird.folder().join("all.mrt"), Census::new());
        bird.client(r#"mrt dump table "master*" to "all.mrt""#)?;
        count_routes(&dump, &mut held)?;
        fs::remove_file(dump)?;
        let [missing, unexpected] = [surplus(&expected, &held), surplus(&held, &expected)];
        ensure!(held == expected, "of {paths} paths, missing: {missing}; unexpected: {unexpected}");
        Ok(())
    })?;
    lab.expect_no_session_reset()
}

/// `ids` counts the path ids that have been given out, so that no file replaces another's routes.
fn replay(lab: &Lab, file: &Path, ids: &mut u32) -> Result<()> {
    let (mut known, mut streams) = (HashMap::new(), HashMap::<_, Vec<u8>>::new());
    Mrt::for_each_update(file, |mut update| {
        for (id, _) in update.announced.iter_mut().chain(&mut update.withdrawn) {
            *id = *known.entry((update.peer, *id)).or_insert_with(|| {
                *ids += 1;
                *ids
            });
        }
        let name = if update.as_width == AsWidth::TwoBytes { "two-byte" } else { "four-byte" };
        for family in Family::UNICAST {
            let next_hop = lab.peer(name).link.peer_address(family).into();
            let announcer = Announcer { attributes: &update.attributes, next_hop };
            let out = streams.entry((name, family)).or_default();
            match family {
                Family::Ipv4Unicast => encode::<Ipv4Net>(&update, announcer, out),
                _ => encode::<Ipv6Net>(&update, announcer, out),
            }
        }
    })?;
    streams
        .iter()
        .try_for_each(|(&(name, family), bytes)| lab.speaker(name).send_raw(family, bytes))
}

fn encode<N: Unicast>(update: &Recorded, announcer: Announcer<'_>, out: &mut Vec<u8>) {
    let of_family =
        |&(id, prefix): &(u32, IpNet)| Some(Entry::numbered(id, N::from_prefix(prefix)?));
    encode_withdrawn_entries(N::FAMILY, update.withdrawn.iter().filter_map(of_family), out);
    let announced = update.announced.iter().filter_map(of_family);
    announcer.encode_entries(N::FAMILY, MAX_MESSAGE_LEN, announced, out);
}

/// Adds the paths that `file` leaves standing and that a reflector passes on, and returns how many.
fn count_routes(file: &Path, census: &mut Census) -> Result<usize> {
    let (text, mut standing) = (bgpdump_text(file)?, HashMap::new());
    for line in text.lines() {
        let mut fields: Vec<_> = line.split('|').collect();
        let has_id = fields[0].ends_with("_AP") && fields[2] != "STATE";
        let id = if has_id { fields.remove(6) } else { "" };
        match fields[2..] {
            [
                "A" | "B",
                peer,
                _,
                prefix,
                path,
                origin,
                _,
                pref,
                med,
                tags,
                atomic,
                aggregator,
                ..,
            ] => {
                // An absent local preference shows as 0, and AS 0 voids an aggregator (RFC 7607).
                let pref = if pref == "0" { "100" } else { pref };
                let aggregator = if aggregator.starts_with("0 ") { "" } else { aggregator };
                let mut tags: Vec<_> = tags.split(' ').collect();
                tags.sort_unstable();
                let tags = tags.join(" ");
                let route = [prefix, path, origin, pref, med, &tags, atomic, aggregator].join("|");
                // A daemon dumps its static routes too, with no peer and no attributes.
                let is_bgp = !matches!(peer, "0.0.0.0" | "::");
                standing.insert((peer, prefix, id), is_bgp.then_some(route));
            }
            ["W", peer, _, prefix, ..] => _ = standing.remove(&(peer, prefix, id)),
            ["STATE", ..] => {}
            _ => bail!("bgpdump printed {line}"),
        }
    }
    let routes = standing.into_values().flatten();
    Ok(routes.map(|route| *census.entry(route).or_default() += 1).count())
}

/// How many routes `one` has more often than `other`, and the first few.
fn surplus(one: &Census, other: &Census) -> String {
    let more = one.iter().filter(|&(route, count)| other.get(route) < Some(count));
    let more: Vec<_> = more.map(|(route, _)| route).collect();
    format!("{} {:#?}", more.len(), &more[..more.len().min(10)])
}
