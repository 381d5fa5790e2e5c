//! `clear bgp`.

use bgp_wire::Asn;
use config::syntax::Phrase;
use ipc::speaker::Request;
use oper::clear::{Clear, Forget, Reset, Which};

use crate::debug::flows;
use crate::error::{Error, Result};
use crate::router::Router;
use crate::session::Operator;
use crate::show::bgp::scope::{Scope, with_family};
use crate::show::named_neighbor;

pub const STATISTICS: &str =
    with_family!("clear [ip] bgp [vrf <vrf:vrf>] [", "] performance-statistics");
pub const NEIGHBORS: &str = with_family!(
    "clear [ip] bgp [vrf <vrf:vrf>] [",
    "] (*|<address:address>|<interface:interface>|as <as:asn>|external) \
    [graceful|soft [in [prefix-filter]|out]]"
);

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
    send(router, phrase, Clear::Neighbors { which, family: Scope::of(phrase).named_family, reset })
}

pub fn statistics(router: &mut Router, phrase: &Phrase, _: &mut dyn Operator) -> Result {
    send(router, phrase, Clear::PerformanceStatistics)
}

pub const FLAPS: &str = with_family!(
    "clear [ip] bgp [vrf <vrf:vrf>] [",
    "] (dampening|flap-statistics) [<prefix:prefix>|route-policy <policy:policy>]"
);

pub fn flaps(router: &mut Router, phrase: &Phrase, _: &mut dyn Operator) -> Result {
    let what = if phrase.has("dampening") { Forget::Everything } else { Forget::Statistics };
    let (family, prefix) = (Scope::of(phrase).named_family, phrase.prefix("prefix"));
    let policy = phrase.text("policy").map(str::to_owned);
    send(router, phrase, Clear::Flaps { what, family, prefix, policy })
}

pub const RPKI_SERVER: &str = "clear [ip] bgp rpki server (all|<address:address>)";

pub fn rpki_server(router: &mut Router, phrase: &Phrase, _: &mut dyn Operator) -> Result {
    send(router, phrase, Clear::RpkiServer(phrase.address("address")))
}

/// Under `vrf all`, it is enough that one VRF has something to clear.
fn send(router: &mut Router, phrase: &Phrase, clear: Clear) -> Result {
    let mut outcome = Err(Error::failed("BGP runs in no VRF"));
    for vrf in Scope::of(phrase).vrfs(router)? {
        crate::interrupt::check()?;
        outcome = outcome.or(router.tell_speaker(&Request::Clear(vrf, clear.clone())).map(drop));
    }
    outcome
}
