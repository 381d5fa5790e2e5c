//! `show bgp neighbors`.

use std::io::{self, Write};

use bgp_wire::Family;
use config::NeighborId;
use config::syntax::Phrase;
use ipc::speaker::{Query, Reply};
use oper::bgp::{IdleReason, MaximumPrefix, Neighbor, NeighborFamily, Outage, Session};
use serde_json::json;

use super::conduct;
use super::scope::Scope;
use crate::error::{Error, Result};
use crate::router::Router;
use crate::show::time::age;
use crate::show::{Output, or_blank, unexpected_reply};

pub fn neighbors(
    router: &mut Router,
    scope: Scope,
    phrase: &Phrase,
    mut out: Output<'_>,
) -> Result {
    let address = NeighborId::in_phrase(phrase).transpose().map_err(Error::failed)?;
    let neighbors = fetch(router, scope, address, scope.named_family)?;
    if let (Some(address), []) = (address, &neighbors[..]) {
        return Err(Error::failed(format!("Neighbor {address} not found")));
    }
    out.answer(&json!({ "neighbors": neighbors }), |_, out| {
        neighbors
            .iter()
            .try_for_each(|neighbor| write_neighbor(neighbor, phrase.has("detail"), out))
    })
}

pub(in crate::show) fn fetch(
    router: &mut Router,
    scope: Scope,
    address: Option<NeighborId>,
    family: Option<Family>,
) -> Result<Vec<Neighbor>> {
    let Reply::Neighbors(mut neighbors) = scope.ask(router, Query::Neighbors(address))? else {
        return Err(unexpected_reply());
    };
    if let Some(family) = family {
        neighbors.retain(|neighbor| neighbor.has(family));
    }
    Ok(neighbors)
}

/// Parsers of XR's output stop at a line that they do not know, so most others need `detail`.
pub(in crate::show) fn write_neighbor(
    it: &Neighbor,
    detail: bool,
    out: &mut dyn Write,
) -> io::Result<()> {
    write_state(it, out)?;
    it.bfd.iter().try_for_each(|bfd| crate::show::bfd::write_neighbor_line(bfd, out))?;
    let (hold, keepalive) = (it.configured_hold_time, it.configured_keepalive);
    write!(out, "  Configured hold time: {hold}, keepalive: {keepalive}, ")?;
    writeln!(out, "min acceptable hold time: {}", it.min_hold_time)?;
    if let Some(session) = &it.session {
        write_capabilities(session, &it.families, out)?;
        let mut further =
            it.conduct.agreed.iter().filter(|_| detail).flat_map(conduct::capabilities);
        further.try_for_each(|name| writeln!(out, "    {name}: advertised and received"))?;
    }
    for (way, counts) in [("Received", it.received), ("Sent", it.sent)] {
        writeln!(out, "  {way} {} messages, {} notifications", counts.total, counts.notifications)?;
    }
    let interval = it.advertisement_interval_ms as f64 / 1000.0;
    writeln!(out, "  Minimum time between advertisement runs is {interval} secs")?;
    conduct::neighbor_lines(it, detail).try_for_each(|line| writeln!(out, "  {line}"))?;
    super::access::write_access(it, out)?;
    it.families.iter().try_for_each(|family| write_family(family, detail, out))?;
    write_connections(it, out)
}

fn write_state(it: &Neighbor, out: &mut dyn Write) -> io::Result<()> {
    let link = if it.remote_as == it.local_as { "internal" } else { "external" };
    writeln!(out, "\nBGP neighbor is {}", it.full_name())?;
    let [remote_as, local_as] = [it.remote_as, it.local_as].map(|asn| it.as_format.spell(asn));
    writeln!(out, " Remote AS {remote_as}, local AS {local_as}, {link} link")?;
    if it.idle_reason == Some(IdleReason::Shutdown) {
        writeln!(out, " Administratively shut down")?;
    }
    if let Some(description) = &it.description {
        writeln!(out, " Description: {description}")?;
    }
    let Some(session) = &it.session else {
        let reason = or_blank(it.down.as_ref().map(|down| format!(" {}", outage(down))));
        return writeln!(out, "  BGP state = {}{reason}", it.state);
    };
    writeln!(out, " Remote router ID {}", session.router_id)?;
    writeln!(out, "  BGP state = {}, up for {}", it.state, age(it.up_down_seconds.unwrap_or(0)))?;
    writeln!(out, "  Last read {}", age(session.last_read_seconds))?;
    let Session { hold_time, keepalive, .. } = session;
    writeln!(out, "  Hold time is {hold_time}, keepalive interval is {keepalive} seconds")
}

/// `(Connection refused), down for 00:01:02`.
pub(in crate::show) fn outage(it: &Outage) -> String {
    // The reason can quote the peer, which must not get to steer the terminal.
    let reason = it.reason.replace(char::is_control, " ");
    let restart = it.restart_in_seconds.map(|seconds| format!(", restart in {}", age(seconds)));
    format!("({reason}), down for {}{}", age(it.seconds), or_blank(restart))
}

fn write_capabilities(
    session: &Session,
    families: &[NeighborFamily],
    out: &mut dyn Write,
) -> io::Result<()> {
    let agreed = |both| if both { "advertised and received" } else { "not negotiated" };
    writeln!(out, "  Neighbor capabilities:")?;
    writeln!(out, "    Route refresh: {}", agreed(session.route_refresh))?;
    writeln!(out, "    4-byte AS: {}", agreed(session.four_byte_as))?;
    let mut families = families.iter();
    families.try_for_each(|it| {
        writeln!(out, "    Address family {}: {}", it.family, agreed(it.negotiated))
    })
}

fn write_family(it: &NeighborFamily, detail: bool, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "\n For Address Family: {}", it.family)?;
    let policy = |way, name: &Option<String>| {
        name.as_ref().map(|name| format!("Policy for {way} advertisements is {name}"))
    };
    let lines = [
        it.update_group.map(|group| format!("Update group: 0.{group}")),
        it.route_reflector_client.then(|| "Route-Reflector Client".to_owned()),
        it.next_hop_self.then(|| "NEXT_HOP is always this router".to_owned()),
        policy("incoming", &it.policy_in),
        policy("outgoing", &it.policy_out),
        it.policy_missing.then(|| "No policy: eBGP passes nothing that way".to_owned()),
    ];
    let mut lines = lines.into_iter().flatten().chain(conduct::family_lines(&it.conduct, detail));
    lines.try_for_each(|line| writeln!(out, "  {line}"))?;
    let (accepted, best) = (it.prefixes_accepted, it.prefixes_best);
    writeln!(out, "  {accepted} accepted prefixes, {best} are bestpaths")?;
    writeln!(out, "  Cumulative no. of prefixes denied: {}.", it.prefixes_denied)?;
    let (advertised, withdrawn) = (it.prefixes_advertised, it.prefixes_withdrawn);
    writeln!(out, "  Prefix advertised {advertised}, suppressed 0, withdrawn {withdrawn}")?;
    it.maximum_prefix.iter().try_for_each(|limit| write_limit(limit, out))?;
    writeln!(out, "  An EoR was {}received", if it.end_of_rib_received { "" } else { "not " })
}

fn write_limit(it: &MaximumPrefix, out: &mut dyn Write) -> io::Result<()> {
    let action = match (it.warning_only, it.discard_extra_paths) {
        (true, _) => " (warning-only)".to_owned(),
        (_, true) => format!(" (discard-extra-paths, {} discarded)", it.discarded),
        _ => String::new(),
    };
    writeln!(out, "  Maximum prefixes allowed {}{action}", it.maximum)?;
    let (threshold, restart) = (it.threshold_percent, it.restart_minutes.unwrap_or(0));
    writeln!(out, "  Threshold for warning message {threshold}%, restart interval {restart} min")
}

fn write_connections(it: &Neighbor, out: &mut dyn Write) -> io::Result<()> {
    let (established, dropped) = (it.connections_established, it.connections_dropped);
    writeln!(out, "\n  Connections established {established}; dropped {dropped}")?;
    if let Some(Session { local, remote, .. }) = &it.session {
        writeln!(out, "  Local host: {}, Local port: {}", local.ip(), local.port())?;
        writeln!(out, "  Foreign host: {}, Foreign port: {}", remote.ip(), remote.port())?;
    }
    if let Some(reset) = &it.last_reset {
        // The reason can quote the peer, which must not get to steer the terminal.
        let reason = reset.reason.replace(char::is_control, " ");
        writeln!(out, "  Last reset {}, due to {reason}", age(reset.seconds_ago))?;
    }
    Ok(())
}
