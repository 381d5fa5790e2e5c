//! Checking routes against the RPKI, and again when its records change.
//!
//! Validity depends on the prefix, and policy's results are shared by equal attributes. So it is
//! interned with the attributes, and prefixes share a set only if they are equally valid. All that
//! follows import then treats a new validity as it does any other new attribute.

use std::collections::BTreeMap;

use bgp_wire::{
    AsPath, Asn, AspaState, Attributes, Family, Nlri, OriginState, Role, SegmentKind, Validity,
};
use ipnet::IpNet;
use oper::bgp::PathKind;
use rtr::{Changes, Direction, Records};
use serde::{Deserialize, Serialize};

use super::Table;
use super::attributes::AttributesId;
use super::filter::Filter;
use super::prefixes::PrefixId;
use super::routes::PathId;
use super::source::{Peer, SourceId};
use crate::settings::{Env, Settings};

/// One slice ends after about this many prefixes, or this many paths checked.
const SLICE: usize = 4096;
const CHECKS_IN_SLICE: usize = 1024;

/// How the routes of one source are checked.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Validator {
    /// The origin of a path that has not been outside.
    own_as: Asn,
    /// It is inside our AS or confederation, so its word on a route counts (RFC 8097).
    is_trusted: bool,
    /// What we are to the neighbour, and its AS.
    role: Option<(Role, Asn)>,
}

/// All that attributes alone say of validity.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    origin: Option<Asn>,
    signalled: Option<OriginState>,
    aspa: Option<AspaState>,
}

impl Validator {
    /// `None` if the peer's routes are not checked.
    pub fn of(peer: &Peer, filter: Filter<'_>, env: Env<'_>) -> Option<Self> {
        let neighbor = env.neighbor(peer)?;
        let is_asked = matches!(filter, Filter::Policy(policy) if policy.reads_validity());
        let is_wanted = env.bgp.rpki.families[peer.family.table()].enabled.unwrap_or(is_asked);
        let role = neighbor.conduct.role.filter(|_| peer.external);
        (is_wanted
            && peer.family.table().is_unicast()
            && neighbor.families[peer.family].as_ref()?.validates)
            .then_some(Self {
                own_as: env.bgp.public_as(),
                is_trusted: !peer.external,
                role: role.map(|it| (it.role, peer.asn)),
            })
    }

    pub fn claim(self, attributes: &Attributes, records: &Records) -> Claim {
        let (path, communities) = (&attributes.as_path, &attributes.extended_communities);
        Claim {
            origin: origin_as(path, self.own_as),
            signalled: OriginState::signalled(communities).filter(|_| self.is_trusted),
            aspa: self.role.map(|(role, neighbor)| verify(path, role, neighbor, records)),
        }
    }
}

impl Claim {
    pub fn validity(self, prefix: IpNet, records: &Records) -> Validity {
        let origin = self.signalled.unwrap_or_else(|| records.validate(prefix, self.origin));
        Validity::new(Some(origin), self.aspa)
    }
}

/// Our own routes are checked too (RFC 8481).
pub(super) fn of_own_route(prefix: IpNet, path: &AsPath, env: Env<'_>) -> Validity {
    let is_wanted = env.bgp.rpki.families[Family::of(prefix)].enabled == Some(true);
    let records = env.settings.rpki.as_ref().filter(|_| is_wanted);
    Validity::new(records.map(|it| it.validate(prefix, origin_as(path, env.bgp.public_as()))), None)
}

/// RFC 6811 2.
fn origin_as(path: &AsPath, own_as: Asn) -> Option<Asn> {
    match path.segments().last() {
        Some(last) if last.kind == SegmentKind::Sequence => last.asns().next_back(),
        Some(last) if last.kind == SegmentKind::Set => None,
        _ => Some(own_as),
    }
}

fn verify(path: &AsPath, role: Role, neighbor: Asn, records: &Records) -> AspaState {
    match role {
        Role::ROUTE_SERVER_CLIENT => records.verify(path, Direction::Upstream),
        _ if path.first_as() != Some(neighbor) => AspaState::Invalid,
        Role::CUSTOMER => records.verify(path, Direction::Downstream),
        _ => records.verify(path, Direction::Upstream),
    }
}

/// Those worked out in one slice.
type Claims = BTreeMap<(SourceId, AttributesId), Claim>;

impl<N: Nlri> Table<N> {
    pub fn start_revalidation(&mut self) {
        self.to_revalidate.insert_all(self.routes.all());
    }

    /// Looks through a slice of the table for paths whose validity is out of date, and queues only
    /// those for policy. Returns whether there was anything to do.
    pub fn revalidate(&mut self, changes: &Changes, settings: &Settings) -> bool {
        let (mut claims, mut seen, mut checked) = (Claims::new(), 0, 0);
        while seen < SLICE && checked < CHECKS_IN_SLICE && !self.to_revalidate.is_empty() {
            for id in self.to_revalidate.take(1) {
                seen += 1;
                let is_covered = changes.cover(self.routes.prefix(id).into());
                if let Some(env) = Env::of(settings).filter(|_| is_covered || changes.touch_aspas) {
                    checked += self.recheck(id, is_covered, &mut claims, env);
                }
            }
        }
        seen > 0
    }

    /// Returns how many paths it looked at.
    fn recheck(
        &mut self,
        id: PrefixId,
        is_covered: bool,
        claims: &mut Claims,
        env: Env<'_>,
    ) -> usize {
        let paths: Vec<_> = self.routes.paths_to(id).collect();
        let prefix = self.routes.prefix(id).into();
        for &path in &paths {
            let source = &self.routes.sources[self.routes.paths[path].source];
            match source.peer.as_ref().map(|peer| peer.connection) {
                Some(connection) => {
                    if self.is_misjudged(prefix, path, is_covered, claims, env) == Some(true) {
                        self.import_prefix_again(connection, id);
                    }
                }
                None if !is_covered => {}
                None if source.kind == PathKind::Aggregate => self.aggregates.note_change(prefix),
                None => self.originator.note_changes::<N>(&[prefix]),
            }
        }
        paths.len()
    }

    /// `None` for a path that the change cannot have touched.
    fn is_misjudged(
        &self,
        prefix: IpNet,
        path: PathId,
        is_covered: bool,
        claims: &mut Claims,
        env: Env<'_>,
    ) -> Option<bool> {
        let (path, store) = (self.routes.paths[path], &self.routes.attributes);
        let (set, records) = (path.versions.received?, env.settings.rpki.as_ref()?);
        let known = store.sets.header(set).validity;
        if !is_covered && known.aspa().is_none() {
            return None;
        }
        let peer = self.routes.sources[path.source].peer.as_ref()?;
        let validator = self.imports.get(&peer.connection)?.validator()?;
        let claim = *claims
            .entry((path.source, set))
            .or_insert_with(|| validator.claim(&store.decode(set).attributes, records));
        Some(match is_covered {
            true => claim.validity(prefix, records) != known,
            false => claim.aspa != known.aspa(),
        })
    }

    /// Whether no path waits for policy to run again.
    pub fn has_judged_all(&self) -> bool {
        self.to_revisit.is_empty() && self.originator.is_idle()
    }
}
