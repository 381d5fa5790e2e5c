//! What `bestpath-compare` adds to each path of `show bgp PREFIX`.

use std::io::{self, Write};

use bgp_wire::AsFormat;
use oper::bgp::{Path, Step};

/// `best` is the number of the best path.
pub(in crate::show) fn write_verdict(
    path: &Path,
    best: usize,
    as_format: AsFormat,
    out: &mut dyn Write,
) -> io::Result<()> {
    let is_number = |word: &&str| word.bytes().all(|byte| byte.is_ascii_digit());
    let outside = path.as_path.rsplit([')', ']']).next().unwrap_or_default();
    let group = match outside.split_whitespace().next().filter(is_number) {
        Some(asn) => format!("best of AS {}", as_format.spell(asn)),
        None => "best of local".to_owned(),
    };
    if path.group_best {
        writeln!(out, "      {group}{}", if path.best { ", Overall best" } else { "" })?;
    }
    let best = format!("best path (path #{best})");
    path.lost_at.map_or(Ok(()), |step| writeln!(out, "      {}", reason(step, &best)))
}

fn reason(step: Step, best: &str) -> String {
    let comparison = match step {
        Step::LongLivedStale => return format!("A long-lived stale path, whereas {best} is not"),
        Step::Local => return format!("Not locally sourced, whereas {best} is"),
        Step::MedWithinAs => return "Higher MED than the best path from its AS".to_owned(),
        Step::External => return format!("An iBGP path, whereas {best} is an eBGP path"),
        Step::Network => return format!("Redistributed, whereas {best} is a network"),
        Step::OriginValidity => "Worse origin-AS validity",
        Step::PreBestpathCost => "Higher pre-bestpath cost community",
        Step::Weight => "Lower weight",
        Step::LocalPreference => "Lower local preference",
        Step::Aigp => "Higher AIGP metric",
        Step::AsPath => "Longer AS path",
        Step::Origin => "Higher origin",
        Step::Med => "Higher MED",
        Step::IgpMetric => "Higher IGP metric",
        Step::IgpCost => "Higher IGP cost community",
        Step::Age => "Newer",
        Step::RouterId => "Higher router ID",
        Step::ClusterList => "Longer cluster length",
        Step::NeighborAddress => "Higher neighbor address",
        Step::PathId => "Higher path ID",
    };
    format!("{comparison} than {best}")
}
