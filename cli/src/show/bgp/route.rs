//! `show bgp PREFIX`.

use std::io::{self, Write};

use bgp_wire::{AsFormat, Destination, Origin};
use config::syntax::Phrase;
use ipc::speaker::{Query, Reply};
use oper::bgp::{Path, PathKind, Provenance, RouteDetail};
use oper::listing::{Listing, Wanted};
use oper::route::Lookup;
use serde_json::json;

use super::scope::Scope;
use super::{compare, flaps, listing};
use crate::error::Result;
use crate::router::Router;
use crate::show::{NOT_IN_TABLE, Output, joined, lookup, or_blank, unexpected_reply};

pub fn route(router: &mut Router, scope: Scope, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let (lookup, family) = (lookup(phrase)?, scope.family());
    let may_be_several = family.is_flowspec() || (family.is_vpn() && scope.rd.is_none());
    let queries = match may_be_several {
        true => queries_covering(router, scope, lookup)?,
        false => vec![Query::Route(family, scope.rd, lookup)],
    };
    let mut entries = Vec::new();
    for query in queries {
        match scope.ask(router, query)? {
            Reply::Route(detail) => entries.extend(detail),
            _ => return Err(unexpected_reply()),
        }
    }
    let answer = match &entries[..] {
        _ if may_be_several => json!({ "entries": entries }),
        [detail] => json!(detail),
        _ => json!({ "route": null, "advertised_to": [] }),
    };
    out.answer(&answer, |_, out| match &entries[..] {
        [] => writeln!(out, "{NOT_IN_TABLE}"),
        all => all.iter().try_for_each(|it| write_detail(it, phrase.has("bestpath-compare"), out)),
    })
}

/// One for each flow whose destination holds what is looked for, or for each such RD.
fn queries_covering(router: &mut Router, scope: Scope, lookup: Lookup) -> Result<Vec<Query>> {
    let wanted = Wanted::Covering(match lookup {
        Lookup::Exact(prefix) => prefix,
        Lookup::LongestMatch(address) => address.into(),
    });
    let mut found = listing::find(router, scope, &Listing { family: scope.family(), wanted })?;
    found.dedup_by(|a, b| a.rd().is_some() && a.rd() == b.rd());
    let queries = found.into_iter().map(|destination| match destination {
        Destination::Flow(flow) => Query::Flow(flow),
        other => Query::Route(scope.family(), other.rd(), lookup),
    });
    Ok(queries.collect())
}

pub(in crate::show) fn write_detail(
    detail: &RouteDetail,
    compare: bool,
    out: &mut dyn Write,
) -> io::Result<()> {
    let RouteDetail { route, advertised_to, as_format } = detail;
    let rd = or_blank(route.rd.map(|rd| format!(", Route Distinguisher: {rd}")));
    writeln!(out, "BGP routing table entry for {}{rd}", route.prefix)?;
    route.local_label.iter().try_for_each(|label| writeln!(out, "    Local Label: {label}"))?;
    let best = route.paths.iter().position(|path| path.best);
    let best = best.map(|index| index + 1);
    let verdict = best.map_or("no best path".to_owned(), |number| format!("best #{number}"));
    let is_suppressed = route.paths.iter().any(|path| path.suppressed);
    let suppressed =
        or_blank(is_suppressed.then_some(", Advertisements suppressed by an aggregate"));
    writeln!(out, "Paths: ({} available, {verdict}{suppressed})", route.paths.len())?;
    if advertised_to.is_empty() {
        writeln!(out, "  Not advertised to any peer")?;
    } else {
        writeln!(out, "  Advertised to peers:")?;
        advertised_to.chunks(4).try_for_each(|row| writeln!(out, "    {}", joined(row, "  ")))?;
    }
    for (number, path) in (1..).zip(&route.paths) {
        writeln!(out, "  Path #{number}: Received by speaker 0")?;
        write_path(path, &route.prefix, *as_format, out)?;
        if let Some(best) = best.filter(|_| compare) {
            compare::write_verdict(path, best, *as_format, out)?;
        }
    }
    Ok(())
}

fn write_path(
    path: &Path,
    to: &Destination,
    as_format: AsFormat,
    out: &mut dyn Write,
) -> io::Result<()> {
    let as_path = if path.as_path.is_empty() { "Local" } else { &as_format.spell(&path.as_path) };
    let aggregated = path
        .aggregator
        .map(|it| format!(", (aggregated by {} {})", as_format.spell(it.asn), it.address));
    writeln!(out, "  {as_path}{}{}", or_blank(aggregated), flaps::remark(path))?;
    let reach = match path.igp_metric {
        None if !path.valid && matches!(to, Destination::Flow(_)) => {
            " (fails validation)".to_owned()
        }
        None if !path.valid => " (inaccessible)".to_owned(),
        None | Some(0) => String::new(),
        Some(metric) => format!(" (metric {metric})"),
    };
    let from = path.neighbor.map_or("0.0.0.0".to_owned(), |address| address.to_string());
    writeln!(out, "    {}{reach} from {from} ({})", path.next_hop, path.router_id)?;
    path.label.iter().try_for_each(|label| writeln!(out, "      Received Label {label}"))?;
    writeln!(out, "      {}", traits(path).join(", "))?;
    if path.path_id != 0 {
        writeln!(out, "      Received Path ID {}", path.path_id)?;
    }
    for (label, communities) in [
        ("Community", &path.communities),
        ("Large Community", &path.large_communities),
        ("Extended community", &path.extended_communities),
    ] {
        if !communities.is_empty() {
            writeln!(out, "      {label}: {}", communities.join(" "))?;
        }
    }
    if let Some(originator) = path.originator_id {
        let clusters = joined(&path.cluster_list, ", ");
        writeln!(out, "      Originator: {originator}, Cluster list: {clusters}")?;
    }
    if let Some(Provenance { family, vrf, rd }) = path.imported_from {
        let rd = or_blank(rd.map(|rd| format!(", Source Route Distinguisher: {rd}")));
        writeln!(out, "      Source AFI: {family}, Source VRF: {vrf}{rd}")?;
    }
    if let Some(asn) = path.only_to_customer {
        writeln!(out, "      Only to customer: {}", as_format.spell(asn))?;
    }
    if let Some(state) = path.origin_validity {
        writeln!(out, "      Origin-AS validity: {state}")?;
    }
    if let Some(state) = path.aspa_validity {
        writeln!(out, "      ASPA validity: {state}")?;
    }
    path.flaps.map_or(Ok(()), |flaps| flaps::write_detail(flaps, out))
}

fn traits(path: &Path) -> Vec<String> {
    let origin = match path.origin {
        Origin::Igp => "IGP",
        Origin::Egp => "EGP",
        Origin::Incomplete => "incomplete",
    };
    let kind = match path.kind {
        PathKind::Network => "local",
        PathKind::Redistributed => "redistributed",
        PathKind::Aggregate => "aggregated",
        PathKind::External => "external",
        PathKind::Confederation => "confed-external",
        PathKind::Internal => "internal",
    };
    let values = [
        Some(format!("Origin {origin}")),
        path.med.map(|med| format!("metric {med}")),
        path.local_pref.map(|preference| format!("localpref {preference}")),
        (path.weight != 0).then(|| format!("weight {}", path.weight)),
        path.aigp.map(|metric| format!("aigp metric {metric}")),
    ];
    let flags = [
        path.valid.then_some("valid"),
        Some(kind),
        path.atomic_aggregate.then_some("atomic-aggregate"),
        path.best.then_some("best"),
        path.group_best.then_some("group-best"),
        path.multipath.then_some("multipath"),
        path.backup.then_some("backup"),
        path.imported_from.map(|_| "imported"),
    ];
    values.into_iter().flatten().chain(flags.into_iter().flatten().map(str::to_owned)).collect()
}
