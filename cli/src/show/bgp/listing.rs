//! `show bgp`, and its forms that list only some paths. See [`oper::listing`].

use std::io::{self, Write};

use bgp_wire::{AsFormat, Destination};
use config::syntax::Phrase;
use ipc::speaker::{Query, Reply};
use oper::bgp::TableInfo;
use oper::listing::{Announcement, Fate, Fetched, Listing, Stage, Wanted};

use super::scope::{Scope, vrfs};
use super::summary::{table_info, write_head};
use super::table::{LABELS, ROUTES, RdHeadings, network_column, origin_code, write_table};
use super::{flaps, rpki};
use crate::error::Result;
use crate::router::Router;
use crate::show::{Output, lookup, named_neighbor, or_blank, unexpected_reply};

/// The prefixes that one question offers the speaker.
const BATCH: usize = 4096;

const RECEIVED_HEAD: &str = "\
Status codes: * accepted, > best
Origin codes: i - IGP, e - EGP, ? - incomplete
   Network            Next Hop            Metric LocPrf Weight Path";
const ADVERTISED_HEAD: &str = "Network            Next Hop        From            AS Path";

pub fn routes(router: &mut Router, scope: Scope, phrase: &Phrase, out: Output<'_>) -> Result {
    let listing = Listing { family: scope.family(), wanted: wanted(phrase)? };
    let info = table_info(router, scope)?;
    let has_rds = listing.family.is_vpn() || info.rd.is_some();
    let headings =
        if has_rds && !out.json { RdHeadings::new(&vrfs(router)?) } else { RdHeadings::default() };
    let prefixes = find(router, scope, &listing)?;
    if let Wanted::Neighbor(_, stage @ (Stage::Received | Stage::Advertised)) = listing.wanted {
        let ask = |batch| match scope.ask(router, Query::Announcements(listing.clone(), batch))? {
            Reply::Announcements(fetched) => Ok(fetched),
            _ => Err(unexpected_reply()),
        };
        return write_announcements(&info, stage, headings, fetch(&prefixes, ask), out);
    }
    let ask = |batch| match scope.ask(router, Query::Routes(listing.clone(), batch))? {
        Reply::Routes(fetched) => Ok(fetched),
        _ => Err(unexpected_reply()),
    };
    let layout = match listing.wanted {
        Wanted::Dampened => flaps::DAMPENED,
        Wanted::Flapping => flaps::FLAPPING,
        Wanted::OriginState(_) => rpki::ORIGIN_VALIDITY,
        Wanted::AspaState(_) => rpki::ASPA_VALIDITY,
        _ if phrase.has("labels") => LABELS,
        _ => ROUTES,
    };
    write_table(&info, layout, headings, fetch(&prefixes, ask), out)
}

fn wanted(phrase: &Phrase) -> Result<Wanted> {
    let text = |name| phrase.text(name).unwrap_or_default().trim();
    Ok(if let Some(name) = named_neighbor(phrase) {
        Wanted::Neighbor(name, stage(phrase))
    } else if let Some(prefix) = phrase.prefix("prefix") {
        lookup(phrase)?;
        Wanted::Within(prefix)
    } else if phrase.has("route-policy") {
        Wanted::Policy(text("policy").to_owned())
    } else if phrase.has("regexp") {
        Wanted::Regexp(text("expression").trim_matches(['"', '\'']).to_owned())
    } else if phrase.has("community") {
        let (values, exact) = communities(text("communities"));
        Wanted::Communities { values, exact }
    } else if phrase.has("large-community") {
        let (values, exact) = communities(text("communities"));
        Wanted::LargeCommunities { values, exact }
    } else if phrase.has("dampened-paths") {
        Wanted::Dampened
    } else if phrase.has("flap-statistics") {
        Wanted::Flapping
    } else if phrase.has("validity") {
        rpki::wanted(phrase)
    } else {
        Wanted::All
    })
}

fn stage(phrase: &Phrase) -> Stage {
    match ["received", "advertised-routes"].map(|keyword| phrase.has(keyword)) {
        [true, _] => Stage::Received,
        [_, true] => Stage::Advertised,
        _ => Stage::Accepted,
    }
}

/// The values, and whether `exact-match` follows them.
fn communities(text: &str) -> (String, bool) {
    match text.rsplit_once(' ') {
        Some((values, last)) if "exact-match".starts_with(last) => (values.to_owned(), true),
        _ => (text.to_owned(), false),
    }
}

/// The prefixes that have a wanted path, in order.
pub(in crate::show) fn find(
    router: &mut Router,
    scope: Scope,
    listing: &Listing,
) -> Result<Vec<Destination>> {
    let (mut prefixes, mut next) = (Vec::new(), Some(0));
    while let Some(start) = next {
        let Reply::Found(found) = scope.ask(router, Query::Find(listing.clone(), start))? else {
            return Err(unexpected_reply());
        };
        prefixes.extend(
            found.prefixes.into_iter().filter(|it| scope.rd.is_none() || it.rd() == scope.rd),
        );
        next = found.next;
    }
    prefixes.sort_unstable();
    // One that went and came back meanwhile may have been found twice.
    prefixes.dedup();
    Ok(prefixes)
}

/// Their paths, fetched as they are read.
fn fetch<T>(
    mut prefixes: &[Destination],
    mut ask: impl FnMut(Vec<Destination>) -> Result<Fetched<T>>,
) -> impl Iterator<Item = Result<T>> {
    let batches = std::iter::from_fn(move || {
        let rest = std::mem::take(&mut prefixes);
        Some(match ask(rest.chunks(BATCH).next()?.to_vec()) {
            Ok(Fetched { items, covered }) => {
                prefixes = rest.get(covered..).unwrap_or_default();
                items.into_iter().map(Ok).collect()
            }
            Err(error) => vec![Err(error)],
        })
    });
    batches.flatten()
}

fn write_announcements(
    info: &TableInfo,
    stage: Stage,
    mut headings: RdHeadings,
    announcements: impl Iterator<Item = Result<Announcement>>,
    mut out: Output<'_>,
) -> Result {
    if out.json {
        return out.json_routes(info, announcements);
    }
    if stage == Stage::Received {
        write_head(info, out.sink)?;
    }
    writeln!(
        out.sink,
        "{}",
        if stage == Stage::Received { RECEIVED_HEAD } else { ADVERTISED_HEAD }
    )?;
    let (mut last, mut prefixes, mut paths) = (None, 0, 0);
    for announcement in announcements {
        let announcement = announcement?;
        let has_new_rd = headings.write(announcement.rd.or(info.rd), out.sink)?;
        let is_first = has_new_rd || last.as_ref() != Some(&announcement.prefix);
        write_announcement(&announcement, is_first, info.as_format, out.sink)?;
        prefixes += usize::from(is_first);
        paths += 1;
        last = Some(announcement.prefix);
    }
    Ok(writeln!(out.sink, "\nProcessed {prefixes} prefixes, {paths} paths")?)
}

fn write_announcement(
    it: &Announcement,
    is_first: bool,
    as_format: AsFormat,
    out: &mut dyn Write,
) -> io::Result<()> {
    let (network, next_hop) = (
        network_column(is_first.then_some(&it.prefix), if it.fate.is_some() { 3 } else { 0 }),
        it.next_hop,
    );
    let (path, origin) = (as_format.spell(&it.as_path), origin_code(it.origin));
    let status = match it.fate {
        Some(Fate::Denied) => "",
        Some(Fate::Accepted) => "*",
        Some(Fate::Best) => "*>",
        None => {
            let from = it.from.map_or("Local".to_owned(), |address| address.to_string());
            return writeln!(out, "{network} {next_hop:15} {from:15} {path}{origin}");
        }
    };
    let (med, local_pref) = (or_blank(it.med), or_blank(it.local_pref));
    write!(out, "{status:3}{network} {next_hop:15} {med:>10} {local_pref:>6} {:6} ", 0)?;
    writeln!(out, "{}", format!("{path} {origin}").trim_start())
}
