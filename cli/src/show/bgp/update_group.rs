//! `show bgp update-group`.

use std::io::{self, Write};

use bgp_wire::Family;
use config::syntax::Phrase;
use ipc::speaker::{Query, Reply};
use oper::speaker::UpdateGroup;
use serde_json::json;

use super::scope::Scope;
use crate::error::{Error, Result};
use crate::router::Router;
use crate::show::{Output, unexpected_reply};

pub fn groups(router: &mut Router, scope: Scope, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let family = scope.family();
    let Reply::UpdateGroups(mut groups) = scope.ask(router, Query::UpdateGroups(family))? else {
        return Err(unexpected_reply());
    };
    if let Some(index) = phrase.value("index").map(ToString::to_string) {
        groups.retain(|it| it.number.to_string() == index.strip_prefix("0.").unwrap_or(&index));
        if groups.is_empty() {
            return Err(Error::failed(format!("Update group {index} not found in {family}")));
        }
    }
    out.answer(&json!({ "family": family, "update_groups": groups }), |_, out| {
        if phrase.has("summary") {
            return write_summary(&groups, out);
        }
        groups.iter().try_for_each(|group| write_group(family, group, out))
    })
}

fn write_group(family: Family, it: &UpdateGroup, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "\nUpdate group for {family}, index 0.{}:\n  Attributes:", it.number)?;
    if let Some(policy) = &it.policy_out {
        writeln!(out, "    Outbound policy: {policy}")?;
    }
    writeln!(out, "    {}", if it.internal { "Internal" } else { "External" })?;
    let interval = it.advertisement_interval_ms as f64 / 1000.0;
    writeln!(out, "    Minimum advertisement interval: {interval} secs")?;
    for (number, subgroup) in (1..).zip(&it.subgroups) {
        let state = if subgroup.up_to_date { "up to date" } else { "being updated" };
        writeln!(out, "  Neighbors in sub-group: 0.{number}, {state}")?;
        subgroup.neighbors.chunks(4).try_for_each(|row| writeln!(out, "    {}", row.join("  ")))?;
    }
    Ok(())
}

fn write_summary(groups: &[UpdateGroup], out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "Index     Type      Neighbors  Behind  Sub-groups  Outbound policy")?;
    groups.iter().try_for_each(|it| {
        let count = |up_to_date| -> usize {
            let subgroups = it.subgroups.iter().filter(|it| it.up_to_date == up_to_date);
            subgroups.map(|it| it.neighbors.len()).sum()
        };
        let kind = if it.internal { "Internal" } else { "External" };
        let (all, behind) = (count(true) + count(false), count(false));
        write!(out, "0.{:<7} {kind:9} {all:9} {behind:7} {:11}  ", it.number, it.subgroups.len())?;
        writeln!(out, "{}", it.policy_out.as_deref().unwrap_or("-"))
    })
}
