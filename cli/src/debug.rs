//! `debug`, `undebug` and `show debug`. The lines themselves go to the router's log.

use std::io::{self, Write};

use bgp_wire::Family;
use config::syntax::Phrase;
use ipc::speaker::{Query, Reply, Request};
use oper::debug::{DebugChange, Flow, Switch, Topic};
use serde_json::json;

use crate::error::Result;
use crate::router::Router;
use crate::session::Operator;
use crate::show::{Output, named_family, named_neighbor, unexpected_reply};

pub const UPDATES: &str = "(debug|undebug|no debug) bgp update [<address:address>|<interface:interface>] \
    [(ipv4|ipv6) [unicast]] [in|out] [route-policy <policy:policy>]";
pub const EVENTS: &str =
    "(debug|undebug|no debug) bgp [events [<address:address>|<interface:interface>]]";
pub const KEEPALIVES: &str =
    "(debug|undebug|no debug) bgp keepalive [<address:address>|<interface:interface>]";

pub fn switch(router: &mut Router, phrase: &Phrase, _: &mut dyn Operator) -> Result {
    let on = !(phrase.has("undebug") || phrase.has("no"));
    let updates = flows(phrase).into_iter().map(Topic::Updates);
    let topics = match ["update", "keepalive", "events"].map(|word| phrase.has(word)) {
        [true, ..] => updates.collect(),
        [_, true, _] => vec![Topic::Keepalives],
        [.., false] if !on => updates.chain([Topic::Events, Topic::Keepalives]).collect(),
        _ => vec![Topic::Events],
    };
    let switch = |topic| Switch {
        topic,
        neighbor: named_neighbor(phrase),
        family: named_family(phrase),
        policy: phrase.text("policy").filter(|_| on).map(str::to_owned),
    };
    let switches = topics.into_iter().map(switch).collect();
    router.tell_speaker(&Request::Debug(DebugChange { switches, on })).map(drop)
}

/// Both, unless the command names one.
pub fn flows(phrase: &Phrase) -> Vec<Flow> {
    let mut flows = vec![Flow::In, Flow::Out];
    flows.retain(|flow| !phrase.has(if *flow == Flow::In { "out" } else { "in" }));
    flows
}

pub fn show(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    let Reply::Debug(switches) = router.ask_speaker(Query::Debug)? else {
        return Err(unexpected_reply());
    };
    let (mut updates, mut events, mut keepalives) = (Vec::new(), Vec::new(), Vec::new());
    for Switch { topic, neighbor, family, policy } in &switches {
        match topic {
            Topic::Events => events.push(json!({ "neighbor": neighbor })),
            Topic::Keepalives => keepalives.push(json!({ "neighbor": neighbor })),
            Topic::Updates(flow) => updates.push(
                json!({ "direction": flow, "policy": policy, "neighbor": neighbor, "family": family }),
            ),
        }
    }
    let answer =
        json!({ "bgp_update": updates, "bgp_events": events, "bgp_keepalive": keepalives });
    out.answer(&answer, |_, out| switches.iter().try_for_each(|it| write_switch(it, out)))
}

/// As the command that turns it on.
fn write_switch(switch: &Switch, out: &mut dyn Write) -> io::Result<()> {
    let (topic, flow) = match switch.topic {
        Topic::Events => ("events", None),
        Topic::Keepalives => ("keepalive", None),
        Topic::Updates(flow) => ("update", Some(flow.to_string())),
    };
    let family = switch.family.map(|family| match family {
        Family::Ipv4Unicast => "ipv4 unicast".to_owned(),
        _ => "ipv6 unicast".to_owned(),
    });
    let policy = switch.policy.as_ref().map(|policy| format!("route-policy {policy}"));
    write!(out, "debug bgp {topic}")?;
    let filters = [switch.neighbor.clone(), family, flow, policy];
    filters.iter().flatten().try_for_each(|filter| write!(out, " {filter}"))?;
    writeln!(out)
}
