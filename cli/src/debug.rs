//! `debug`, `undebug` and `show debug`. The lines themselves go to the router's log.

use config::syntax::Phrase;
use ipc::speaker::{Query, Reply, Request};
use oper::debug::{DebugChange, Flow, UpdateDebug};
use serde_json::json;

use crate::error::Result;
use crate::router::Router;
use crate::session::Operator;
use crate::show::{Output, unexpected_reply};

pub fn switch(router: &mut Router, phrase: &Phrase, _: &mut dyn Operator) -> Result {
    let flows = flows(phrase);
    let on = !(phrase.has("undebug") || phrase.has("no"));
    let policy = phrase.text("policy").filter(|_| on).map(str::to_owned);
    router.tell_speaker(&Request::Debug(DebugChange { flows, on, policy })).map(drop)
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
    out.answer(&json!({ "bgp_update": switches }), |_, out| {
        switches.iter().try_for_each(|UpdateDebug { flow, policy }| match policy {
            Some(policy) => writeln!(out, "debug bgp update {flow} route-policy {policy}"),
            None => writeln!(out, "debug bgp update {flow}"),
        })
    })
}
