//! The forms of `show bgp` that can name a VRF and a family.

use super::{Action, Declaration};
use crate::show::bgp::scope::{Scoped, ShowIn, with_family};
use crate::show::bgp::{listing, process};
use crate::show::{self};

/// What comes before each of them.
const SCOPE: &str = with_family!(
    "show [ip] bgp [",
    " [rd <rd:community>|vrf <vrf:vrf>]|vrf <vrf:vrf> [(ipv4|ipv6) [unicast|labeled-unicast]]|all all]"
);

const ABOUT_A_TABLE: &[Declaration<ShowIn>] = &[
    ("[standby]", "The BGP table", listing::routes),
    (
        "(<prefix:prefix>|<address:address>) [bestpath-compare] [standby]",
        "The paths to one prefix",
        show::bgp::route::route,
    ),
    ("summary [standby]", "One line for each neighbour", show::bgp::summary::summary),
    ("summary nsr [standby]", "Non-stop routing for each neighbour", show::nsr::summary),
    ("labels [standby]", "The labels received, and our own", listing::routes),
    ("route-policy <policy:policy> [standby]", "The paths that a policy passes", listing::routes),
    (
        "neighbors (<address:address>|<address:interface>) \
         (routes|received routes|advertised-routes) [standby]",
        "What a neighbour has sent, or is sent",
        listing::routes,
    ),
    (
        "<prefix:prefix> longer-prefixes [standby]",
        "The paths to a prefix and to those within it",
        listing::routes,
    ),
    (
        "(dampened-paths|flap-statistics) [standby]",
        "The paths that dampening suppresses, or all that have flapped",
        listing::routes,
    ),
    ("regexp <expression:text>", "The paths whose AS path matches", listing::routes),
    (
        "(community|large-community) [<communities:text>]",
        "The paths with all of these communities; end with exact-match for no others",
        listing::routes,
    ),
    (
        "origin-as validity [valid|invalid|not-found] [standby]",
        "The paths, with the validity of their origins",
        listing::routes,
    ),
    (
        "aspa validity [valid|invalid|unknown] [standby]",
        "The paths, with the validity of their AS paths",
        listing::routes,
    ),
    (
        "update-group [<index:name>] [summary] [standby]",
        "The neighbours that share their updates",
        show::bgp::update_group::groups,
    ),
    (
        "nexthops [<next-hop:address>] [standby]",
        "The next hops in use",
        show::bgp::next_hops::next_hops,
    ),
    ("convergence [standby]", "Whether any work is waiting", process::convergence),
];

const ABOUT_A_VRF: &[Declaration<ShowIn>] = &[
    (
        "neighbors [<address:address>|<address:prefix>|<address:interface>] [detail] [standby]",
        "Neighbours in detail",
        show::bgp::neighbor::neighbors,
    ),
    (
        "neighbors (<address:address>|<address:prefix>|<address:interface>) (configuration|inheritance)",
        "A neighbour's commands and where each comes from, or its groups",
        show::bgp::groups::of_neighbor,
    ),
    (
        "process [performance-statistics] [standby]",
        "The speaker's settings, memory and work",
        process::process,
    ),
];

pub(super) fn rows() -> impl Iterator<Item = Declaration<Action>> {
    let tables = super::rows(ABOUT_A_TABLE, |show| Action::ShowBgp(Scoped::Table(show)));
    let vrfs = super::rows(ABOUT_A_VRF, |show| Action::ShowBgp(Scoped::Vrf(show)));
    tables
        .chain(vrfs)
        .map(|(rest, help, action)| (&*format!("{SCOPE} {rest}").leak(), help, action))
}
