//! `show bgp rpki`, and the validity of paths in other listings.

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bgp_wire::{Asn, AspaState, Family, OriginState, Vrp};
use config::syntax::Phrase;
use ipc::speaker::{Query, Reply};
use ipnet::IpNet;
use oper::listing::Wanted;
use oper::rpki::{Record, Server, ServerState, Summary};
use serde::Serialize;
use serde_json::json;

use super::table::{Layout, ROUTES};
use crate::error::{Error, Result};
use crate::router::Router;
use crate::show::time::age;
use crate::show::{Output, family, joined, lookup, or_blank, unexpected_reply};

pub(in crate::show) const ORIGIN_VALIDITY: Layout = Layout {
    legend: "\nOrigin-AS validation codes: V valid, I invalid, N not-found, D disabled",
    code: |path| path.origin_validity.map_or("D", |state| ["V", "N", "I"][state as usize]),
    ..ROUTES
};

pub(in crate::show) const ASPA_VALIDITY: Layout = Layout {
    legend: "\nASPA validation codes: V valid, I invalid, U unknown, D disabled",
    code: |path| path.aspa_validity.map_or("D", |state| ["V", "U", "I"][state as usize]),
    ..ROUTES
};

pub(in crate::show) fn wanted(phrase: &Phrase) -> Wanted {
    match phrase.has("aspa") {
        true => Wanted::AspaState(AspaState::ALL.into_iter().find(|it| phrase.has(it.name()))),
        false => Wanted::OriginState(OriginState::ALL.into_iter().find(|it| phrase.has(it.name()))),
    }
}

fn fetch_summary(router: &mut Router) -> Result<Summary> {
    match router.ask_speaker(Query::Rpki)? {
        Reply::Rpki(summary) => Ok(summary),
        _ => Err(unexpected_reply()),
    }
}

pub fn summary(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    out.answer(&fetch_summary(router)?, |Summary { servers, in_use, static_roas, settled }, out| {
        writeln!(out, "RPKI cache-servers configured: {}", servers.len())?;
        writeln!(out, "RPKI routes configured: {static_roas}")?;
        writeln!(out, "RPKI database{}", if *settled { "" } else { " (an update is under way)" })?;
        writeln!(out, "  Total IPv4 net/path: {}/{}", in_use.ipv4_prefixes, in_use.ipv4_roas)?;
        writeln!(out, "  Total IPv6 net/path: {}/{}", in_use.ipv6_prefixes, in_use.ipv6_roas)?;
        writeln!(out, "  Total ASPAs: {}", in_use.aspas)
    })
}

pub fn servers(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let mut servers = fetch_summary(router)?.servers;
    if let Some(address) = phrase.address("address") {
        servers.retain(|it| it.address == address);
        if servers.is_empty() {
            return Err(Error::failed(format!("RPKI server {address} not found")));
        }
    }
    out.answer(&json!({ "servers": servers }), |_, out| match phrase.has("summary") {
        true => write_servers(&servers, out),
        false => servers.iter().try_for_each(|server| write_server(server, out)),
    })
}

fn state(server: &Server) -> &'static str {
    match server.state {
        ServerState::Shutdown => "SHUTDOWN",
        ServerState::Idle => "IDLE",
        ServerState::Connecting => "CONNECTING",
        ServerState::Loading => "LOADING",
        ServerState::Established => "ESTAB",
    }
}

fn write_servers(servers: &[Server], out: &mut dyn Write) -> io::Result<()> {
    let titles =
        "Hostname/Address        Transport       State           Time            ROAs (IPv4/IPv6)";
    writeln!(out, "{titles}")?;
    servers.iter().try_for_each(|it @ Server { address, port, records, .. }| {
        let (state, time) = (state(it), age(it.state_seconds));
        let roas = format!("{}/{}", records.ipv4_roas, records.ipv6_roas);
        writeln!(out, "{address:23} TCP:{port:<11} {state:15} {time:15} {roas}")
    })
}

fn write_server(it: &Server, out: &mut dyn Write) -> io::Result<()> {
    let Server { records, counters, .. } = it;
    let time =
        |seconds: Option<u64>| seconds.map_or("off".to_owned(), |it| format!("{it} seconds"));
    writeln!(out, "RPKI Cache-Server {}", it.address)?;
    writeln!(out, "  Transport: TCP port {}", it.port)?;
    writeln!(out, "  Connect state: {} for {}", state(it), age(it.state_seconds))?;
    writeln!(out, "  Conn attempts: {}", counters.connection_attempts)?;
    writeln!(out, "  Total byte RX: {}", counters.bytes_read)?;
    if let Some(error) = &it.last_error {
        writeln!(out, "  Last error: {error}")?;
    }
    writeln!(out, "RPKI-RTR protocol information")?;
    if let Some(session) = it.session {
        writeln!(out, "  Protocol version: {}", session.version)?;
        writeln!(out, "  Serial number: {}\n  Cache nonce: {:#X}", session.serial, session.id)?;
    }
    let usage = if it.in_use { "in use" } else { "not in use" };
    writeln!(out, "  Preference: {}, {usage}", it.preference)?;
    writeln!(out, "  Refresh  time: {}", time(it.refresh_seconds))?;
    writeln!(out, "  Response time: {}", time(it.response_seconds))?;
    writeln!(out, "  Purge time: {}", time(it.purge_seconds))?;
    writeln!(
        out,
        "  Queries: {} reset, {} serial",
        counters.reset_queries, counters.serial_queries
    )?;
    let expiry = or_blank(it.expires_in_seconds.map(|it| format!(", expiring in {}", age(it))));
    let (ipv4, ipv6) = (records.ipv4_roas, records.ipv6_roas);
    writeln!(out, "  Records: {ipv4} IPv4 ROAs, {ipv6} IPv6 ROAs, {} ASPAs{expiry}", records.aspas)
}

/// A record, and the servers that have it.
type Sourced = (Record, Vec<Option<IpAddr>>);

/// Those in use from `first` to `last`, fetched as they are read.
fn records(
    router: &mut Router,
    first: Record,
    last: Record,
) -> impl Iterator<Item = Result<Sourced>> {
    let mut start = Some(first);
    let pages = std::iter::from_fn(move || {
        Some(match router.ask_speaker(Query::RpkiRecords { first: start.take()?, last }) {
            Ok(Reply::RpkiRecords(page)) => {
                start = page.next;
                page.records.into_iter().map(Ok).collect()
            }
            other => vec![other.and_then(|_| Err(unexpected_reply()))],
        })
    });
    pages.flatten()
}

#[derive(Serialize)]
struct Roa {
    prefix: IpNet,
    max_length: u8,
    origin_as: Asn,
    servers: Vec<String>,
}

pub fn table(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let (first, last) = match (phrase.prefix("prefix"), family(phrase)) {
        (Some(prefix), _) => lookup(phrase).map(|_| (prefix, prefix))?,
        (None, Family::Ipv4Unicast) => (IpNet::default(), IpAddr::from(Ipv4Addr::BROADCAST).into()),
        (None, _) => {
            (IpNet::V6(Default::default()), IpAddr::from(Ipv6Addr::from_bits(u128::MAX)).into())
        }
    };
    let from = Record::Origin(Vrp { prefix: first, origin: Asn(0), max_len: 0 });
    let to = Record::Origin(Vrp { prefix: last, origin: Asn(u32::MAX), max_len: u8::MAX });
    let roas = records(router, from, to).map(|record| {
        let (Record::Origin(vrp), sources) = record? else { return Err(unexpected_reply()) };
        let servers = sources.iter().map(|it| it.map_or("static".to_owned(), |it| it.to_string()));
        let (prefix, servers) = (vrp.prefix, servers.collect());
        Ok(Roa { prefix, max_length: vrp.max_len, origin_as: vrp.origin, servers })
    });
    if out.json {
        return out.json_routes(&json!({ "family": Family::of(first) }), roas);
    }
    writeln!(out.sink, "  Network               Maxlen          Origin-AS         Server")?;
    let mut count = 0;
    for roa in roas {
        let Roa { prefix, max_length, origin_as, servers } = roa?;
        let (prefix, servers) = (prefix.to_string(), servers.join(" "));
        writeln!(out.sink, "  {prefix:21} {max_length:<15} {origin_as:<17} {servers}")?;
        count += 1;
    }
    Ok(writeln!(out.sink, "\nProcessed {count} RPKI entries")?)
}

#[derive(Serialize)]
struct Aspa {
    customer_as: Asn,
    providers: Vec<Asn>,
}

pub fn aspas(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let bound = |limit| Record::Provider {
        customer: Asn(phrase.number("as").unwrap_or(limit)),
        provider: Asn(limit),
    };
    let mut aspas = Vec::<Aspa>::new();
    for record in records(router, bound(0), bound(u32::MAX)) {
        let (Record::Provider { customer, provider }, _) = record? else { continue };
        match aspas.last_mut().filter(|last| last.customer_as == customer) {
            Some(last) => last.providers.push(provider),
            None => aspas.push(Aspa { customer_as: customer, providers: vec![provider] }),
        }
    }
    out.answer(&json!({ "aspas": aspas }), |_, out| {
        writeln!(out, "  Customer-AS       Providers")?;
        aspas.iter().try_for_each(|Aspa { customer_as, providers }| {
            writeln!(out, "  {customer_as:<17} {}", joined(providers, " "))
        })
    })
}
