//! `show route`.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::net::IpAddr;

use bgp_wire::{Family, VrfName};
use config::syntax::Phrase;
use ipc::rib::{Query, Reply};
use ipnet::IpNet;
use oper::route::{Protocol, RibEntry, RibPath, RibSummary};
use serde_json::json;

use super::time::age;
use super::{
    NOT_IN_TABLE, Output, family, lookup, or_blank, paged, unexpected_reply, vrf, write_obstacle,
    write_obstacles,
};
use crate::error::Result;
use crate::router::Router;

const LEGEND: &str = "Codes: C - connected, S - static, B - BGP, L - local, K - kernel
       * - candidate default, (!) - backup path";
const NO_MATCH: &str = "% No matching routes found";

pub fn table(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let family = family(phrase);
    vrf::for_each(router, phrase, out, |router, vrf, out| {
        write_table(family, entries(router, vrf, |after| Query::Routes { family, after }), out)
    })
}

pub fn of_protocol(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let family = family(phrase);
    let query = |after| match phrase.has("bgp") {
        true => Query::Routes { family, after },
        false => Query::LocalRoutes { family, after },
    };
    vrf::for_each(router, phrase, out, |router, vrf, mut out| {
        let mut entries = entries(router, vrf, query)
            .filter(|entry| entry.as_ref().map_or(true, |it| phrase.has(source(it.protocol).1)))
            .peekable();
        if out.json {
            return out.json_routes(&json!({ "family": family }), entries);
        }
        writeln!(out.sink, "{}", or_blank(entries.peek().is_none().then_some(NO_MATCH)))?;
        write_entries(entries, out.sink)
    })
}

fn entries(
    router: &mut Router,
    vrf: VrfName,
    query: impl Fn(Option<IpNet>) -> Query,
) -> impl Iterator<Item = Result<RibEntry>> {
    let fetch = move |after| match router.ask_rib(vrf, query(after))? {
        Reply::Routes(page) => Ok(page),
        _ => Err(unexpected_reply()),
    };
    paged(fetch, |entry| entry.prefix)
}

pub fn route(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let lookup = lookup(phrase)?;
    vrf::for_each(router, phrase, out, |router, vrf, mut out| {
        let Reply::Route(entry) = router.ask_rib(vrf, Query::Route(lookup))? else {
            return Err(unexpected_reply());
        };
        out.answer(&json!({ "route": entry }), |_, out| match &entry {
            Some(entry) => write_detail(entry, out),
            None => writeln!(out, "{NOT_IN_TABLE}"),
        })
    })
}

pub fn summary(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    vrf::for_each(router, phrase, out, |router, vrf, mut out| {
        match router.ask_rib(vrf, Query::Summary(family(phrase)))? {
            Reply::Summary(summary) => out.answer(&summary, write_summary),
            _ => Err(unexpected_reply()),
        }
    })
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
    write_entries(entries, out.sink)
}

fn write_entries(entries: impl Iterator<Item = Result<RibEntry>>, out: &mut dyn Write) -> Result {
    let mut obstacles = BTreeSet::new();
    for entry in entries {
        let entry = entry?;
        obstacles.extend(entry.not_programmed);
        write_entry(&entry, out)?;
    }
    Ok(write_obstacles(obstacles, "routes", out)?)
}

/// XR spells an IPv6 route's IPv4 next hop as a mapped address.
fn spelled(next_hop: IpAddr, entry: &RibEntry) -> IpAddr {
    match (next_hop, entry.prefix) {
        (IpAddr::V4(address), IpNet::V6(_)) => address.to_ipv6_mapped().into(),
        _ => next_hop,
    }
}

/// IPv6 prefixes are long, so XR gives their paths lines of their own.
fn write_entry(entry: &RibEntry, out: &mut dyn Write) -> io::Result<()> {
    let star = if is_default(entry) { '*' } else { ' ' };
    let head = format!("{}{star}   {}", source(entry.protocol).0, entry.prefix);
    let (age, wraps) = (age(entry.age_seconds), entry.prefix.addr().is_ipv6());
    let gap = if wraps { "\n      " } else { " " };
    write!(out, "{head}")?;
    for (index, RibPath { next_hop, interface, vrf, backup, .. }) in entry.paths.iter().enumerate()
    {
        if index > 0 && !(wraps && next_hop.is_some()) {
            write!(out, "\n{:1$}", "", head.len())?;
        }
        let vrf = or_blank(vrf.map(|vrf| format!(" (nexthop in vrf {vrf})")));
        match next_hop.map(|it| spelled(it, entry)) {
            Some(via) => {
                write!(out, "{gap}[{}/{}] via {via}{vrf}, {age}", entry.distance, entry.metric)?
            }
            None => write!(out, " is directly connected,{gap}{age}")?,
        }
        write!(out, "{}", or_blank(interface.as_ref().map(|name| format!(", {name}"))))?;
        write!(out, "{}", or_blank(next_hop.is_none().then_some(vrf)))?;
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
    for RibPath { next_hop, interface, vrf, label, weight, backup } in &entry.paths {
        let next_hop =
            next_hop.map_or("directly connected".to_owned(), |it| spelled(it, entry).to_string());
        let via = or_blank(interface.as_ref().map(|name| format!(", via {name}")));
        let role = or_blank(backup.then_some(", BGP backup path"));
        let weight = or_blank(weight.map(|weight| format!(", Wt is {weight}")));
        writeln!(out, "    {next_hop}{via}{role}")?;
        vrf.iter().try_for_each(|vrf| writeln!(out, "      Nexthop in Vrf: \"{vrf}\""))?;
        writeln!(out, "      Route metric is {metric}{weight}")?;
        label.iter().try_for_each(|it| writeln!(out, "      Label: {:#x} ({it})", it.value()))?;
    }
    write_obstacle("  ", entry.not_programmed, out)
}

pub(super) fn write_summary(summary: &RibSummary, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "Route Source                     Routes     Backup")?;
    let mut row =
        |name: &str, routes: u64, backup: u64| writeln!(out, "{name:32} {routes:<10} {backup}");
    let sources = || summary.sources.iter();
    sources().try_for_each(|it| row(source(it.protocol).1, it.routes, it.backup))?;
    row("Total", sources().map(|it| it.routes).sum(), sources().map(|it| it.backup).sum())?;
    write_obstacle("\n", summary.not_programmed, out)
}
