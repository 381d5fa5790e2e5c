//! `show bgp` and `show bgp summary`.

use std::io::{self, Write};

use bgp_wire::{AsFormat, Family, Origin};
use config::syntax::Phrase;
use ipc::speaker::{Query, Reply};
use oper::bgp::{IdleReason, Neighbor, Path, PathKind, Route, SessionState, TableInfo};
use serde::Serialize;

use super::time::age;
use super::{Output, bgp_neighbor, family, or_blank, unexpected_reply};
use crate::error::Result;
use crate::router::Router;

const LEGEND: &str = "\
Status codes: s suppressed, d damped, h history, * valid, > best
              i - internal
Origin codes: i - IGP, e - EGP, ? - incomplete";

/// The columns of a table of paths, between the network and the AS path.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub titles: &'static str,
    pub columns: fn(&Path) -> String,
    /// One more line of the legend, and the letter that it explains, which starts each row.
    pub legend: &'static str,
    pub code: fn(&Path) -> &'static str,
}

pub(super) const ROUTES: Layout = Layout {
    titles: "Next Hop            Metric LocPrf Weight",
    columns: |path| {
        let (med, local_pref) = (or_blank(path.med), or_blank(path.local_pref));
        format!("{:15} {med:>10} {local_pref:>6} {:6}", path.next_hop, path.weight)
    },
    legend: "",
    code: |_| "",
};

#[derive(Serialize)]
pub(super) struct Summary {
    #[serde(flatten)]
    pub table: TableInfo,
    pub neighbors: Vec<Neighbor>,
}

pub fn summary(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let table = table_info(router, family(phrase))?;
    let neighbors = bgp_neighbor::fetch(router, None, Some(table.family))?;
    out.answer(&Summary { table, neighbors }, write_summary)
}

pub(super) fn table_info(router: &mut Router, family: Family) -> Result<TableInfo> {
    match router.ask_speaker(Query::Table(family))? {
        Reply::Table(info) => Ok(info),
        _ => Err(unexpected_reply()),
    }
}

pub(super) fn write_head(info: &TableInfo, out: &mut dyn Write) -> io::Result<()> {
    let local_as = info.as_format.spell(info.local_as);
    writeln!(out, "BGP router identifier {}, local AS number {local_as}", info.router_id)?;
    writeln!(out, "Non-stop routing is {}", if info.nsr_enabled { "enabled" } else { "disabled" })?;
    writeln!(out, "BGP main routing table version {}\n", info.table_version)
}

pub(super) fn write_table(
    info: &TableInfo,
    layout: Layout,
    routes: impl Iterator<Item = Result<Route>>,
    mut out: Output<'_>,
) -> Result {
    if out.json {
        return out.json_routes(info, routes);
    }
    write_head(info, out.sink)?;
    let (Layout { legend, titles, .. }, indent) = (layout, layout.legend.len().min(1));
    writeln!(out.sink, "{LEGEND}{legend}\n{:indent$}   Network            {titles} Path", "")?;
    let (mut prefixes, mut paths) = (0, 0);
    for route in routes {
        let route = route?;
        write_route(&route, layout, info.as_format, out.sink)?;
        prefixes += 1;
        paths += route.paths.len();
    }
    Ok(writeln!(out.sink, "\nProcessed {prefixes} prefixes, {paths} paths")?)
}

fn write_route(
    route: &Route,
    layout: Layout,
    as_format: AsFormat,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut network = route.prefix.to_string();
    for path in &route.paths {
        let (columns, as_path) = ((layout.columns)(path), as_format.spell(&path.as_path));
        write!(out, "{}{}{network:18} {columns} {as_path}", (layout.code)(path), status(path))?;
        let origin = origin_code(path.origin);
        writeln!(out, "{}{origin}", if path.as_path.is_empty() { "" } else { " " })?;
        network.clear();
    }
    Ok(())
}

fn status(path: &Path) -> String {
    let codes = match (path.history, path.is_dampened()) {
        (true, _) => " h",
        (_, true) => "*d",
        _ if !path.valid => "  ",
        _ if path.suppressed => ["s ", "s>"][usize::from(path.best)],
        _ => ["* ", "*>"][usize::from(path.best)],
    };
    format!("{codes}{}", if path.kind == PathKind::Internal { 'i' } else { ' ' })
}

pub(super) fn origin_code(origin: Origin) -> char {
    match origin {
        Origin::Igp => 'i',
        Origin::Egp => 'e',
        Origin::Incomplete => '?',
    }
}

pub(super) fn write_summary(summary: &Summary, out: &mut dyn Write) -> io::Result<()> {
    let Summary { table, neighbors } = summary;
    write_head(table, out)?;
    let families = neighbors.iter().flat_map(|neighbor| &neighbor.families);
    if families.filter(|it| it.family == table.family).any(|it| it.policy_missing) {
        writeln!(out, "An eBGP neighbor marked '!' lacks an inbound or an outbound policy,")?;
        writeln!(out, "so that no route passes in that direction.\n")?;
    }
    write_outages(neighbors, out)?;
    writeln!(
        out,
        "Neighbor        Spk    AS MsgRcvd MsgSent   TblVer  InQ OutQ  Up/Down  St/PfxRcd"
    )?;
    neighbors.iter().try_for_each(|neighbor| write_summary_line(table, neighbor, out))
}

/// Above the table, since programs that read it take nothing but its rows below the head.
fn write_outages(neighbors: &[Neighbor], out: &mut dyn Write) -> io::Result<()> {
    let down: Vec<_> = neighbors.iter().filter_map(|it| Some((it, it.down.as_ref()?))).collect();
    for (it, outage) in &down {
        writeln!(out, "  {} is {} {}", it.name(), it.state, bgp_neighbor::outage(outage))?;
    }
    if down.is_empty() { Ok(()) } else { writeln!(out) }
}

fn write_summary_line(table: &TableInfo, it: &Neighbor, out: &mut dyn Write) -> io::Result<()> {
    let Some(family) = it.families.iter().find(|family| family.family == table.family) else {
        return Ok(());
    };
    let version = if family.negotiated && family.up_to_date { table.table_version } else { 0 };
    let queues = it.session.as_ref().map(|it| (it.input_queue_bytes, it.output_queue_bytes));
    let (in_queue, out_queue) = queues.unwrap_or_default();
    let state = match (it.state, it.idle_reason) {
        (SessionState::Established, _) if family.negotiated => {
            format!("{:10}", family.prefixes_accepted)
        }
        (SessionState::Established, _) => "(NoNeg)".to_owned(),
        (_, Some(IdleReason::Shutdown)) => "Idle (Admin)".to_owned(),
        (_, Some(IdleReason::PrefixLimit)) => "Idle (PfxCt)".to_owned(),
        (_, Some(IdleReason::OutOfMemory)) => "Idle (OOM)".to_owned(),
        (state, _) => state.to_string(),
    };
    write!(
        out,
        "{:17} 0 {:>5} {:7} {:7} ",
        it.name(),
        it.as_format.spell(it.remote_as),
        it.received.total,
        it.sent.total
    )?;
    let (up_down, mark) =
        (age(it.up_down_seconds.unwrap_or(0)), family.policy_missing.then_some('!'));
    writeln!(out, "{version:8} {in_queue:4} {out_queue:4} {up_down:>8} {state}{}", or_blank(mark))
}
