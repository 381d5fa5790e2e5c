//! `show route`.

use std::io::{self, Write};

use bgp_wire::Family;
use config::syntax::Phrase;
use ipc::rib::{Query, Reply};
use oper::route::{Protocol, RibEntry, RibPath, RibSummary};
use serde_json::json;

use super::time::age;
use super::{NOT_IN_TABLE, Output, family, lookup, or_blank, paged, unexpected_reply};
use crate::error::Result;
use crate::router::Router;

const LEGEND: &str = "Codes: C - connected, S - static, B - BGP, L - local, K - kernel
       * - candidate default, (!) - backup path";
const NO_MATCH: &str = "% No matching routes found";

pub fn table(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let family = family(phrase);
    let fetch = |after| match router.ask_rib(Query::Routes { family, after })? {
        Reply::Routes(page) => Ok(page),
        _ => Err(unexpected_reply()),
    };
    write_table(family, paged(fetch, |entry| entry.prefix), out)
}

pub fn of_protocol(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let family = family(phrase);
    let query = |after| match phrase.has("bgp") {
        true => Query::Routes { family, after },
        false => Query::LocalRoutes { family, after },
    };
    let fetch = |after| match router.ask_rib(query(after))? {
        Reply::Routes(page) => Ok(page),
        _ => Err(unexpected_reply()),
    };
    let mut entries = paged(fetch, |entry| entry.prefix)
        .filter(|entry| entry.as_ref().map_or(true, |it| phrase.has(source(it.protocol).1)))
        .peekable();
    if out.json {
        return out.json_routes(&json!({ "family": family }), entries);
    }
    writeln!(out.sink, "{}", or_blank(entries.peek().is_none().then_some(NO_MATCH)))?;
    entries.try_for_each(|entry| Ok(write_entry(&entry?, out.sink)?))
}

pub fn route(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let Reply::Route(entry) = router.ask_rib(Query::Route(lookup(phrase)?))? else {
        return Err(unexpected_reply());
    };
    out.answer(&json!({ "route": entry }), |_, out| match &entry {
        Some(entry) => write_detail(entry, out),
        None => writeln!(out, "{NOT_IN_TABLE}"),
    })
}

pub fn summary(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    match router.ask_rib(Query::Summary(family(phrase)))? {
        Reply::Summary(summary) => out.answer(&summary, write_summary),
        _ => Err(unexpected_reply()),
    }
}

/// A source's code and name.
fn source(protocol: Protocol) -> (char, &'static str) {
    match protocol {
        Protocol::Local => ('L', "local"),
        Protocol::Connected => ('C', "connected"),
        Protocol::Kernel => ('K', "kernel"),
        Protocol::Static => ('S', "static"),
        Protocol::Bgp => ('B', "bgp"),
    }
}

fn is_default(entry: &RibEntry) -> bool {
    entry.prefix.prefix_len() == 0
}

pub(super) fn write_table(
    family: Family,
    entries: impl Iterator<Item = Result<RibEntry>>,
    mut out: Output<'_>,
) -> Result {
    if out.json {
        return out.json_routes(&json!({ "family": family }), entries);
    }
    let mut entries = entries.peekable();
    entries.next_if(Result::is_err).transpose()?;
    // The default route, if there is one, sorts first.
    let default = entries.peek().and_then(|first| first.as_ref().ok()).filter(|it| is_default(it));
    let gateway = default.map_or("not set".to_owned(), |entry| {
        let network = entry.prefix.addr();
        let next_hop = entry.paths.first().and_then(|path| path.next_hop);
        format!("{} to network {network}", next_hop.unwrap_or(network))
    });
    writeln!(out.sink, "{LEGEND}\n\nGateway of last resort is {gateway}\n")?;
    entries.try_for_each(|entry| Ok(write_entry(&entry?, out.sink)?))
}

/// IPv6 prefixes are long, so XR gives their paths lines of their own.
fn write_entry(entry: &RibEntry, out: &mut dyn Write) -> io::Result<()> {
    let star = if is_default(entry) { '*' } else { ' ' };
    let head = format!("{}{star}   {}", source(entry.protocol).0, entry.prefix);
    let (age, wraps) = (age(entry.age_seconds), entry.prefix.addr().is_ipv6());
    let gap = if wraps { "\n      " } else { " " };
    write!(out, "{head}")?;
    for (index, RibPath { next_hop, interface, backup, .. }) in entry.paths.iter().enumerate() {
        if index > 0 && !(wraps && next_hop.is_some()) {
            write!(out, "\n{:1$}", "", head.len())?;
        }
        match next_hop {
            Some(via) => {
                write!(out, "{gap}[{}/{}] via {via}, {age}", entry.distance, entry.metric)?
            }
            None => write!(out, " is directly connected,{gap}{age}")?,
        }
        write!(out, "{}", or_blank(interface.as_ref().map(|name| format!(", {name}"))))?;
        write!(out, "{}", or_blank(backup.then_some(" (!)")))?;
    }
    writeln!(out)
}

pub(super) fn write_detail(entry: &RibEntry, out: &mut dyn Write) -> io::Result<()> {
    let RibEntry { prefix, protocol, distance, metric, .. } = entry;
    let note = match protocol {
        Protocol::Local | Protocol::Connected => " (connected)",
        _ if is_default(entry) => ", candidate default path",
        _ => "",
    };
    writeln!(out, "Routing entry for {prefix}")?;
    let name = source(*protocol).1;
    writeln!(out, "  Known via \"{name}\", distance {distance}, metric {metric}{note}")?;
    writeln!(out, "  Installed for {}\n  Routing Descriptor Blocks", age(entry.age_seconds))?;
    for RibPath { next_hop, interface, weight, backup } in &entry.paths {
        let next_hop = next_hop.map_or("directly connected".to_owned(), |it| it.to_string());
        let via = or_blank(interface.as_ref().map(|name| format!(", via {name}")));
        let role = or_blank(backup.then_some(", BGP backup path"));
        let weight = or_blank(weight.map(|weight| format!(", Wt is {weight}")));
        writeln!(out, "    {next_hop}{via}{role}\n      Route metric is {metric}{weight}")?;
    }
    Ok(())
}

pub(super) fn write_summary(summary: &RibSummary, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "Route Source                     Routes     Backup")?;
    let mut row =
        |name: &str, routes: u64, backup: u64| writeln!(out, "{name:32} {routes:<10} {backup}");
    let sources = || summary.sources.iter();
    sources().try_for_each(|it| row(source(it.protocol).1, it.routes, it.backup))?;
    row("Total", sources().map(|it| it.routes).sum(), sources().map(|it| it.backup).sum())
}
