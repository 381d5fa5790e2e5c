//! `show bfd`.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use config::syntax::Phrase;
use ipc::bfd::{Bfd, Reply, Request};
use oper::bfd::{Discards, End, NeighborBfd, Owner, Priority, Report, Session, State};
use oper::process::ProcessName;
use serde::Serialize;
use serde_json::json;

use super::time::age;
use super::{Output, joined, named_family, unexpected_reply};
use crate::error::{Error, Result};
use crate::link::{Heard, Link};
use crate::router::Router;

const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Serialize)]
struct Summary {
    up: usize,
    down: usize,
    total: usize,
    packets_per_second: u64,
    priority: Option<Priority>,
}

pub fn sessions(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let mut sessions = fetch(router)?.sessions;
    let is_ipv4 = named_family(phrase).map(|family| family == bgp_wire::Family::Ipv4Unicast);
    sessions.retain(|it| {
        is_ipv4.is_none_or(|is_ipv4| is_ipv4 == it.destination.is_ipv4())
            && phrase.address("address").is_none_or(|address| address == it.destination)
    });
    out.answer(&json!({ "sessions": sessions }), |_, out| match phrase.has("detail") {
        true => sessions.iter().try_for_each(|session| write_detail(session, out)),
        false => write_table(&sessions, out),
    })
}

pub fn summary(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    let Report { sessions, priority, .. } = fetch(router)?;
    let up = sessions.iter().filter(|it| it.state == State::Up).count();
    let rate: f64 = sessions.iter().map(|it| 1e6 / it.tx_interval_us as f64).sum();
    let (total, packets_per_second) = (sessions.len(), rate.round() as u64);
    let summary = Summary { up, down: total - up, total, packets_per_second, priority };
    out.answer(&summary, |_, out| {
        writeln!(out, "Sessions: {total} total, {up} up, {} down", total - up)?;
        writeln!(out, "Packets sent: about {packets_per_second} a second")?;
        let priority = match priority {
            Some(Priority::RealTime) => "runs with real-time priority",
            Some(Priority::Raised) => "runs with raised priority",
            Some(Priority::Normal) => "runs with normal priority",
            None => "is not running, since nothing needs it",
        };
        writeln!(out, "The process {priority}")
    })
}

pub fn counters(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    let Report { sessions, discards, .. } = fetch(router)?;
    out.answer(&json!({ "sessions": sessions, "discards": discards }), |_, out| {
        let row = |place: &str, peer: &str, [received, sent, errors]: [String; 3]| {
            format!("{place:19} {peer:25} {received:>10} {sent:>10} {errors:>10}")
        };
        let titles = ["Recv", "Xmit", "Xmit fail"].map(str::to_owned);
        writeln!(out, "{}", row("Interface", "Dest Addr", titles))?;
        for it in &sessions {
            let counts = [it.packets_received, it.packets_sent, it.send_errors];
            let counts = counts.map(|count| count.to_string());
            writeln!(out, "{}", row(&place(it), &it.destination.to_string(), counts))?;
        }
        let Discards { malformed, authenticated, bad_ttl, no_session } = discards;
        write!(out, "\nDiscarded: {malformed} malformed, {authenticated} with authentication, ")?;
        writeln!(out, "{bad_ttl} with a bad TTL, {no_session} for no session")
    })
}

fn fetch(router: &mut Router) -> Result<Report> {
    let active = router.roles()?.active_node().ok_or_else(|| Error::failed("no RP is active"))?;
    let home = ipc::bfd::home(&router.site, active);
    if router.processes(home)?.is_some_and(|all| all.iter().all(|it| it.name != ProcessName::Bfd)) {
        return Ok(Report::default());
    }
    match Link::<Bfd>::open(&router.site, home)?.ask(&Request::Show, Instant::now() + PATIENCE) {
        Heard::Reply(Reply::Report(report)) => Ok(report),
        Heard::Reply(_) => Err(unexpected_reply()),
        _ => Err(Error::failed(format!("bfd on {} does not answer", home.location()))),
    }
}

/// Its interface or, with several hops, its source.
fn place(session: &Session) -> String {
    session.interface.clone().unwrap_or_else(|| session.source.to_string())
}

fn time(microseconds: u64) -> String {
    match microseconds {
        _ if microseconds.is_multiple_of(1_000_000) => format!("{}s", microseconds / 1_000_000),
        _ => format!("{}ms", microseconds as f64 / 1000.0),
    }
}

/// `300ms(100ms*3)`.
fn detection(session: &Session) -> String {
    let Some((total, remote)) = session.detection_time_us.zip(session.remote) else {
        return "0s".to_owned();
    };
    let interval = total / u64::from(remote.multiplier.max(1));
    format!("{}({}*{})", time(total), time(interval), remote.multiplier)
}

fn write_table(sessions: &[Session], out: &mut dyn Write) -> io::Result<()> {
    let mut row = |[place, peer, detection, state]: [&str; 4]| {
        writeln!(out, "{place:19} {peer:25} {detection:24} {state}")
    };
    row(["Interface", "Dest Addr", "Local det time(int*mult)", "State"])?;
    row([19, 25, 24, 10].map(|width| "-".repeat(width)).each_ref().map(String::as_str))?;
    sessions.iter().try_for_each(|it| {
        row([&place(it), &it.destination.to_string(), &detection(it), &it.state.to_string()])
    })
}

fn write_detail(it: &Session, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "I/f: {}", it.interface.as_deref().unwrap_or("none (multihop)"))?;
    writeln!(out, "Dest: {}\nSrc: {}\nVRF: {}", it.destination, it.source, it.vrf)?;
    let (state, age) = (it.state, age(it.state_seconds));
    writeln!(out, " State: {state} for {age}, number of times UP: {}", it.times_up)?;
    it.remote.iter().try_for_each(|remote| write_end("Received", remote, out))?;
    write_end("Transmitted", &it.local, out)?;
    writeln!(out, "Timer Values:")?;
    writeln!(out, " Local negotiated async tx interval: {}", time(it.tx_interval_us))?;
    writeln!(out, " Async detection time: {}", detection(it))?;
    let names = it.owners.iter().map(|owner| match owner {
        Owner::Bgp => "bgp",
        Owner::Static => "static",
    });
    writeln!(out, "Session owners: {}\n", joined(&names.collect::<Vec<_>>(), ", "))
}

fn write_end(way: &str, it: &End, out: &mut dyn Write) -> io::Result<()> {
    let [tx, rx] = [it.desired_tx_us, it.required_rx_us].map(|it| time(it.into()));
    writeln!(out, "{way} parameters:")?;
    writeln!(out, " Version: 1, desired tx interval: {tx}, required rx interval: {rx}")?;
    writeln!(out, " Multiplier: {}, diag: {}", it.multiplier, it.diagnostic)?;
    let [demand, independent] = [it.demand, it.control_plane_independent].map(u8::from);
    writeln!(
        out,
        " My discr: {}, state {}, D/C: {demand}/{independent}",
        it.discriminator, it.state
    )
}

/// For `show bgp neighbors`.
pub(super) fn write_neighbor_line(it: &NeighborBfd, out: &mut dyn Write) -> io::Result<()> {
    let state = if it.up { "up" } else { "down" };
    let NeighborBfd { interval_ms, multiplier, .. } = it;
    write!(out, "  BFD enabled (session {state}): ")?;
    write!(out, "mininterval: {interval_ms} multiplier: {multiplier}")?;
    let notes = [(it.multihop, ", multihop"), (it.strict, ", strict-mode")];
    notes.iter().filter(|(applies, _)| *applies).try_for_each(|(_, note)| write!(out, "{note}"))?;
    writeln!(out)
}
