//! `show flowspec`: the speaker's best rules, beside what the kernel has made of each.

use std::collections::BTreeMap;
use std::io::{self, Write};

use bgp_wire::{Family, Flow};
use config::syntax::Phrase;
use ipc::{fib, speaker};
use oper::flowspec::{Chosen, Count, MAX_INSTALLED, Outcome, Rule, Treatment};
use serde::Serialize;
use serde_json::json;

use super::{Output, unexpected_reply};
use crate::error::Result;
use crate::router::Router;

const FAMILIES: [(&str, &str, Family); 2] =
    [("ipv4", "IPv4", Family::Ipv4Flowspec), ("ipv6", "IPv6", Family::Ipv6Flowspec)];

#[derive(Serialize)]
struct Shown {
    family: Family,
    flow: Flow,
    actions: Vec<Action>,
    source: String,
    installed: bool,
    /// Why it is not, in spite of `local-install`.
    problem: Option<String>,
    statistics: Option<Statistics>,
}

#[derive(Serialize)]
struct Action {
    action: String,
    /// We can enforce this kind.
    supported: bool,
}

#[derive(Serialize)]
struct Statistics {
    matched: Count,
    transmitted: Count,
    dropped: Count,
}

pub fn rules(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let families = FAMILIES.iter().filter(|(name, ..)| phrase.has(name) || phrase.has("afi-all"));
    let mut rules = Vec::new();
    for &(.., family) in families.clone() {
        rules.extend(fetch(router, family)?);
    }
    out.answer(&json!({ "rules": rules }), |_, out| {
        families.into_iter().try_for_each(|&(_, title, family)| {
            writeln!(out, "\nAFI: {title}")?;
            let mut own = rules.iter().filter(|rule| rule.family == family);
            own.try_for_each(|rule| write_rule(rule, phrase.has("detail"), out))
        })
    })
}

fn fetch(router: &mut Router, family: Family) -> Result<Vec<Shown>> {
    let mut chosen: Vec<Chosen> = Vec::new();
    let local_install = loop {
        let query = speaker::Query::Flows { family, after: chosen.last().map(|it| it.flow) };
        let speaker::Reply::Flows(page) = router.ask_speaker(query)? else {
            return Err(unexpected_reply());
        };
        chosen.extend(page.rules);
        if !page.more {
            break page.local_install;
        }
    };
    let outcomes = if local_install { Some(outcomes(router)?) } else { None };
    let shown = chosen.into_iter().enumerate().map(|(place, Chosen { flow, actions, source })| {
        let outcome = outcomes.as_ref().map(|known| match known.get(&flow) {
            Some((treatment, outcome)) if *treatment == Treatment::of(&actions) => outcome.clone(),
            _ if place >= MAX_INSTALLED => {
                Outcome::Refused(format!("only the first {MAX_INSTALLED} rules are"))
            }
            _ => Outcome::Refused("it is on its way".to_owned()),
        });
        let (statistics, problem) = match outcome {
            Some(Outcome::Installed(it)) => {
                let (matched, transmitted, dropped) = (it.matched, it.transmitted(), it.dropped);
                (Some(Statistics { matched, transmitted, dropped }), None)
            }
            Some(Outcome::Refused(problem)) => (None, Some(problem)),
            None => (None, None),
        };
        let actions = (actions.into_iter())
            .map(|it| Action { action: it.to_string(), supported: Treatment::can_enforce(it) })
            .collect();
        Shown {
            family,
            flow,
            actions,
            source,
            installed: statistics.is_some(),
            problem,
            statistics,
        }
    });
    Ok(shown.collect())
}

fn outcomes(router: &mut Router) -> Result<BTreeMap<Flow, (Treatment, Outcome)>> {
    let fib::Answer::Flows(all) = router.fib_agent()?.ask(fib::Query::Flows)? else {
        return Err(unexpected_reply());
    };
    Ok(all.into_iter().map(|(Rule { flow, treatment }, it)| (flow, (treatment, it))).collect())
}

fn write_rule(rule: &Shown, detail: bool, out: &mut dyn Write) -> io::Result<()> {
    let actions = rule.actions.iter().map(|Action { action, supported }| {
        format!("{action}{}", if *supported { "" } else { " (not enforced)" })
    });
    let actions = actions.reduce(|all, next| format!("{all} {next}"));
    let actions = actions.as_deref().unwrap_or("transmit");
    writeln!(out, "  Flow           :{}", rule.flow)?;
    writeln!(out, "    Actions      :{actions}  ({})", rule.source)?;
    if let Some(problem) = &rule.problem {
        writeln!(out, "    Not installed:{problem}")?;
    }
    let Some(it) = rule.statistics.as_ref().filter(|_| detail) else { return Ok(()) };
    writeln!(out, "    Statistics                        (packets/bytes)")?;
    let rows = [("Matched", it.matched), ("Transmitted", it.transmitted), ("Dropped", it.dropped)];
    rows.into_iter().try_for_each(|(name, Count { packets, bytes })| {
        writeln!(out, "      {name:20}:{packets:>20}/{bytes}")
    })
}
