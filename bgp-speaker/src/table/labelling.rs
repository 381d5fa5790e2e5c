//! Giving prefixes the labels under which we advertise them with ourselves as the next hop.

use bgp_wire::{Family, Label, Nlri, is_link_local};
use config::{Bgp, LabelModeChoice, Selection};
use oper::bgp::PathKind;
use oper::route::Gateway;
use rpl::{Effects, LabelMode, Policy};
use serde::{Deserialize, Serialize};

use super::filter::{Filter, FilterId, path_context};
use super::guests::Terms;
use super::prefixes::{PrefixId, PrefixSet};
use super::routes::{Best, PathId, Routes};
use super::{SLICE, Table};
use crate::labels::{Labels, Way, Wish};
use crate::output::Port;
use crate::settings::{Env, Settings};
use crate::{Notice, Time};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Labelling {
    /// `None` while the table has no use for labels, or the kernel has none.
    rules: Option<Rules>,
    /// Prefixes whose labels were given under other rules.
    outdated: PrefixSet,
    /// Prefixes for which there was no label left.
    waiting: PrefixSet,
    quiet_until: Time,
}

/// All of the configuration that bears on labels.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Rules {
    allocation: Option<FilterId>,
    mode: Option<Mode>,
    /// In a VRF with an RD.
    exports: Option<Exports>,
}

/// Which paths go to the VPN, beside the VRF's own best ones.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Exports {
    best_external: bool,
    from_default_vrf: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Mode {
    Always(LabelMode),
    ByPolicy(FilterId),
}

impl Rules {
    fn of(family: Family, env: Env<'_>) -> Option<Self> {
        let config = env.bgp.family(family).filter(|_| env.settings.data_plane.mpls)?;
        if family.is_vpn() {
            let rules = Self { allocation: Some(FilterId::PassAll), mode: None, exports: None };
            return swaps_labels(family, env.bgp).then_some(rules);
        }
        let terms = Terms::of(env.settings, family).filter(|it| it.rd.is_some());
        let rules = Self {
            allocation: config.allocate_label.as_ref().map(|selection| match selection {
                Selection::All => FilterId::PassAll,
                Selection::ByPolicy(policy) => Filter::Policy(policy).id(),
            }),
            mode: Some(match &config.label_mode {
                LabelModeChoice::Always(mode) => Mode::Always(*mode),
                LabelModeChoice::ByPolicy(policy) => Mode::ByPolicy(Filter::Policy(policy).id()),
            }),
            exports: terms.map(|it| Exports {
                best_external: it.best_external,
                from_default_vrf: it.config.advertise_as_vpn,
            }),
        };
        (rules.allocation.is_some() || rules.exports.is_some()).then_some(rules)
    }
}

/// Whether we may be the next hop of other routers' VPN routes, as on a border between ASes.
fn swaps_labels(family: Family, bgp: &Bgp) -> bool {
    let neighbors =
        || bgp.neighbors.values().filter_map(|it| Some((it, it.families[family].as_ref()?)));
    let has_border =
        neighbors().any(|(it, _)| !bgp.is_inside(it) || bgp.is_confederated_with(it.remote_as));
    let is_reflector = neighbors().any(|(_, it)| it.route_reflector_client);
    let passes_routes_on = has_border || is_reflector;
    let heeds_next_hop_self = has_border || (is_reflector && bgp.conduct.modifies_reflected);
    neighbors().any(|(neighbor, it)| {
        (heeds_next_hop_self && it.next_hop_self)
            || (passes_routes_on && it.policy_out.as_ref().is_some_and(|it| it.sets_next_hop()))
            || !(bgp.is_inside(neighbor) || it.next_hop_unchanged || it.route_server_client)
    })
}

impl Labelling {
    pub fn is_idle(&self) -> bool {
        self.outdated.is_empty()
    }
}

impl<N: Nlri> Table<N> {
    pub(super) fn reconfigure_labels(&mut self, env: Option<Env<'_>>) {
        let rules = env.and_then(|env| Rules::of(self.family(), env));
        if std::mem::replace(&mut self.labelling.rules, rules) != rules {
            self.labelling.outdated.insert_all(self.routes.all());
        }
    }

    /// For when labels have become free.
    pub fn ask_for_labels_again(&mut self) {
        self.labelling.outdated.insert_all(&std::mem::take(&mut self.labelling.waiting));
    }

    /// Labels the prefixes that have changed, before anyone hears of them, and a slice of the
    /// outdated ones. Returns whether there were any of those.
    pub(super) fn label(
        &mut self,
        settings: &Settings,
        labels: &mut Labels,
        port: &mut Port,
    ) -> bool {
        let mut ids = self.labelling.outdated.take(SLICE);
        let (busy, env) =
            (!ids.is_empty(), Env::of(settings).filter(|_| self.labelling.rules.is_some()));
        let terms = env.and_then(|_| Terms::of(settings, self.family()));
        if env.is_some() || busy {
            ids.extend(self.routes.changed.iter().chain(&self.routes.reshuffled));
        }
        for id in ids {
            if self.routes.is_undecided(id) && env.is_some() {
                continue;
            }
            let wish = env.and_then(|env| self.routes.wish(id, terms, env));
            let (wants_one, old) = (wish.is_some(), self.routes.local_labels.get(id));
            let new = labels.trade(old, wish, port);
            self.labelling.waiting.set(id, wants_one && new.is_none());
            if self.routes.local_labels.set(id, new) != new {
                self.export.note_changes(&[id], &[]);
                self.note_departures(&[id]);
            }
        }
        if !self.labelling.waiting.is_empty() {
            port.log_sparingly(&mut self.labelling.quiet_until, Notice::OutOfLabels);
        }
        busy
    }
}

impl<N: Nlri> Routes<N> {
    fn wish(&self, id: PrefixId, terms: Option<Terms<'_>>, env: Env<'_>) -> Option<Wish> {
        let exported = terms.and_then(|terms| terms.exported(self, id));
        let path = exported.or(self.best_path(id))?;
        let (config, vrf) = (env.bgp.family(self.family)?, env.settings.vrf);
        let way = |gateway, prefix| Some(Wish::Leading(Way { vrf, gateway, prefix }));
        let (gateway, prefix) = (self.label_gateway(path), Some(self.prefix(id).into()));
        if self.family.is_vpn() {
            let is_export = self.sources[self.paths[path].source].is_export();
            return way(gateway, prefix).filter(|_| !is_export && gateway.is_some());
        }
        if exported.is_none()
            && let Selection::ByPolicy(policy) = config.allocate_label.as_ref()?
            && let Some(label) = self.effects(policy, id, path, env.bgp)?.label
        {
            return Some(Wish::Reserved(self.null_label(label)));
        }
        let mode = match &config.label_mode {
            LabelModeChoice::Always(mode) => Some(*mode),
            LabelModeChoice::ByPolicy(policy) => {
                self.effects(policy, id, path, env.bgp).and_then(|it| it.label_mode)
            }
        };
        match (gateway, mode) {
            (None, _) if vrf.is_default() && self.family.is_ipv4() => {
                Some(Wish::Reserved(Label::IMPLICIT_NULL))
            }
            // What lies under the label may be another label, which no table of ours can look up.
            (Some(_), _) if self.label(path).is_some() => way(gateway, prefix),
            (None, _) | (_, Some(LabelMode::PerVrf)) => way(None, None),
            (_, Some(LabelMode::PerCe)) => way(gateway, None),
            (_, Some(LabelMode::PerPrefix) | None) => way(gateway, prefix),
        }
    }

    /// `None` if only the routing table knows where the packets go.
    fn label_gateway(&self, path: PathId) -> Option<Gateway> {
        let kind = self.sources[self.paths[path].source].kind;
        let gateway = self.gateway_of(path).filter(|_| kind != PathKind::Aggregate)?;
        let is_adrift = is_link_local(gateway.address) && gateway.scope.is_none();
        (!gateway.address.is_unspecified() && !is_adrift).then_some(gateway)
    }

    fn null_label(&self, asked: Label) -> Label {
        match asked {
            Label::IMPLICIT_NULL => asked,
            _ if self.family.is_ipv4() => Label::IPV4_EXPLICIT_NULL,
            _ => Label::IPV6_EXPLICIT_NULL,
        }
    }

    fn effects(&self, policy: &Policy, id: PrefixId, path: PathId, bgp: &Bgp) -> Option<Effects> {
        let best = Best {
            source: self.paths[path].source,
            attributes: self.paths[path].versions.accepted?,
        };
        let context = path_context(bgp, best, &self.sources, &self.attributes);
        let route = self.attributes.decode(best.attributes);
        Some(policy.evaluate(self.prefix(id).into(), &route, context)?.effects)
    }
}
