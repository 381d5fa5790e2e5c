//! `show bgp summary`, and the head that it shares with `show bgp`.

use std::io::{self, Write};

use config::syntax::Phrase;
use ipc::speaker::{Query, Reply};
use oper::bgp::{IdleReason, Neighbor, SessionState, TableInfo};
use serde::Serialize;

use super::neighbor;
use super::scope::Scope;
use crate::error::Result;
use crate::router::Router;
use crate::show::time::age;
use crate::show::{Output, or_blank, unexpected_reply};

#[derive(Serialize)]
pub(in crate::show) struct Summary {
    #[serde(flatten)]
    pub table: TableInfo,
    pub neighbors: Vec<Neighbor>,
}

pub fn summary(router: &mut Router, scope: Scope, _: &Phrase, mut out: Output<'_>) -> Result {
    let table = table_info(router, scope)?;
    let neighbors = neighbor::fetch(router, scope, None, Some(table.family))?;
    out.answer(&Summary { table, neighbors }, write_summary)
}

pub(in crate::show) fn table_info(router: &mut Router, scope: Scope) -> Result<TableInfo> {
    match scope.ask(router, Query::Table(scope.family()))? {
        Reply::Table(info) => Ok(info),
        _ => Err(unexpected_reply()),
    }
}

pub(in crate::show) fn write_head(info: &TableInfo, out: &mut dyn Write) -> io::Result<()> {
    if !info.vrf.is_default() {
        writeln!(out, "BGP VRF {}, state: Active", info.vrf)?;
        info.rd.iter().try_for_each(|rd| writeln!(out, "BGP Route Distinguisher: {rd}"))?;
    }
    let local_as = info.as_format.spell(info.local_as);
    writeln!(out, "BGP router identifier {}, local AS number {local_as}", info.router_id)?;
    writeln!(out, "Non-stop routing is {}", if info.nsr_enabled { "enabled" } else { "disabled" })?;
    writeln!(out, "BGP main routing table version {}\n", info.table_version)
}

pub(in crate::show) fn write_summary(summary: &Summary, out: &mut dyn Write) -> io::Result<()> {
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
        writeln!(out, "  {} is {} {}", it.name(), it.state, neighbor::outage(outage))?;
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
