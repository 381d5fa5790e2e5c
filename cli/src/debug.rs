//! `debug`, `undebug` and `show debug`. The lines themselves go to the router's log.

use std::collections::BTreeSet;
use std::io::{self, Write};

use bgp_wire::VrfName;
use config::syntax::Phrase;
use ipc::speaker::{Query, Reply, Request};
use oper::debug::{DebugChange, Flow, Switch, Topic};
use serde_json::json;

use crate::error::Result;
use crate::router::Router;
use crate::session::Operator;
use crate::show::bgp::scope::{Scope, with_family};
use crate::show::{Output, named_neighbor, unexpected_reply};

pub const UPDATES: &str = with_family!(
    "(debug|undebug|no debug) bgp update [vrf <vrf:vrf>] [<address:address>|<interface:interface>] [",
    "] [in|out] [route-policy <policy:policy>]"
);
pub const EVENTS: &str = "(debug|undebug|no debug) bgp \
    [events [vrf <vrf:vrf>] [<address:address>|<interface:interface>]]";
pub const KEEPALIVES: &str = "(debug|undebug|no debug) bgp keepalive \
    [vrf <vrf:vrf>] [<address:address>|<interface:interface>]";

pub fn switch(router: &mut Router, phrase: &Phrase, _: &mut dyn Operator) -> Result {
    let on = !(phrase.has("undebug") || phrase.has("no"));
    let updates = flows(phrase).into_iter().map(Topic::Updates);
    let (scope, named) =
        (Scope::of(phrase), ["update", "keepalive", "events"].map(|word| phrase.has(word)));
    let topics = match named {
        [true, ..] => updates.collect(),
        [_, true, _] => vec![Topic::Keepalives],
        [.., false] if !on => updates.chain([Topic::Events, Topic::Keepalives]).collect(),
        _ => vec![Topic::Events],
    };
    let switch = |topic| Switch {
        topic,
        neighbor: named_neighbor(phrase),
        family: scope.named_family,
        policy: phrase.text("policy").filter(|_| on).map(str::to_owned),
    };
    let change = DebugChange { switches: topics.into_iter().map(switch).collect(), on };
    let vrfs: BTreeSet<_> = match on || named.contains(&true) {
        true => scope.vrfs(router)?.into_iter().collect(),
        false => switches(router)?.into_iter().map(|(vrf, _)| vrf).collect(),
    };
    vrfs.into_iter()
        .try_for_each(|vrf| router.tell_speaker(&Request::Debug(vrf, change.clone())).map(drop))
}

fn switches(router: &mut Router) -> Result<Vec<(VrfName, Switch)>> {
    match router.ask_speaker(Query::Debug)? {
        Reply::Debug(switches) => Ok(switches),
        _ => Err(unexpected_reply()),
    }
}

/// Both, unless the command names one.
pub fn flows(phrase: &Phrase) -> Vec<Flow> {
    let mut flows = vec![Flow::In, Flow::Out];
    flows.retain(|flow| !phrase.has(if *flow == Flow::In { "out" } else { "in" }));
    flows
}

pub fn show(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    let switches = switches(router)?;
    let (mut updates, mut events, mut keepalives) = (Vec::new(), Vec::new(), Vec::new());
    for (vrf, Switch { topic, neighbor, family, policy }) in &switches {
        match topic {
            Topic::Events => events.push(json!({ "vrf": vrf, "neighbor": neighbor })),
            Topic::Keepalives => keepalives.push(json!({ "vrf": vrf, "neighbor": neighbor })),
            Topic::Updates(flow) => updates.push(
                json!({ "direction": flow, "policy": policy, "vrf": vrf, "neighbor": neighbor, "family": family }),
            ),
        }
    }
    let answer =
        json!({ "bgp_update": updates, "bgp_events": events, "bgp_keepalive": keepalives });
    out.answer(&answer, |_, out| {
        switches.iter().try_for_each(|(vrf, it)| write_switch(*vrf, it, out))
    })
}

/// As the command that turns it on.
fn write_switch(vrf: VrfName, switch: &Switch, out: &mut dyn Write) -> io::Result<()> {
    let (topic, flow) = match switch.topic {
        Topic::Events => ("events", None),
        Topic::Keepalives => ("keepalive", None),
        Topic::Updates(flow) => ("update", Some(flow.to_string())),
    };
    let family = switch.family.map(|family| family.keywords().to_owned());
    let policy = switch.policy.as_ref().map(|policy| format!("route-policy {policy}"));
    write!(out, "debug bgp {topic}")?;
    let filters = [
        (!vrf.is_default()).then(|| format!("vrf {vrf}")),
        switch.neighbor.clone(),
        family,
        flow,
        policy,
    ];
    filters.iter().flatten().try_for_each(|filter| write!(out, " {filter}"))?;
    writeln!(out)
}
