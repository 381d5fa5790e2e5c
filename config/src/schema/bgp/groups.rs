//! Neighbours and the groups from which they inherit.
//!
//! Every mode here is derived from the neighbour's, so that a command declared there can stand in
//! a group, and can be given `inheritance-disable`, with no further declaration.

use bgp_wire::Family;

use super::FAMILIES;
use super::neighbor::session;
use super::neighbor_family::neighbor_family;
use crate::document::INHERITANCE_DISABLE;
use crate::schema::commands::address_family;
use crate::schema::{Command, Mode, Opens};
use crate::syntax::{Kind, Token};

const USE_NEIGHBOR_GROUP: Use =
    ("use neighbor-group <name:name>", "Inherit what is not given here or by another group");
const USE_SESSION_GROUP: Use =
    ("use session-group <name:name>", "Inherit the session's commands that are not given here");
const USE_AF_GROUP: Use =
    ("use af-group <name:name>", "Inherit the family's commands that are not given here");

type Use = (&'static str, &'static str);

pub(super) fn groups() -> impl Iterator<Item = Command> {
    let as_number = Command::new("<as:asn>", "One of the ASes").named("as").keyed(&["as"]);
    let as_list = Command::new("as-list <name:name>", "ASes for remote-as-list")
        .keyed(&["name"])
        .opens(Mode::new("config-bgp-as-list", [as_number]));
    let whole = [
        Command::new("session-group <name:name>", "Session commands that neighbours share")
            .keyed(&["name"])
            .opens(with_uses(session(), "config-bgp-sngrp", &[USE_SESSION_GROUP]))
            .like("The commands of `neighbor`, but for `address-family` and `use neighbor-group`."),
        Command::new("neighbor-group <name:name>", "Commands that neighbours share")
            .keyed(&["name"])
            .opens(whole_neighbor("config-bgp-nbrgrp", "config-bgp-nbrgrp-af"))
            .like("The commands of `neighbor`."),
    ];
    [as_list].into_iter().chain(FAMILIES.iter().copied().map(af_group)).chain(whole)
}

pub(super) fn neighbors(name: &'static str, family_name: &'static str) -> Command {
    Command::new(
        "neighbor (<address:address>|<address:prefix>|<address:interface>)",
        "Configure a neighbour, all that call from a range, or the one on an unnumbered link",
    )
    .keyed(&["address"])
    .opens(whole_neighbor(name, family_name))
}

fn whole_neighbor(name: &'static str, family_name: &'static str) -> Mode {
    let mut mode = session();
    mode.commands.extend(FAMILIES.iter().map(|&family| {
        address_family(family).opens_lazily(move || family_mode(family, family_name))
    }));
    with_uses(mode, name, &[USE_NEIGHBOR_GROUP, USE_SESSION_GROUP])
}

fn af_group(family: Family) -> Command {
    let pattern = format!("af-group <name:name> address-family {}", family.keywords());
    Command::new(pattern.leak(), "Commands for one family that neighbours share")
        .keyed(&["name"])
        .opens_lazily(move || {
            family_mode(family, "config-bgp-afgrp")
                .like("The commands of a neighbour's `address-family`.")
        })
}

fn family_mode(family: Family, name: &'static str) -> Mode {
    with_uses(neighbor_family(family), name, &[USE_AF_GROUP])
}

/// XR prints `use` after the remote AS, and before all else.
fn with_uses(mut mode: Mode, name: &'static str, uses: &[Use]) -> Mode {
    let at = mode.commands.iter().take_while(|it| it.name.starts_with("remote-as")).count();
    mode.commands.splice(at..at, uses.iter().map(|&(pattern, help)| Command::new(pattern, help)));
    Mode { name, ..with_inheritance_disable(mode) }
}

fn with_inheritance_disable(mut mode: Mode) -> Mode {
    for command in &mut mode.commands {
        command.opens = match std::mem::replace(&mut command.opens, Opens::Nothing) {
            Opens::Mode(inner) => Opens::Mode(with_inheritance_disable(*inner).into()),
            // A family's mode, which sees to this itself.
            lazy @ Opens::LazyMode(_) => lazy,
            other => {
                let form = disabling_form(command);
                command.pattern.forms.extend(form);
                other
            }
        };
    }
    Mode { grammar: Mode::grammar_of(&mode.commands), ..mode }
}

/// The command's name and then `inheritance-disable`. One that goes on with a free word has no
/// such form, since the word `in` would be taken for short.
fn disabling_form(command: &Command) -> Option<Vec<Token>> {
    let keyword = |word| Token::Keyword { typed: word, stored: word };
    let (forms, len) = (&command.pattern.forms, command.pattern.keywords.len());
    let name = forms.first()?.get(..len)?;
    let is_free = |token: &Token| {
        use Kind::{Interface, Name, Policy, Text};
        matches!(token, Token::Value { kind: Name | Policy | Text | Interface, .. })
    };
    let form = [name, &[keyword(INHERITANCE_DISABLE)]].concat();
    let fits = command.keys.is_empty()
        && name.iter().all(|token| matches!(token, Token::Keyword { .. }))
        && forms.iter().all(|it| it.starts_with(name) && !it.get(len).is_some_and(is_free));
    (fits && !forms.contains(&form)).then_some(form)
}
