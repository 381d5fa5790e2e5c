//! What neighbours and groups inherit, and the key chains that they use.

use std::io::{self, Write};

use config::syntax::Phrase;
use config::{GroupKind, GroupName, Heir, Heritage, NeighborId};
use serde::Serialize;
use serde_json::json;

use super::scope::Scope;
use crate::error::{Error, Result};
use crate::router::Router;
use crate::running::visible;
use crate::show::Output;

pub fn of_neighbor(router: &mut Router, scope: Scope, phrase: &Phrase, out: Output<'_>) -> Result {
    let id = NeighborId::in_phrase(phrase).unwrap_or(Err("no neighbor is named".to_owned()));
    heritage(router, Heir::Neighbor(scope.vrf, id.map_err(Error::failed)?), phrase, out)
}

pub fn of_group(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let kind = GroupKind::ALL.into_iter().find(|kind| phrase.has(kind.keyword()));
    let (kind, name) =
        kind.zip(phrase.text("name")).ok_or_else(|| Error::failed("no group is named"))?;
    heritage(router, Heir::Group(GroupName { kind, name: name.to_owned() }), phrase, out)
}

fn heritage(router: &mut Router, heir: Heir, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let text = router.store.running()?.value.text;
    let document = visible(router, &text)?;
    let heritage = document.heritage(&heir).ok_or_else(|| match heir {
        Heir::Neighbor(_, id) => {
            Error::failed(format!("Neighbor {id} not found in the configuration"))
        }
        Heir::Group(name) => Error::failed(format!("{name} not found")),
    })?;
    let Heritage { name, inheritance, configuration, users } = &heritage;
    if phrase.has("inheritance") {
        out.answer(&json!({ "name": name, "inheritance": inheritance }), |_, out| {
            inheritance.iter().try_for_each(|it| {
                writeln!(out, "{:14} {}", format!("{}:", it.part), short(&it.groups))
            })
        })
    } else if phrase.has("users") {
        out.answer(&json!({ "name": name, "users": users }), |_, out| {
            users.iter().try_for_each(|user| writeln!(out, "{user}"))
        })
    } else {
        out.answer(&json!({ "name": name, "configuration": configuration }), |_, out| {
            write_configuration(&heritage, out)
        })
    }
}

fn write_configuration(heritage: &Heritage, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "{}", heritage.name)?;
    let lines = heritage.configuration.iter();
    let width = lines.clone().map(|it| it.depth + it.command.len()).max().unwrap_or(0);
    lines.into_iter().try_for_each(|line| {
        let indented = " ".repeat(line.depth) + &line.command;
        writeln!(out, "{indented:width$} [{}]", short(&line.via))
    })
}

/// Such as `n:CUSTOMERS s:FAST`.
fn short(groups: &[GroupName]) -> String {
    let names: Vec<_> =
        groups.iter().map(|it| format!("{}:{}", &it.kind.keyword()[..1], it.name)).collect();
    names.join(" ")
}

#[derive(Serialize)]
struct KeyUse<'a> {
    chain: &'a str,
    id: u32,
    in_use: bool,
    /// In Unix seconds, while it is both sent and accepted.
    start: u64,
    end: Option<u64>,
}

pub fn key_chains(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let text = router.store.running()?.value.text;
    let config = config::Config::from_text(&text).map_err(|it| Error::failed(it.to_string()))?;
    let now = jiff::Timestamp::now().as_second().unsigned_abs();
    let wanted = phrase.text("name");
    let chains = config.bgp.iter().flat_map(|bgp| &bgp.key_chains);
    let mut keys = Vec::new();
    for (chain, it) in chains.filter(|(name, _)| wanted.is_none_or(|it| it == *name)) {
        let current = it.key_at(now).map(|key| key.id);
        keys.extend(it.keys.iter().map(|key| KeyUse {
            chain,
            id: key.id,
            in_use: current == Some(key.id),
            start: key.lifetime.start,
            end: Some(key.lifetime.end).filter(|&end| end < u64::MAX),
        }));
    }
    if let (Some(name), []) = (wanted, &keys[..]) {
        return Err(Error::failed(format!("No neighbor uses a key chain {name}")));
    }
    out.answer(&json!({ "keys": keys }), |_, out| {
        keys.iter().try_for_each(|key| write_key(key, out))
    })
}

fn write_key(key: &KeyUse<'_>, out: &mut dyn Write) -> io::Result<()> {
    let date = |seconds: Option<u64>| {
        let moment = seconds.and_then(|it| jiff::Timestamp::from_second(it.try_into().ok()?).ok());
        moment.map_or("infinite".to_owned(), |it| it.to_string())
    };
    let (start, end) = (date(Some(key.start)), date(key.end));
    let mark = if key.in_use { " [In use]" } else { "" };
    writeln!(out, "Key-chain: {}, key {}: {start} - {end}{mark}", key.chain, key.id)
}
