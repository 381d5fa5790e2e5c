//! `ping` and `traceroute`, which both send ICMP echoes from the router's network namespace.

mod echo;

use std::net::IpAddr;
use std::time::Duration;

use bgp_wire::{Family, is_link_local};
use config::syntax::Phrase;
use serde::Serialize;
use serde_json::json;

use self::echo::{Outcome, Prober, Response, Source};
use crate::error::{Error, Result};
use crate::router::Router;
use crate::show::{Output, interfaces, vrf};

/// Up to four of the options, in any order.
macro_rules! with_options {
    ($command:literal, $options:literal) => {
        concat!($command, " [", $options, " [", $options, " [", $options, " [", $options, "]]]]")
    };
}

pub const PING: &str = with_options!(
    "ping [vrf <vrf:vrf>] [ipv4|ipv6] <address:address>",
    "(count <count:1-2147483647>|size <size:48-18024>|timeout <timeout:1-36>\
     |source (<source:address>|<interface:interface>))"
);
pub const TRACEROUTE: &str = with_options!(
    "traceroute [vrf <vrf:vrf>] [ipv4|ipv6] <address:address>",
    "(probe <count:1-64>|maxttl <maxttl:1-255>|timeout <timeout:1-36>\
     |source (<source:address>|<interface:interface>))"
);

const DEFAULT_SIZE: usize = 100;
const MARKS_IN_LINE: u32 = 70;

#[derive(Default, Serialize)]
struct Tally {
    sent: u32,
    received: u32,
    min_microseconds: Option<u64>,
    avg_microseconds: Option<u64>,
    max_microseconds: Option<u64>,
    #[serde(skip)]
    total_microseconds: u64,
}

pub fn ping(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let (count, size) = (phrase.number("count").unwrap_or(5), phrase.number("size"));
    let (size, timeout) = (size.unwrap_or(DEFAULT_SIZE), phrase.number("timeout").unwrap_or(2));
    let mut prober = prober(router, phrase, size, timeout)?;
    let head = format!(
        "Type escape sequence to abort.\nSending {count}, {size}-byte ICMP Echos to {}, timeout is \
         {timeout} seconds:",
        prober.destination
    );
    let mut tally = Tally::default();
    progress(&mut out, &head)?;
    while tally.sent < count {
        progress(&mut out, if tally.sent % MARKS_IN_LINE == 0 { "\n" } else { "" })?;
        let response = prober.probe(None)?;
        tally.add(response);
        let mark = response.map_or(".", |response| match response.outcome {
            Outcome::Reply => "!",
            Outcome::TimeExceeded => "&",
            Outcome::Unreachable => "U",
        });
        progress(&mut out, mark)?;
    }
    out.answer(&tally, |tally, out| writeln!(out, "\n{tally}"))
}

pub fn traceroute(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let mut prober = prober(router, phrase, DEFAULT_SIZE, phrase.number("timeout").unwrap_or(3))?;
    let destination = prober.destination;
    let head = format!("\nType escape sequence to abort.\nTracing the route to {destination}\n\n");
    progress(&mut out, &head)?;
    let mut hops = Vec::new();
    for ttl in 1..=phrase.number("maxttl").unwrap_or(30) {
        let responses = try_hop(&mut prober, ttl, phrase.number("count").unwrap_or(3), &mut out)?;
        hops.push(json!({ "ttl": ttl, "probes": responses }));
        if responses.iter().flatten().any(|it| it.outcome != Outcome::TimeExceeded) {
            break;
        }
    }
    out.answer(&json!({ "hops": hops }), |_, _| Ok(()))
}

fn try_hop(
    prober: &mut Prober,
    ttl: u32,
    count: u32,
    out: &mut Output<'_>,
) -> Result<Vec<Option<Response>>> {
    let (mut responses, mut named) = (Vec::new(), None);
    progress(out, &format!("{ttl:2} "))?;
    for _ in 0..count {
        let response = prober.probe(Some(ttl))?;
        if let Some(from) = response.and_then(|it| it.from).filter(|&from| Some(from) != named) {
            progress(out, &format!("{} {from}", if named.is_some() { "\n   " } else { "" }))?;
            named = Some(from);
        }
        let text = response.map_or(" *".to_owned(), |it| match it.outcome {
            Outcome::Unreachable => " !U".to_owned(),
            _ => format!(" {} msec", milliseconds(it.microseconds)),
        });
        progress(out, &text)?;
        responses.push(response);
    }
    progress(out, "\n")?;
    Ok(responses)
}

/// Text as it happens; JSON has only the result. Fails after Ctrl-C.
fn progress(out: &mut Output<'_>, text: &str) -> Result {
    if !out.json {
        out.sink.write_all(text.as_bytes())?;
    }
    out.sink.flush()?;
    Ok(crate::interrupt::check()?)
}

fn prober(router: &mut Router, phrase: &Phrase, size: usize, timeout: u64) -> Result<Prober> {
    let destination = phrase.address("address").ok_or_else(|| Error::failed("no address"))?;
    let other_family = if destination.is_ipv4() { "ipv6" } else { "ipv4" };
    if phrase.has(other_family) {
        return Err(Error::failed(format!("{destination} is not an {other_family} address")));
    }
    let mut source = match phrase.text("interface") {
        Some(name) => source_on(router, name, destination)?,
        None => Source { address: phrase.address("source"), link: None },
    };
    if is_link_local(destination) && source.link.is_none() {
        return Err(Error::failed("a link-local address needs 'source INTERFACE'"));
    }
    if phrase.has("vrf") {
        let device = device_of(router, phrase)?;
        source.link = source.link.or(device);
    }
    let open = || Prober::open(destination, &source, size, Duration::from_secs(timeout));
    router.in_its_network(open).map_err(|error| Error::failed(format!("cannot send: {error}")))
}

/// `None` for the default VRF.
fn device_of(router: &mut Router, phrase: &Phrase) -> Result<Option<String>> {
    if vrf::is_all(phrase) {
        return Err(Error::failed("name one VRF"));
    }
    Ok(vrf::programmed(router, phrase)?.pop().and_then(|state| state.linux_name))
}

fn source_on(router: &mut Router, name: &str, destination: IpAddr) -> Result<Source> {
    let interface = interfaces::fetch(router, Some(name))?.remove(0);
    let kind = |address: IpAddr| (Family::of(address.into()), is_link_local(address));
    let mut addresses = interface.addresses.iter().map(|it| it.addr());
    let address = addresses.find(|&address| kind(address) == kind(destination));
    let missing =
        || Error::failed(format!("{name} has no address from which to reach {destination}"));
    let link = interface.link.filter(|_| is_link_local(destination)).map(|it| it.linux_name);
    Ok(Source { address: Some(address.ok_or_else(missing)?), link })
}

/// Rounded up, as on XR.
fn milliseconds(microseconds: u64) -> u64 {
    microseconds.div_ceil(1000)
}

impl Tally {
    fn add(&mut self, response: Option<Response>) {
        self.sent += 1;
        let Some(Response { outcome: Outcome::Reply, microseconds, .. }) = response else { return };
        self.received += 1;
        self.total_microseconds += microseconds;
        self.min_microseconds = Some(self.min_microseconds.unwrap_or(u64::MAX).min(microseconds));
        self.avg_microseconds = Some(self.total_microseconds / u64::from(self.received));
        self.max_microseconds = self.max_microseconds.max(Some(microseconds));
    }
}

impl std::fmt::Display for Tally {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { sent, received, .. } = *self;
        let percent = u64::from(received) * 100 / u64::from(sent.max(1));
        write!(f, "Success rate is {percent} percent ({received}/{sent})")?;
        let times = [self.min_microseconds, self.avg_microseconds, self.max_microseconds];
        match times.map(|time| time.map(milliseconds)) {
            [Some(min), Some(avg), Some(max)] => {
                write!(f, ", round-trip min/avg/max = {min}/{avg}/{max} ms")
            }
            _ => Ok(()),
        }
    }
}
