//! `show bgp nsr`, `show bgp sessions`, `show bgp summary nsr` and `show tcp nsr brief`.

use std::io::{self, Write};
use std::net::IpAddr;

use bgp_wire::{Asn, VrfName};
use config::syntax::Phrase;
use ipc::speaker::{Query, Reply};
use jiff::Timestamp;
use oper::bgp::{Neighbor, SessionState};
use oper::nsr::{NsrState, NsrStatus, TcpStream};
use serde::Serialize;
use serde_json::json;

use super::bgp::neighbor;
use super::bgp::scope::{Scope, all_neighbors};
use super::{Output, unexpected_reply};
use crate::error::{Error, Result};
use crate::router::Router;

#[derive(Serialize)]
struct SessionRow {
    vrf: VrfName,
    address: IpAddr,
    /// The address, or the interface of an unnumbered neighbour.
    name: String,
    remote_as: Asn,
    #[serde(skip)]
    as_format: bgp_wire::AsFormat,
    state: SessionState,
    input_queue_bytes: u64,
    output_queue_bytes: u64,
    /// `None` while there is no session to protect.
    nsr_state: Option<NsrState>,
}

pub fn nsr(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    out.answer(&status(router)?, |status, out| {
        write_state(status, out)?;
        write_statistics(status, out)?;
        write_events(status, out)
    })
}

pub fn sessions(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    let state = status(router)?.state;
    let rows = session_rows(all_neighbors(router)?, state);
    out.answer(&json!({ "sessions": rows }), |_, out| write_sessions(&rows, out))
}

pub fn summary(router: &mut Router, scope: Scope, _: &Phrase, mut out: Output<'_>) -> Result {
    let status = status(router)?;
    let rows =
        session_rows(neighbor::fetch(router, scope, None, Some(scope.family()))?, status.state);
    out.answer(&json!({ "nsr": status, "sessions": rows }), |_, out| {
        write_state(&status, out)?;
        writeln!(out)?;
        write_sessions(&rows, out)
    })
}

pub fn tcp(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    let state = status(router)?.state;
    let Reply::Streams(streams) = router.ask_speaker(Query::Streams)? else {
        return Err(unexpected_reply());
    };
    out.answer(&json!({ "nsr_state": state, "connections": streams }), |_, out| {
        write_streams(&streams, state, out)
    })
}

fn status(router: &mut Router) -> Result<NsrStatus> {
    let active = router.roles()?.active_node().ok_or_else(|| Error::failed("no RP is active"))?;
    router.nsr_status(active)?.ok_or_else(|| Error::failed("bgp does not answer on the active RP"))
}

fn session_rows(neighbors: Vec<Neighbor>, nsr: NsrState) -> Vec<SessionRow> {
    let row = |it: Neighbor| SessionRow {
        vrf: it.vrf,
        address: it.address,
        name: it.name(),
        as_format: it.as_format,
        remote_as: it.remote_as,
        state: it.state,
        input_queue_bytes: it.session.as_ref().map_or(0, |it| it.input_queue_bytes),
        output_queue_bytes: it.session.as_ref().map_or(0, |it| it.output_queue_bytes),
        nsr_state: it.session.map(|_| nsr),
    };
    neighbors.into_iter().map(row).collect()
}

fn write_state(it: &NsrStatus, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "Non-stop routing is {}", if it.configured { "enabled" } else { "disabled" })?;
    writeln!(out, "Operational state: {}", it.state)?;
    let NsrStatus {
        post_it_sent: sent, post_it_acknowledged: held, post_it_applied: applied, ..
    } = it;
    writeln!(out, "Post-it sent {sent}, acknowledged {held}, applied {applied}")?;
    writeln!(out, "Standby lag {} us, for {} connections", it.lag_us, it.connections)
}

fn write_statistics(status: &NsrStatus, out: &mut dyn Write) -> io::Result<()> {
    let it = status.statistics;
    writeln!(out, "\nSince this speaker became active:")?;
    writeln!(
        out,
        "  Post-it delay {} us on average, {} us at most",
        it.post_it_delay_mean_us, it.post_it_delay_max_us
    )?;
    writeln!(out, "  Journal {} bytes, snapshots {}", it.journal_bytes, it.snapshots)?;
    writeln!(out, "  Standbys lost {}, audit failures {}", it.standbys_lost, it.audit_failures)
}

/// The alarms that stand, and the history of switchovers.
pub(super) fn write_events(status: &NsrStatus, out: &mut dyn Write) -> io::Result<()> {
    for alarm in &status.alarms {
        writeln!(out, "\nAlarm since {}: {}", date(alarm.raised_unix_ms), alarm.reason)?;
    }
    writeln!(out, "\nEpoch  Became active  When                       Took  Connections  Cause")?;
    status.switchovers.iter().try_for_each(|it| {
        write!(out, "{:5}  {:13}  {} ", it.epoch, it.to.location(), date(it.unix_ms))?;
        writeln!(out, "{:5}ms  {:11}  {}", it.duration_ms, it.connections, it.cause)
    })
}

fn date(unix_ms: u64) -> String {
    let time = Timestamp::from_millisecond(unix_ms as i64).unwrap_or_default();
    time.strftime("%a %b %e %H:%M:%S%.3f").to_string()
}

fn write_sessions(rows: &[SessionRow], out: &mut dyn Write) -> io::Result<()> {
    writeln!(
        out,
        "Neighbor        VRF                   Spk    AS   InQ  OutQ  NBRState     NSRState"
    )?;
    rows.iter().try_for_each(|it| {
        let nsr_state = it.nsr_state.map_or("None".to_owned(), |state| state.to_string());
        write!(
            out,
            "{:15} {:21} {:3} {:>5} ",
            it.name,
            it.vrf,
            0,
            it.as_format.spell(it.remote_as)
        )?;
        writeln!(
            out,
            "{:5} {:5}  {:12} {nsr_state}",
            it.input_queue_bytes, it.output_queue_bytes, it.state
        )
    })
}

fn write_streams(streams: &[TcpStream], state: NsrState, out: &mut dyn Write) -> io::Result<()> {
    let protection = if state == NsrState::Ready { "Up" } else { "Down" };
    writeln!(
        out,
        "     PCB  Local Address          Foreign Address        NSR       Received       Written"
    )?;
    streams.iter().try_for_each(|TcpStream { id, local, remote, received, written, .. }| {
        writeln!(out, "{id:8}  {local:22} {remote:22} {protection:4} {received:13} {written:13}")
    })
}
