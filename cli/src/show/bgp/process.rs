//! `show bgp process` and `show bgp convergence`.

use std::io::{self, Write};
use std::net::Ipv4Addr;

use bgp_wire::AsFormat;
use config::syntax::Phrase;
use ipc::speaker::{Query, Reply};
use oper::speaker::{Convergence, Memory, Performance, Process, TableSize};

use super::scope::Scope;
use crate::error::Result;
use crate::router::Router;
use crate::show::time::age;
use crate::show::{Output, unexpected_reply};

pub fn process(router: &mut Router, scope: Scope, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let Reply::Process(mut process) = scope.ask(router, Query::Process)? else {
        return Err(unexpected_reply());
    };
    process
        .families
        .retain(|it| scope.named_family.is_none_or(|family| family.table() == it.family));
    out.answer(&process, |process, out| {
        write_settings(process, out)?;
        write_counts(process, scope, out)?;
        if phrase.has("performance-statistics") {
            write_performance(&process.performance, out)?;
        }
        process.families.iter().try_for_each(|table| write_table_size(table, out))
    })
}

pub fn convergence(router: &mut Router, scope: Scope, _: &Phrase, mut out: Output<'_>) -> Result {
    match scope.ask(router, Query::Convergence(scope.family()))? {
        Reply::Convergence(convergence) => out.answer(&convergence, write_convergence),
        _ => Err(unexpected_reply()),
    }
}

fn write_settings(it: &Process, out: &mut dyn Write) -> io::Result<()> {
    let state = |is_on| if is_on { "enabled" } else { "disabled" };
    let id = |id: Option<Ipv4Addr>| id.unwrap_or(Ipv4Addr::UNSPECIFIED);
    let format = if it.as_format == AsFormat::AsDot { "ASDOT" } else { "ASPLAIN" };
    let manually = if it.router_id_configured { " (manually configured)" } else { "" };
    writeln!(out, "BGP Process Information:\nBGP is operating in STANDALONE mode")?;
    writeln!(out, "Autonomous System number format: {format}")?;
    writeln!(out, "Autonomous System: {}", it.as_format.spell(it.local_as))?;
    writeln!(out, "Router ID: {}{manually}", id(it.router_id))?;
    writeln!(out, "Default Cluster ID: {}", id(it.cluster_id))?;
    writeln!(out, "Neighbor logging is {}", state(it.log_neighbor_changes))?;
    writeln!(out, "Default local preference: {}", it.default_local_pref)?;
    writeln!(out, "Non-stop routing is {}", state(it.nsr_enabled))?;
    let Memory { resident_bytes, used_bytes, limit_bytes, reading } = it.memory;
    let [resident, used, limit] = [resident_bytes, used_bytes, limit_bytes].map(|it| it >> 20);
    writeln!(out, "Memory: {used} MiB in use, {resident} MiB resident, limit {limit} MiB")?;
    writeln!(out, "Memory state: {}", if reading { "Normal" } else { "Low, not reading" })
}

fn write_counts(it: &Process, scope: Scope, out: &mut dyn Write) -> io::Result<()> {
    let vrfs = if scope.vrf.is_default() { "Default VRFs:" } else { "Non-Default VRFs:" };
    let (sent, received) = (it.sent, it.received);
    writeln!(out, "\n{:27}{:16}Nbrs Estab/Cfg", "", "Total")?;
    writeln!(out, "{:27}{:<16}{}/{}", vrfs, 1, it.neighbors_established, it.neighbors)?;
    writeln!(out, "\n{:27}{:16}Received", "", "Sent")?;
    writeln!(out, "{:27}{:<16}{}", "Updates:", sent.updates, received.updates)?;
    writeln!(out, "{:27}{:<16}{}", "Notifications:", sent.notifications, received.notifications)
}

fn write_performance(it: &Performance, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "\nPerformance over the last {}:", age(it.seconds))?;
    writeln!(out, "{:27}{}", "Slices of work:", it.slices)?;
    writeln!(out, "{:27}{}", "Bytes read:", it.bytes_read)?;
    writeln!(out, "{:27}{}", "Updates read:", it.updates_read)?;
    writeln!(out, "{:27}{}", "Bestpaths changed:", it.best_path_changes)?;
    let Some(timing) = it.timing else { return Ok(()) };
    writeln!(out, "{:27}{:.3} secs", "Time spent:", timing.busy_microseconds as f64 / 1e6)?;
    writeln!(out, "{:27}{:.3} secs", "Longest step:", timing.longest_microseconds as f64 / 1e6)
}

fn write_table_size(it: &TableSize, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "\nAddress family: {}", it.family)?;
    let rows = [
        ("Main Table Version:", it.table_version),
        ("Prefixes:", it.prefixes),
        ("Paths:", it.paths),
        ("Attributes:", it.attribute_sets),
        ("Nexthop Entries:", it.next_hops),
        ("Update groups:", it.update_groups),
    ];
    rows.iter().try_for_each(|(label, count)| writeln!(out, "{label:27}{count}"))
}

fn write_convergence(it: &Convergence, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "Address Family: {}\n{}", it.family, "=".repeat(36))?;
    let lines = [
        (it.converged, "Converged.\nAll received routes in RIB, all neighbors updated."),
        (!it.converged, "Not converged."),
        (!it.routes_in_rib, "Received routes may not be entered in RIB."),
        (!it.neighbors_updated, "One or more neighbors may need updating."),
        (it.write_queues_empty, "All neighbors have empty write queues."),
        (!it.write_queues_empty, "One or more neighbors have messages to write."),
    ];
    lines.iter().filter(|(holds, _)| *holds).try_for_each(|(_, line)| writeln!(out, "{line}"))
}
