//! `clear bgp`.

use bgp_wire::Asn;
use config::syntax::Phrase;
use ipc::speaker::Request;
use oper::clear::{Clear, Forget, Reset, Which};

use crate::debug::flows;
use crate::error::Result;
use crate::router::Router;
use crate::session::Operator;
use crate::show::{named_family, named_neighbor};

pub const STATISTICS: &str = "clear [ip] bgp [(ipv4|ipv6) [unicast]] performance-statistics";
pub const NEIGHBORS: &str = "clear [ip] bgp [(ipv4|ipv6) [unicast]] \
    (*|<address:address>|<interface:interface>|as <as:asn>|external) \
    [graceful|soft [in [prefix-filter]|out]]";

pub fn neighbors(router: &mut Router, phrase: &Phrase, _: &mut dyn Operator) -> Result {
    let which = match (named_neighbor(phrase), phrase.number("as")) {
        (Some(name), _) => Which::Named(name),
        (None, Some(asn)) => Which::InAs(Asn(asn)),
        (None, None) if phrase.has("external") => Which::External,
        (None, None) => Which::All,
    };
    let reset = match ["prefix-filter", "soft", "graceful"].map(|keyword| phrase.has(keyword)) {
        [true, ..] => Reset::PrefixFilter,
        [_, true, _] => Reset::Soft(flows(phrase)),
        [.., true] => Reset::Graceful,
        _ => Reset::Hard,
    };
    send(router, Clear::Neighbors { which, family: named_family(phrase), reset })
}

pub fn statistics(router: &mut Router, _: &Phrase, _: &mut dyn Operator) -> Result {
    send(router, Clear::PerformanceStatistics)
}

pub const FLAPS: &str =
    "clear [ip] bgp [(ipv4|ipv6) [unicast]] (dampening|flap-statistics) [<prefix:prefix>]";

pub fn flaps(router: &mut Router, phrase: &Phrase, _: &mut dyn Operator) -> Result {
    let what = if phrase.has("dampening") { Forget::Everything } else { Forget::Statistics };
    send(
        router,
        Clear::Flaps { what, family: named_family(phrase), prefix: phrase.prefix("prefix") },
    )
}

pub const RPKI_SERVER: &str = "clear [ip] bgp rpki server (all|<address:address>)";

pub fn rpki_server(router: &mut Router, phrase: &Phrase, _: &mut dyn Operator) -> Result {
    send(router, Clear::RpkiServer(phrase.address("address")))
}

fn send(router: &mut Router, clear: Clear) -> Result {
    router.tell_speaker(&Request::Clear(clear)).map(drop)
}
