//! Which VRF and family a `show bgp` is about, and its repetition for `vrf all` and `all all`.

use bgp_wire::{Family, RouteDistinguisher, VrfName};
use config::NeighborId;
use config::syntax::Phrase;
use ipc::speaker::{Query, Reply, Request};
use oper::bgp::{Neighbor, Vrf};

use crate::error::{Error, Result};
use crate::router::Router;
use crate::show::{Output, named_family, unexpected_reply};

/// A pattern with any family between its two parts.
macro_rules! with_family {
    ($before:literal, $after:literal) => {
        concat!(
            $before,
            "ipv4 [unicast|multicast|labeled-unicast|flowspec|rt-filter]\
            |ipv6 [unicast|multicast|labeled-unicast|flowspec]|(vpnv4|vpnv6) unicast",
            $after
        )
    };
}

pub(crate) use with_family;

pub type ShowIn = fn(&mut Router, Scope, &Phrase, Output<'_>) -> Result;

#[derive(Clone, Copy)]
pub enum Scoped {
    /// It answers for one family.
    Table(ShowIn),
    /// It answers for all families, unless one is named.
    Vrf(ShowIn),
}

#[derive(Clone, Copy, Default)]
pub struct Scope {
    pub vrf: VrfName,
    pub named_family: Option<Family>,
    pub rd: Option<RouteDistinguisher>,
    /// That of the prefix or the neighbour's address in the command.
    implied_family: Option<Family>,
}

impl Scope {
    pub fn of(phrase: &Phrase) -> Self {
        let vrf = phrase.vrf("vrf").unwrap_or_default();
        // `vpnv4 unicast vrf NAME` is the VRF's own table.
        let in_vrf = |it: Family| if it.is_vpn() && !vrf.is_default() { it.unicast() } else { it };
        let subject = phrase.prefix("prefix").or(phrase.address("address").map(Into::into));
        Self {
            vrf,
            named_family: named_family(phrase).map(in_vrf),
            rd: phrase.text("rd").and_then(|rd| rd.parse().ok()),
            implied_family: subject.map(Family::of),
        }
    }

    /// The VRF that is named, or all but the default one.
    pub fn vrfs(self, router: &mut Router) -> Result<Vec<VrfName>> {
        match self.is_every_vrf() {
            true => Ok(vrfs(router)?.iter().skip(1).map(|it| it.name).collect()),
            false => Ok(vec![self.vrf]),
        }
    }

    fn is_every_vrf(self) -> bool {
        self.vrf.as_str() == "all"
    }

    pub fn family(self) -> Family {
        self.named_family.or(self.implied_family).unwrap_or(Family::Ipv4Unicast)
    }

    pub fn ask(self, router: &mut Router, query: Query) -> Result<Reply> {
        match self.vrf.is_default() {
            true => router.ask_speaker(query),
            false => router.tell_speaker(&Request::ShowIn(self.vrf, query)),
        }
    }
}

impl Scoped {
    pub fn show(self, router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
        let (scope, Self::Table(show) | Self::Vrf(show)) = (Scope::of(phrase), self);
        let underlined = |title: String| format!("{title}\n{}", "-".repeat(title.len()));
        match self {
            _ if scope.is_every_vrf() => out.in_parts(
                "vrfs",
                self.every_vrf(router, scope, phrase)?,
                |vrf| underlined(format!("VRF: {vrf}")),
                |vrf, out| show(router, Scope { vrf, ..scope }, phrase, out),
            ),
            Self::Table(_) if phrase.has("all") => out.in_parts(
                "families",
                every_family(router, scope, phrase)?,
                |family| underlined(format!("Address Family: {family}")),
                |it, out| show(router, Scope { named_family: Some(it), ..scope }, phrase, out),
            ),
            _ => show(router, scope, phrase, out),
        }
    }

    /// Those that have the family and the neighbour in question.
    fn every_vrf(self, router: &mut Router, scope: Scope, phrase: &Phrase) -> Result<Vec<VrfName>> {
        let family =
            if let Self::Table(_) = self { Some(scope.family()) } else { scope.named_family };
        let neighbors = named_neighbors(router, phrase)?;
        let is_wanted = |vrf: &Vrf| {
            let is_here =
                |it: &Neighbor| it.vrf == vrf.name && family.is_none_or(|family| it.has(family));
            family.is_none_or(|it| vrf.families.contains(&it))
                && neighbors.as_ref().is_none_or(|all| all.iter().any(is_here))
        };
        Ok(vrfs(router)?.into_iter().skip(1).filter(is_wanted).map(|it| it.name).collect())
    }
}

/// Those of the default VRF that can have the prefix or the neighbour in question.
fn every_family(router: &mut Router, scope: Scope, phrase: &Phrase) -> Result<Vec<Family>> {
    let neighbors = named_neighbors(router, phrase)?;
    let is_wanted = |&family: &Family| match &neighbors {
        Some(all) => all.iter().any(|it| it.vrf.is_default() && it.has(family)),
        None => scope.implied_family.is_none_or(|it| it == family.unicast()),
    };
    let families = vrfs(router)?.into_iter().take(1).flat_map(|default| default.families);
    Ok(families.filter(is_wanted).collect())
}

/// In whatever VRF; `None` if the command names no neighbour.
fn named_neighbors(router: &mut Router, phrase: &Phrase) -> Result<Option<Vec<Neighbor>>> {
    let Some(id) = NeighborId::in_phrase(phrase).filter(|_| phrase.has("neighbors")) else {
        return Ok(None);
    };
    let (name, mut neighbors) = (id.map_err(Error::failed)?.to_string(), all_neighbors(router)?);
    neighbors
        .retain(|it| it.name() == name || it.access.range.is_some_and(|it| it.to_string() == name));
    match neighbors.is_empty() {
        true => Err(Error::failed(format!("Neighbor {name} not found"))),
        false => Ok(Some(neighbors)),
    }
}

pub(in crate::show) fn all_neighbors(router: &mut Router) -> Result<Vec<Neighbor>> {
    match router.ask_speaker(Query::AllNeighbors)? {
        Reply::Neighbors(neighbors) => Ok(neighbors),
        _ => Err(unexpected_reply()),
    }
}

/// The default one first.
pub(in crate::show) fn vrfs(router: &mut Router) -> Result<Vec<Vrf>> {
    match router.ask_speaker(Query::Vrfs)? {
        Reply::Vrfs(vrfs) => Ok(vrfs),
        _ => Err(unexpected_reply()),
    }
}
