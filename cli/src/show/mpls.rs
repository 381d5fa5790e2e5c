//! `show mpls forwarding`.

use std::collections::BTreeSet;
use std::io::{self, Write};

use bgp_wire::{Label, VrfName};
use config::syntax::Phrase;
use ipc::rib::{Query, Reply};
use oper::route::{LabelEntry, LabelPath};
use serde_json::json;

use super::{Output, joined, or_blank, paged, unexpected_reply, vrf, write_obstacles};
use crate::error::Result;
use crate::router::Router;

const HEAD: &str = "\
Local  Outgoing    Prefix             Outgoing     Next Hop
Label  Label       or ID              Interface
------ ----------- ------------------ ------------ ---------------";
const PREFIX_WIDTH: usize = 18;
const INTERFACE_COLUMN: usize = 38;

pub fn forwarding(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let vrfs = phrase.has("vrf").then(|| vrf::named(router, phrase)).transpose()?;
    let first = phrase.number("first").map(Label::new);
    let last = phrase.number("last").map(Label::new).or(first).unwrap_or(Label::MAX);
    let fetch = |after: Option<Label>| {
        let from = after.map(|after| Label::new(after.value() + 1)).or(first);
        match router.ask_rib(VrfName::DEFAULT, Query::Labels { from })? {
            Reply::Labels(page) => Ok(page),
            _ => Err(unexpected_reply()),
        }
    };
    let is_wanted = |entry: &LabelEntry| {
        vrfs.as_ref().is_none_or(|vrfs| vrfs.binary_search(&entry.vrf).is_ok())
            && phrase.prefix("prefix").is_none_or(|prefix| entry.prefix == Some(prefix))
    };
    let entries = paged(fetch, |entry| entry.label)
        .take_while(|entry| entry.as_ref().map_or(true, |entry| entry.label <= last))
        .filter(|entry| entry.as_ref().map_or(true, is_wanted));
    if out.json {
        return out.json_routes(&json!({ "family": "mpls" }), entries);
    }
    writeln!(out.sink, "{HEAD}")?;
    let mut obstacles = BTreeSet::new();
    for entry in entries {
        let entry = entry?;
        obstacles.extend(entry.not_programmed);
        write_entry(&entry, out.sink)?;
    }
    Ok(write_obstacles(obstacles, "labels", out.sink)?)
}

pub(super) fn write_entry(entry: &LabelEntry, out: &mut dyn Write) -> io::Result<()> {
    let mark = if entry.vrf.is_default() { "" } else { "[V]" };
    let prefix = match entry.prefix {
        Some(prefix) => format!("{prefix}{mark}"),
        None if entry.aggregate => format!("{}: Per-VRF Aggr{mark}", entry.vrf),
        None => "No ID".to_owned(),
    };
    // XR breaks the line after a long prefix.
    let prefix = match prefix.len() > PREFIX_WIDTH {
        true => format!("{prefix}   \\\n{:1$}", "", INTERFACE_COLUMN - 1),
        false => prefix,
    };
    let mut local = entry.label.to_string();
    let mut row = |outgoing: &str, interface: &str, next_hop: &str| {
        let local = std::mem::take(&mut local);
        let line =
            format!("{local:6} {outgoing:11} {prefix:PREFIX_WIDTH$} {interface:12} {next_hop}");
        writeln!(out, "{}", line.trim_end())
    };
    match &entry.paths[..] {
        [] if entry.aggregate => row("Aggregate", entry.vrf.as_str(), ""),
        [] => row("Drop", "", ""),
        paths => paths.iter().try_for_each(|LabelPath { labels, interface, next_hop }| {
            let outgoing = match &labels[..] {
                [] if next_hop.is_none() => "Aggregate".to_owned(),
                [] if entry.vrf.is_default() => "Pop".to_owned(),
                [] => "Unlabelled".to_owned(),
                labels => joined(labels, "/"),
            };
            let interface = or_blank(interface.as_ref().map(|name| name.escape_debug()));
            row(&outgoing, &interface, &or_blank(*next_hop))
        }),
    }
}
