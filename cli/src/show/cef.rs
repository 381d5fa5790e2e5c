//! `show cef`: the kernel's forwarding table, as it is and not as it should be.

use std::cmp::Reverse;
use std::io::{self, Write};

use bgp_wire::{Family, VrfName};
use config::syntax::Phrase;
use ipc::fib::{Answer, Query};
use ipnet::IpNet;
use oper::kernel::{FibAction, FibEntry, FibPath, FibSummary};
use oper::route::{Lookup, Page};
use serde_json::json;

use super::{NOT_IN_TABLE, Output, family, joined, lookup, or_blank, unexpected_reply, vrf};
use crate::error::Result;
use crate::router::Router;

pub fn table(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let family = family(phrase);
    let width = if family == Family::Ipv4Unicast { 19 } else { 39 };
    vrf::programmed(router, phrase)?;
    vrf::for_each(router, phrase, out, |router, vrf, mut out| {
        let mut entries = entries(router, vrf, family, None)?;
        if out.json {
            return out.json_routes(&json!({ "family": family }), entries);
        }
        writeln!(out.sink, "\n{:width$} {:width$} Interface", "Prefix", "Next Hop")?;
        writeln!(out.sink, "{0} {0} {1}", "-".repeat(width), "-".repeat(18))?;
        entries.try_for_each(|entry| Ok(write_entry(&entry?, width, out.sink)?))
    })
}

pub fn route(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let (wanted, exact) = match lookup(phrase)? {
        Lookup::Exact(prefix) => (prefix, true),
        Lookup::LongestMatch(address) => (address.into(), false),
    };
    vrf::programmed(router, phrase)?;
    vrf::for_each(router, phrase, out, |router, vrf, mut out| {
        let covering: Result<Vec<_>> =
            entries(router, vrf, Family::of(wanted), Some(wanted))?.collect();
        let fitting = covering?.into_iter().filter(|it| !exact || it.prefix == wanted);
        let best = fitting.min_by_key(|it| (Reverse(it.prefix.prefix_len()), it.metric));
        out.answer(&json!({ "route": best }), |_, out| match &best {
            Some(entry) => write_detail(entry, out),
            None => writeln!(out, "{NOT_IN_TABLE}"),
        })
    })
}

pub fn summary(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let mut agent = router.fib_agent()?;
    vrf::for_each(router, phrase, out, |_, vrf, mut out| {
        match agent.ask(Query::Summary(vrf, family(phrase)))? {
            Answer::Summary(summary) => out.answer(&summary, write_summary),
            _ => Err(unexpected_reply()),
        }
    })
}

fn write_summary(summary: &FibSummary, out: &mut dyn Write) -> io::Result<()> {
    let FibSummary { routes, next_hop_objects, .. } = summary;
    writeln!(
        out,
        "{routes} routes installed\n{next_hop_objects} next-hop objects, of both families"
    )?;
    writeln!(out, "{} local labels, of all VRFs", summary.labels)?;
    writeln!(out, "Kernel operations since the FIB agent started, of both families:")?;
    writeln!(out, "  {} on routes", summary.route_operations)?;
    writeln!(out, "  {} on next hops", summary.next_hop_operations)?;
    writeln!(out, "  {} refused", summary.refused_operations)
}

/// Fetched a page at a time, as they are read.
fn entries(
    router: &mut Router,
    vrf: VrfName,
    family: Family,
    covering: Option<IpNet>,
) -> Result<impl Iterator<Item = Result<FibEntry>>> {
    let mut agent = router.fib_agent()?;
    let mut next = Some(Query::Routes { vrf, family, covering });
    let pages = std::iter::from_fn(move || {
        Some(match agent.ask(next.take()?) {
            Ok(Answer::Routes(Page { items, more })) => {
                next = more.then_some(Query::MoreRoutes);
                items.into_iter().map(Ok).collect()
            }
            other => vec![other.and(Err(unexpected_reply()))],
        })
    });
    Ok(pages.flatten())
}

fn action_name(action: FibAction) -> &'static str {
    match action {
        FibAction::Forward => "attached",
        FibAction::Receive => "receive",
        FibAction::Broadcast => "broadcast",
        FibAction::Drop => "drop",
        FibAction::Lookup => "lookup in vrf default",
    }
}

fn write_entry(entry: &FibEntry, width: usize, out: &mut dyn Write) -> io::Result<()> {
    let (mut prefix, action) = (entry.prefix.to_string(), action_name(entry.action));
    if entry.paths.is_empty() {
        let action = if entry.action == FibAction::Forward { "unknown" } else { action };
        return writeln!(out, "{prefix:width$} {action}");
    }
    for FibPath { next_hop, interface, backup, .. } in &entry.paths {
        let next_hop = next_hop.map_or(action.to_owned(), |it| IpNet::from(it).to_string());
        let role = or_blank(backup.then_some(" (!)"));
        writeln!(out, "{prefix:width$} {next_hop:width$} {}{role}", interface.escape_debug())?;
        prefix.clear();
    }
    Ok(())
}

fn write_detail(entry: &FibEntry, out: &mut dyn Write) -> io::Result<()> {
    let FibEntry { prefix, action, source, metric, paths } = entry;
    let is_attached = paths.iter().any(|path| path.next_hop.is_none());
    let note = (*action != FibAction::Forward || is_attached).then(|| action_name(*action));
    writeln!(out, "{prefix}{}", or_blank(note.map(|note| format!(", {note}"))))?;
    writeln!(out, " Prefix Len {}, source {source}, metric {metric}", prefix.prefix_len())?;
    let is_weighted = paths.iter().any(|it| !it.backup && it.weight != paths[0].weight);
    paths.iter().try_for_each(|FibPath { next_hop, interface, labels, weight, backup }| {
        let next_hop = or_blank(next_hop.map(|it| format!("{}, ", IpNet::from(it))));
        let weight = or_blank(is_weighted.then(|| format!(", weight {weight}")));
        let role = if *backup { ", backup" } else { &weight };
        writeln!(out, "   via {next_hop}{}{role}", interface.escape_debug())?;
        match &labels[..] {
            [] => Ok(()),
            labels => writeln!(out, "     labels imposed {{{}}}", joined(labels, " ")),
        }
    })
}
