//! A table of paths, as `show bgp` prints it.

use std::collections::BTreeMap;
use std::io::{self, Write};

use bgp_wire::{AsFormat, Destination, Label, Origin, RouteDistinguisher, VrfName};
use oper::bgp::{Path, PathKind, Route, TableInfo, Vrf};

use super::summary::write_head;
use crate::error::Result;
use crate::show::{Output, or_blank};

const NETWORK_WIDTH: usize = 18;
const LEGEND: &str = "\
Status codes: s suppressed, d damped, h history, * valid, > best
              i - internal
Origin codes: i - IGP, e - EGP, ? - incomplete";

/// The columns of a table of paths, after the network.
#[derive(Clone, Copy)]
pub(in crate::show) struct Layout {
    pub titles: &'static str,
    pub columns: fn(&Route, &Path) -> String,
    pub ends_in_as_path: bool,
    /// One more line of the legend, and the letter that it explains, which starts each row.
    pub legend: &'static str,
    pub code: fn(&Path) -> &'static str,
}

pub(in crate::show) const ROUTES: Layout = Layout {
    titles: "Next Hop            Metric LocPrf Weight",
    columns: |_, path| {
        let (med, local_pref) = (or_blank(path.med), or_blank(path.local_pref));
        format!("{:15} {med:>10} {local_pref:>6} {:6}", path.next_hop, path.weight)
    },
    ends_in_as_path: true,
    legend: "",
    code: |_| "",
};

pub(in crate::show) const LABELS: Layout = Layout {
    titles: "Next Hop        Rcvd Label      Local Label",
    columns: |route, path| {
        let text = |label: Option<Label>| label.map_or("nolabel".to_owned(), |it| it.to_string());
        format!("{:15} {:15} {}", path.next_hop, text(path.label), text(route.local_label))
    },
    ends_in_as_path: false,
    ..ROUTES
};

/// Writes a line above the routes of each route distinguisher.
#[derive(Default)]
pub(in crate::show) struct RdHeadings {
    owners: BTreeMap<RouteDistinguisher, VrfName>,
    last: Option<RouteDistinguisher>,
}

impl RdHeadings {
    pub fn new(vrfs: &[Vrf]) -> Self {
        Self { owners: vrfs.iter().filter_map(|it| Some((it.rd?, it.name))).collect(), last: None }
    }

    /// Tells whether the RD is a new one.
    pub fn write(
        &mut self,
        rd: Option<RouteDistinguisher>,
        out: &mut dyn Write,
    ) -> io::Result<bool> {
        let Some(rd) = rd.filter(|&rd| self.last.replace(rd) != Some(rd)) else { return Ok(false) };
        let owner = self.owners.get(&rd).map(|vrf| format!(" (default for vrf {vrf})"));
        writeln!(out, "Route Distinguisher: {rd}{}", or_blank(owner)).map(|()| true)
    }
}

pub(in crate::show) fn write_table(
    info: &TableInfo,
    layout: Layout,
    mut headings: RdHeadings,
    routes: impl Iterator<Item = Result<Route>>,
    mut out: Output<'_>,
) -> Result {
    if out.json {
        return out.json_routes(info, routes);
    }
    write_head(info, out.sink)?;
    let (Layout { legend, titles, .. }, indent) = (layout, layout.legend.len().min(1));
    let path = if layout.ends_in_as_path { " Path" } else { "" };
    writeln!(out.sink, "{LEGEND}{legend}\n{:indent$}   Network            {titles}{path}", "")?;
    let (mut prefixes, mut paths) = (0, 0);
    for route in routes {
        let route = route?;
        headings.write(route.rd, out.sink)?;
        write_route(&route, layout, info.as_format, out.sink)?;
        prefixes += 1;
        paths += route.paths.len();
    }
    Ok(writeln!(out.sink, "\nProcessed {prefixes} prefixes, {paths} paths")?)
}

/// The first column of a row, which starts at `indent`. What is no prefix and does not fit has a
/// line to itself.
pub(in crate::show) fn network_column(network: Option<&Destination>, indent: usize) -> String {
    let text = or_blank(network);
    match network {
        Some(Destination::Membership(_) | Destination::Flow(_)) if text.len() > NETWORK_WIDTH => {
            format!("{text}\n{:1$}", "", indent + NETWORK_WIDTH)
        }
        _ => format!("{text:NETWORK_WIDTH$}"),
    }
}

fn write_route(
    route: &Route,
    layout: Layout,
    as_format: AsFormat,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut network = Some(&route.prefix);
    for path in &route.paths {
        let codes = format!("{}{}", (layout.code)(path), status(path));
        let network = network_column(network.take(), codes.len());
        write!(out, "{codes}{network} {}", (layout.columns)(route, path))?;
        if layout.ends_in_as_path {
            let ending = format!("{} {}", as_format.spell(&path.as_path), origin_code(path.origin));
            write!(out, " {}", ending.trim_start())?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn status(path: &Path) -> String {
    let codes = match (path.history, path.is_dampened()) {
        (true, _) => " h",
        (_, true) => "*d",
        _ if !path.valid => "  ",
        _ if path.suppressed => ["s ", "s>"][usize::from(path.best)],
        _ => ["* ", "*>"][usize::from(path.best)],
    };
    format!("{codes}{}", if path.kind == PathKind::Internal { 'i' } else { ' ' })
}

pub(in crate::show) fn origin_code(origin: Origin) -> char {
    match origin {
        Origin::Igp => 'i',
        Origin::Egp => 'e',
        Origin::Incomplete => '?',
    }
}
