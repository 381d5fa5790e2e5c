//! `show rpl`: the running configuration's policies and sets, and how they hang together.

use std::collections::BTreeSet;

use bgp_wire::{Family, VrfName};
use config::Config;
use config::syntax::Phrase;
use rpl::{Definition, DefinitionId, DefinitionKind, Library};
use serde::Serialize;
use serde_json::json;

use super::{Output, or_blank};
use crate::candidate::parse_stored;
use crate::error::{Error, Result};
use crate::router::Router;

/// A command's pattern, with any kind of policy or set between the two parts.
macro_rules! with_kind {
    ($before:literal, $after:literal) => {
        concat!(
            $before,
            "(route-policy|prefix-set|as-path-set|as-set|community-set|large-community-set|rd-set|",
            "tag-set|extcommunity-set (rt|soo|cost|bandwidth|opaque))",
            $after
        )
    };
}

pub(crate) use with_kind;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum State {
    /// Attached, or used by what is.
    Active,
    /// Used, but only by policies that are not.
    Inactive,
    Unused,
    Undefined,
}

/// A line of a list.
#[derive(Serialize)]
struct Entry {
    kind: &'static str,
    name: String,
    state: State,
    /// For a use or a reference: whether no other policy lies between the two.
    #[serde(skip_serializing_if = "Option::is_none")]
    direct: Option<bool>,
}

#[derive(Serialize)]
struct AttachPoint<'a> {
    attach_point: &'static str,
    vrf: VrfName,
    family: Family,
    neighbor: Option<config::NeighborId>,
    policy: &'a str,
}

/// The running configuration, and what is in use there.
struct Survey {
    config: Config,
    active: BTreeSet<DefinitionId>,
    used: BTreeSet<DefinitionId>,
}

/// The text of everything, of one kind or of one name; with `detail`, and of all that it uses.
pub fn definitions(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let survey = Survey::of(router)?;
    let library = survey.library();
    let mut shown: Vec<_> = match phrase.text("name") {
        Some(_) => vec![survey.named(phrase)?],
        None => survey.of_kind(phrase).collect(),
    };
    if phrase.has("detail") {
        shown.splice(..0, library.uses(shown[0]).keys().filter_map(|id| library.get(id)));
    }
    let describe = |it: &&Definition| {
        let state = survey.state(&it.id());
        json!({ "kind": it.kind().keywords(), "name": it.name(), "state": state, "text": it.to_string() })
    };
    if out.json {
        let answer = json!({ "definitions": shown.iter().map(describe).collect::<Vec<_>>() });
        return out.answer(&answer, |_, _| Ok(()));
    }
    Ok(shown.iter().try_for_each(|definition| writeln!(out.sink, "{definition}\n!"))?)
}

pub fn in_state(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let survey = Survey::of(router)?;
    let all = survey.of_kind(phrase).filter(|it| it.kind() != DefinitionKind::PolicyGlobal);
    let entries = all.map(|it| survey.entry(it.id(), None));
    write_list("definitions", entries.filter(|it| phrase.has(it.state.name())).collect(), out)
}

pub fn uses(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let survey = Survey::of(router)?;
    let mut uses = survey.library().uses(survey.named(phrase)?);
    uses.retain(|id, direct| {
        let other_kind = if id.kind == DefinitionKind::RoutePolicy { "sets" } else { "policies" };
        !phrase.has(other_kind) && (*direct || !phrase.has("direct"))
    });
    let entries = uses.into_iter().map(|(id, direct)| survey.entry(id, Some(direct)));
    write_list("uses", entries.collect(), out)
}

pub fn references(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let survey = Survey::of(router)?;
    let (library, id) = (survey.library(), survey.named(phrase)?.id());
    let users = library.definitions().filter_map(|user| {
        library.uses(user).get(&id).map(|&direct| survey.entry(user.id(), Some(direct)))
    });
    write_list("references", users.collect(), out)
}

pub fn attach_points(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let survey = Survey::of(router)?;
    let id = survey.named(phrase)?.id();
    let points: Vec<_> = (survey.config.attachments().into_iter())
        .filter(|it| survey.library().reached_by(it.policy.call()).contains(&id))
        .map(|config::Attachment { policy, vrf, family, neighbor }| {
            let attach_point = policy.attach_point().name();
            AttachPoint { attach_point, vrf, family, neighbor, policy: policy.call() }
        })
        .collect();
    out.answer(&json!({ "attachpoints": points }), |_, out| {
        writeln!(out, "{:18} {:13} {:24} Attached policy", "Attach point", "Family", "Neighbor")?;
        points.iter().try_for_each(|AttachPoint { attach_point, vrf, family, neighbor, policy }| {
            let (family, neighbor) = (family.to_string(), or_blank(*neighbor));
            let vrf = or_blank((!vrf.is_default()).then(|| format!(" (vrf {vrf})")));
            writeln!(out, "{attach_point:18} {family:13} {neighbor:24} {policy}{vrf}")
        })
    })
}

fn write_list(key: &str, entries: Vec<Entry>, mut out: Output<'_>) -> Result {
    out.answer(&json!({ key: entries }), |_, out| {
        writeln!(out, "{:27} {:10} Name", "Kind", "State")?;
        entries.iter().try_for_each(|Entry { kind, name, state, direct }| {
            let remark = if *direct == Some(false) { " (indirect)" } else { "" };
            writeln!(out, "{kind:27} {:10} {name}{remark}", state.name().to_uppercase())
        })
    })
}

impl State {
    fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Inactive => "inactive",
            Self::Unused => "unused",
            Self::Undefined => "undefined",
        }
    }
}

impl Survey {
    fn of(router: &mut Router) -> Result<Self> {
        let config = parse_stored(&router.store.running()?.value.text)?.to_config();
        let config = config.map_err(|invalid| Error::failed(invalid.to_string()))?;
        let library = &config.library;
        let calls: BTreeSet<_> = config.attachments().iter().map(|it| it.policy.call()).collect();
        let active = calls.iter().flat_map(|call| library.reached_by(call)).collect();
        let used = library.definitions().flat_map(|it| library.uses(it).into_keys()).collect();
        Ok(Self { config, active, used })
    }

    fn library(&self) -> &Library {
        &self.config.library
    }

    fn of_kind(&self, phrase: &Phrase) -> impl Iterator<Item = &Definition> {
        let kind = named_kind(phrase);
        self.library().definitions().filter(move |it| kind.is_none_or(|kind| it.kind() == kind))
    }

    fn named(&self, phrase: &Phrase) -> Result<&Definition> {
        let name = phrase.text("name").unwrap_or_default();
        self.of_kind(phrase).find(|it| it.name() == name).ok_or_else(|| {
            Error::failed(format!("{} {name} is not defined", or_blank(named_kind(phrase))))
        })
    }

    fn state(&self, id: &DefinitionId) -> State {
        match self.library().get(id) {
            None => State::Undefined,
            Some(_) if self.active.contains(id) => State::Active,
            Some(_) if self.used.contains(id) => State::Inactive,
            Some(_) => State::Unused,
        }
    }

    fn entry(&self, id: DefinitionId, direct: Option<bool>) -> Entry {
        Entry { kind: id.kind.keywords(), state: self.state(&id), name: id.name, direct }
    }
}

fn named_kind(phrase: &Phrase) -> Option<DefinitionKind> {
    DefinitionKind::all().find(|kind| kind.keywords().split(' ').all(|word| phrase.has(word)))
}
