//! `show bgp nexthops`.

use std::io::{self, Write};

use config::syntax::Phrase;
use ipc::speaker::{Query, Reply};
use oper::speaker::NextHop;
use serde_json::json;

use super::scope::Scope;
use crate::error::Result;
use crate::router::Router;
use crate::show::{Output, or_blank, unexpected_reply};

const HEAD: &str = "\
Status codes: R/UR Reachable/Unreachable
              C/NC Connected/Not-connected
              L/NL Local/Non-local
              PR   Pending Registration
Next Hop        Status          Metric   RefCount";

pub fn next_hops(
    router: &mut Router,
    scope: Scope,
    phrase: &Phrase,
    mut out: Output<'_>,
) -> Result {
    let family = scope.family();
    let Reply::NextHops(mut next_hops) = scope.ask(router, Query::NextHops(family))? else {
        return Err(unexpected_reply());
    };
    next_hops.retain(|it| phrase.address("next-hop").is_none_or(|address| address == it.address));
    out.answer(&json!({ "family": family, "next_hops": next_hops }), |_, out| {
        writeln!(out, "Address Family: {family}\nNexthop Count: {}\n\n{HEAD}", next_hops.len())?;
        next_hops.iter().try_for_each(|next_hop| write_next_hop(next_hop, out))
    })
}

fn write_next_hop(it: &NextHop, out: &mut dyn Write) -> io::Result<()> {
    let scope = or_blank(it.interface.as_ref().map(|name| format!("%{name}")));
    let reach = it.reachable.map_or("PR", |reachable| if reachable { "R" } else { "UR" });
    let not = |holds| if holds { "" } else { "N" };
    let status = format!("[{reach}][{}C][{}L]", not(it.connected), not(it.local));
    let (address, metric) = (format!("{}{scope}", it.address), it.metric.unwrap_or(u32::MAX));
    writeln!(out, "{address:15} {status:11} {metric:10} {:10}", it.references)
}
