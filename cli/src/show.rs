//! The `show` commands. Each fetches one typed answer, which prints as JSON or as XR's text.
//!
//! The text leaves out the lines of XR's for which we have no value.

pub mod bfd;
pub mod bgp;
pub mod cef;
pub mod flowspec;
pub mod impact;
pub mod interfaces;
pub mod logging;
pub mod monitoring;
pub mod mpls;
pub mod nsr;
pub mod route;
pub mod rpl;
pub mod system;
pub mod tech_support;
pub mod time;
pub mod version;
pub mod vrf;

#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::io::{self, Write};

use bgp_wire::Family;
use config::syntax::Phrase;
use oper::Obstacle;
use oper::route::{Lookup, Page};
use serde::Serialize;

use crate::error::{Error, Result};
use crate::router::Router;

pub type Show = fn(&mut Router, &Phrase, Output<'_>) -> Result;

pub struct Output<'a> {
    pub json: bool,
    pub sink: &'a mut dyn Write,
}

impl Output<'_> {
    pub fn answer<T: Serialize>(
        &mut self,
        answer: &T,
        text: impl FnOnce(&T, &mut dyn Write) -> io::Result<()>,
    ) -> Result {
        if self.json {
            serde_json::to_writer(&mut *self.sink, answer)?;
            Ok(writeln!(self.sink)?)
        } else {
            Ok(text(answer, self.sink)?)
        }
    }

    /// Several answers: each under its heading or, in JSON, by its key within `member`.
    fn in_parts<K: Serialize + Copy>(
        self,
        member: &str,
        keys: impl IntoIterator<Item = K>,
        heading: impl Fn(K) -> String,
        mut show: impl FnMut(K, Output<'_>) -> Result,
    ) -> Result {
        let Self { json, sink } = self;
        if json {
            write!(sink, "{{\"{member}\":{{")?;
        }
        for (index, key) in keys.into_iter().enumerate() {
            match json {
                true => write!(
                    sink,
                    "{}{}:",
                    if index == 0 { "" } else { "," },
                    serde_json::to_string(&key)?
                )?,
                false => writeln!(sink, "\n{}", heading(key))?,
            }
            show(key, Output { json, sink })?;
        }
        Ok(sink.write_all(if json { b"}}\n" } else { b"" })?)
    }

    /// One JSON object, of the members of `head` and of `routes`, never whole in memory.
    fn json_routes<T: Serialize>(
        &mut self,
        head: &impl Serialize,
        routes: impl Iterator<Item = Result<T>>,
    ) -> Result {
        let mut routes = routes.peekable();
        routes.next_if(Result::is_err).transpose()?;
        let mut head = serde_json::to_string(head)?;
        head.pop();
        write!(self.sink, "{head},\"routes\":[")?;
        for (index, route) in routes.enumerate() {
            self.sink.write_all(if index == 0 { b"\n" } else { b",\n" })?;
            serde_json::to_writer(&mut *self.sink, &route?)?;
        }
        Ok(writeln!(self.sink, "]}}")?)
    }
}

/// A whole table, fetched a page at a time as it is read.
fn paged<T, Key>(
    mut fetch: impl FnMut(Option<Key>) -> Result<Page<T>>,
    key: fn(&T) -> Key,
) -> impl Iterator<Item = Result<T>> {
    let mut next = Some(None);
    let pages = std::iter::from_fn(move || {
        Some(match fetch(next.take()?) {
            Ok(Page { items, more }) => {
                next = items.last().filter(|_| more).map(|last| Some(key(last)));
                items.into_iter().map(Ok).collect()
            }
            Err(error) => vec![Err(error)],
        })
    });
    pages.flatten()
}

/// Its address or its interface.
pub fn named_neighbor(phrase: &Phrase) -> Option<String> {
    phrase.value("address").or(phrase.value("interface")).map(ToString::to_string)
}

/// `ipv4` or `ipv6` alone is unicast.
pub fn named_family(phrase: &Phrase) -> Option<Family> {
    let in_full = |it: &Family| it.keywords().split(' ').all(|word| phrase.has(word));
    let by_version = |it: &Family| it.keywords().split(' ').take(1).all(|word| phrase.has(word));
    Family::ALL.into_iter().find(in_full).or(Family::UNICAST.into_iter().find(by_version))
}

fn family(phrase: &Phrase) -> Family {
    named_family(phrase).unwrap_or(Family::Ipv4Unicast)
}

fn lookup(phrase: &Phrase) -> Result<Lookup> {
    let (net, lookup) = match (phrase.prefix("prefix"), phrase.address("address")) {
        (Some(prefix), _) => (prefix, Lookup::Exact(prefix)),
        (None, Some(address)) => (address.into(), Lookup::LongestMatch(address)),
        (None, None) => return Err(Error::failed("a prefix or an address is needed")),
    };
    match named_family(phrase) {
        Some(family) if family.unicast() != Family::of(net) => {
            Err(Error::failed(format!("{net} is not in {family}")))
        }
        _ => Ok(lookup),
    }
}

pub fn unexpected_reply() -> Error {
    Error::failed("the router gave the answer to another question")
}

const NOT_IN_TABLE: &str = "% Network not in table";

fn write_obstacle(indent: &str, why: Option<Obstacle>, out: &mut dyn Write) -> io::Result<()> {
    why.iter().try_for_each(|why| writeln!(out, "{indent}Not programmed: {why}"))
}

/// Under a listing, whose own lines stay as XR has them.
fn write_obstacles(all: BTreeSet<Obstacle>, what: &str, out: &mut dyn Write) -> io::Result<()> {
    all.iter().try_for_each(|why| writeln!(out, "\nSome of these {what} are not programmed: {why}"))
}

/// Empty for `None`.
fn or_blank(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn joined(values: &[impl ToString], separator: &str) -> String {
    values.iter().map(ToString::to_string).collect::<Vec<_>>().join(separator)
}
