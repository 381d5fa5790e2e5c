//! `show bgp bmp` and `show bgp dump`.

use std::io::{self, Write};

use config::syntax::Phrase;
use ipc::speaker::{Reply, Request};
use oper::monitoring::{BmpServer, BmpState, Dump, Monitoring};
use serde_json::json;

use super::time::age;
use super::{Output, or_blank, unexpected_reply};
use crate::error::{Error, Result};
use crate::router::Router;

pub fn bmp_summary(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    let servers = fetch(router)?.servers;
    out.answer(&json!({ "servers": servers }), |_, out| {
        writeln!(out, "ID   Host                 Port     State   Time        NBRs")?;
        servers.iter().try_for_each(|server| write_row(server, out))
    })
}

pub fn bmp_server(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let id: u8 = phrase.number("id").unwrap_or_default();
    let server = fetch(router)?.servers.into_iter().find(|server| server.id == id);
    let absent = || Error::failed(format!("BMP server {id} is not configured, or BGP is not"));
    out.answer(&server.ok_or_else(absent)?, write_server)
}

pub fn dumps(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    let dumps = fetch(router)?.dumps;
    out.answer(&json!({ "dumps": dumps }), |_, out| match dumps.is_empty() {
        true => writeln!(out, "No dump is configured"),
        false => dumps.iter().try_for_each(|dump| write_dump(dump, out)),
    })
}

fn fetch(router: &mut Router) -> Result<Monitoring> {
    match router.tell_speaker(&Request::Monitoring)? {
        Reply::Monitoring(monitoring) => Ok(monitoring),
        _ => Err(unexpected_reply()),
    }
}

fn write_row(it: &BmpServer, out: &mut dyn Write) -> io::Result<()> {
    let state = match it.state {
        BmpState::Shutdown => "SHUT",
        BmpState::Idle => "IDLE",
        BmpState::Connecting => "CONN",
        BmpState::Established => "ESTAB",
    };
    let (host, port, time) = (or_dash(it.host), or_dash(it.port), age(it.seconds_in_state));
    writeln!(out, "{:2}   {host:20} {port:8} {state:7} {time:11} {}", it.id, it.activated_neighbors)
}

fn write_server(it: &BmpServer, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "BMP server {}\nHost {} Port {}", it.id, or_dash(it.host), or_dash(it.port))?;
    it.description.iter().try_for_each(|text| writeln!(out, "Description: {text}"))?;
    match it.state {
        BmpState::Established => writeln!(out, "Connected for {}", age(it.seconds_in_state))?,
        BmpState::Shutdown => writeln!(out, "NOT Connected (shutdown)")?,
        BmpState::Idle | BmpState::Connecting => writeln!(out, "NOT Connected")?,
    }
    it.last_error.iter().try_for_each(|why| writeln!(out, "Last error: {why}"))?;
    writeln!(out, "Connections established: {}", it.connections)?;
    writeln!(out, "BGP neighbors: {}", it.activated_neighbors)?;
    writeln!(out, "Update Source: {}", or_dash(it.update_source.as_ref()))?;
    writeln!(out, "Update Mode : {}", it.modes.join(", "))?;
    let (progress, sent) = (&it.progress, it.progress.messages);
    writeln!(out, "Initial tables sent: {}", if progress.synchronized { "yes" } else { "no" })?;
    let per_peer = sent.peer_up + sent.peer_down + sent.route_monitoring;
    writeln!(out, "\nMessage Stats:")?;
    for (label, count) in [
        ("Total routes pending ", progress.routes_pending as u64),
        ("Total bytes pending  ", it.bytes_pending as u64),
        ("Total bytes sent     ", it.bytes_sent),
        ("Total messages sent  ", sent.initiation + sent.statistics + per_peer),
        ("INITIATION", sent.initiation),
        ("STATS-REPORT", sent.statistics),
        ("PER-PEER messages", per_peer),
        ("PEER-UP", sent.peer_up),
        ("PEER-DOWN", sent.peer_down),
        ("ROUTE-MON", sent.route_monitoring),
    ] {
        writeln!(out, "{label:>21}: {count}")?;
    }
    progress.neighbors.iter().try_for_each(|neighbor| {
        writeln!(out, "\n  Neighbor {}", neighbor.name)?;
        writeln!(out, "Routes reported: {}", neighbor.routes_reported)?;
        writeln!(out, "Routes pending : {}", neighbor.routes_pending)
    })
}

fn write_dump(it: &Dump, out: &mut dyn Write) -> io::Result<()> {
    let (record, keep) = (&it.record, or_blank(it.keep.map(|count| format!(", keeping {count}"))));
    writeln!(out, "Dump of {} to {}, every {} s{keep}", it.kind, it.file, it.interval_seconds)?;
    let last = or_dash(record.last_file.as_ref());
    writeln!(out, "  Files written: {}, last: {last}", record.files_written)?;
    writeln!(out, "  Bytes pending: {}, lost: {}", it.bytes_pending, record.bytes_lost)?;
    record.last_error.iter().try_for_each(|why| writeln!(out, "  Last error: {why}"))
}

fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}
