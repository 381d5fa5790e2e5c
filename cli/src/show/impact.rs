//! `show commit impact`: the candidate, tried on a copy of the live table, a part at a time.

use std::io::{self, Write};
use std::sync::Arc;

use bgp_speaker::{Assessment, Changes, Example, Excerpt, Impact, Tally};
use bgp_wire::Family;
use config::{Bgp, Config};
use ipc::speaker::{Query, Reply};
use rpl::AttachPoint;
use serde::Serialize;

use super::{Output, unexpected_reply};
use crate::error::{Error, Result};
use crate::router::Router;

const ESTIMATE: &str = "\
  Note: rejected routes were not kept, so more may be accepted than is shown, and the accepted
  ones are judged as the running policy left them. 'soft-reconfiguration inbound always' keeps all.";

#[derive(Serialize)]
struct Report {
    neighbors: Vec<Impact>,
    /// The attach points, families and VRFs that change, but whose effect is not in the counts.
    not_assessed: Vec<&'static str>,
}

pub fn impact(
    router: &mut Router,
    [running, candidate]: [Config; 2],
    mut out: Output<'_>,
) -> Result {
    let mut not_assessed = not_assessed([&running, &candidate].map(|it| it.bgp.as_ref()));
    not_assessed.extend(unforeseen([&running, &candidate]));
    let is_running = |&it: &Family| running.bgp.iter().any(|bgp| bgp.families[it].is_some());
    let families: Vec<_> = Family::UNICAST.into_iter().filter(is_running).collect();
    let mut assessment = Assessment::new(Arc::new(running), Arc::new(candidate));
    for family in families {
        let mut next = Some(0);
        while let Some(start) = next {
            let excerpt = fetch(router, family, start)?;
            next = excerpt.next;
            assessment.add(excerpt);
        }
    }
    out.answer(&Report { neighbors: assessment.finish(), not_assessed }, write_report)
}

fn fetch(router: &mut Router, family: Family, start: u32) -> Result<Excerpt> {
    match router.ask_speaker(Query::Excerpt { family, start })? {
        Reply::Excerpt(bytes) => ipc::decode(&bytes)
            .map_err(|error| Error::failed(format!("this shell cannot read the table: {error}"))),
        _ => Err(unexpected_reply()),
    }
}

fn not_assessed(both: [Option<&Bgp>; 2]) -> Vec<&'static str> {
    fn differs<'a, T: PartialEq>(
        both: [Option<&'a Bgp>; 2],
        part: impl Fn(&'a Bgp, Family) -> Option<T>,
    ) -> bool {
        Family::UNICAST.into_iter().any(|family| {
            both[0].and_then(|bgp| part(bgp, family)) != both[1].and_then(|bgp| part(bgp, family))
        })
    }
    let table = differs(both, |bgp, family| bgp.families[family].as_ref()?.table_policy.as_ref());
    let next_hop =
        differs(both, |bgp, family| bgp.families[family].as_ref()?.next_hop_policy.as_ref());
    let default = differs(both, |bgp, family| {
        let defaults = bgp.neighbors.iter().filter_map(|(address, neighbor)| {
            Some((address, neighbor.families[family].as_ref()?.default_originate.as_ref()?))
        });
        Some(defaults.collect::<Vec<_>>()).filter(|all| !all.is_empty())
    });
    [
        (AttachPoint::TablePolicy, table),
        (AttachPoint::NextHop, next_hop),
        (AttachPoint::DefaultOriginate, default),
    ]
    .into_iter()
    .filter_map(|(point, differs)| differs.then_some(point.name()))
    .collect()
}

/// The changes in VRFs and in other families than plain unicast.
fn unforeseen(both: [&Config; 2]) -> impl Iterator<Item = &'static str> {
    let differs = move |&family: &Family| {
        let [running, candidate] = both.map(|config| {
            let neighbors = config.bgp.iter().flat_map(|bgp| &bgp.neighbors);
            let speakers: Vec<_> =
                neighbors.filter(|(_, it)| it.families[family].is_some()).collect();
            let table = config.bgp.as_ref().and_then(|bgp| bgp.family(family));
            (table.filter(|_| family == family.table() || !speakers.is_empty()), speakers)
        });
        running != candidate
    };
    let [running, candidate] =
        both.map(|it| (&it.vrfs, it.bgp.iter().flat_map(|bgp| &bgp.vrfs).collect::<Vec<_>>()));
    let families = Family::ALL.into_iter().filter(|it| !it.is_unicast()).filter(differs);
    families.map(Family::keywords).chain((running != candidate).then_some("vrf"))
}

fn write_report(report: &Report, out: &mut dyn Write) -> io::Result<()> {
    writeln!(
        out,
        "{:24} {:13} Dir {:>10} {:>10} {:>10}",
        "Neighbor", "Family", "Accepted", "Dropped", "Changed"
    )?;
    for impact in &report.neighbors {
        for (direction, changes) in directions(impact) {
            let [accepted, dropped, changed] = tallies(changes).map(|(_, tally)| tally.count);
            let (neighbor, family) = (impact.neighbor, impact.family.to_string());
            writeln!(
                out,
                "{neighbor:24} {family:13} {direction:3} {accepted:10} {dropped:10} {changed:10}"
            )?;
        }
    }
    report.neighbors.iter().try_for_each(|impact| write_details(impact, out))?;
    if !report.not_assessed.is_empty() {
        writeln!(out, "\nNot counted: the changes at {}.", report.not_assessed.join(", "))?;
    }
    Ok(())
}

fn write_details(impact: &Impact, out: &mut dyn Write) -> io::Result<()> {
    let mut lines = Vec::new();
    lines.extend(
        impact.session_ends.then(|| "  The session, or this family of it, ends.".to_owned()),
    );
    for (direction, changes) in directions(impact) {
        for (verb, tally) in tallies(changes) {
            for Example { prefix, before, after } in &tally.examples {
                lines.push(format!("  {direction}: {prefix} would be {verb}"));
                lines.extend(before.iter().map(|route| format!("    - {route}")));
                lines.extend(after.iter().map(|route| format!("    + {route}")));
            }
        }
    }
    lines.extend(impact.inbound_is_estimate.then(|| format!("  {ESTIMATE}")));
    if lines.is_empty() {
        return Ok(());
    }
    writeln!(out, "\nNeighbor {}, {}:\n{}", impact.neighbor, impact.family, lines.join("\n"))
}

fn directions(impact: &Impact) -> [(&'static str, &Changes); 2] {
    [("in", &impact.inbound), ("out", &impact.outbound)]
}

fn tallies(changes: &Changes) -> [(&'static str, &Tally); 3] {
    [("accepted", &changes.accepted), ("dropped", &changes.dropped), ("changed", &changes.changed)]
}
