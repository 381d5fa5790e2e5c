//! Carrying paths between the VRFs' tables and those of the default VRF. See `table::guests`.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use bgp_wire::{ExtendedCommunity, Family, PerFamily, Unicast, VpnPrefix, VrfName};
use serde::{Deserialize, Serialize};

use super::tables::{Shelf, Tables, with_unicast_table};
use super::vrfs::{VrfId, Vrfs};
use super::{Engine, Instance};
use crate::settings::Settings;
use crate::table::{Crossing, Direction, Door, PrefixId, Table, Terms};

type ShelfOf<N> = fn(&mut Tables) -> &mut Shelf<N>;

/// Who takes what from the default VRF's tables, by unicast family.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Crossings {
    importers: PerFamily<BTreeMap<ExtendedCommunity, Vec<VrfId>>>,
    from_default: PerFamily<Vec<VrfId>>,
    /// The router ID and the cluster ID, which bear on the crossings of every VRF.
    identity: [Option<Ipv4Addr>; 2],
}

impl Engine {
    /// After a commit, which the default VRF has already followed.
    pub(super) fn configure_vrfs(&mut self) {
        for &name in self.default.settings.bgp().into_iter().flat_map(|bgp| bgp.vrfs.keys()) {
            self.vrfs.open(name, &self.default);
        }
        let identity = [self.default.settings.router_id, self.default.settings.cluster_id()];
        let is_renamed = identity != self.crossings.identity;
        self.crossings = Crossings { identity, ..Crossings::default() };
        let mut outdated = PerFamily::NONE;
        for id in self.vrfs.ids() {
            let Instance { settings: default, tables, port, .. } = &mut self.default;
            self.vrfs.visit(id, port, |vrf| {
                let before = Settings {
                    vrf: vrf.settings.vrf,
                    configuration: vrf.settings.configuration.clone(),
                    rd: vrf.settings.rd,
                    ..Settings::default()
                };
                vrf.settings.inherit(default);
                vrf.follow_configuration();
                for family in Family::UNICAST {
                    let [old, new] = [&before, &vrf.settings].map(|it| Terms::of(it, family));
                    new.into_iter().for_each(|terms| self.crossings.enrol(id, family, terms));
                    if old != new || is_renamed {
                        outdated[family] = true;
                        change_terms(&mut vrf.tables, tables, (before.vrf, family), [old, new]);
                    }
                }
            });
        }
        let Instance { tables, .. } = &mut self.default;
        for family in Family::UNICAST.into_iter().filter(|&family| outdated[family]) {
            let vpn = tables.vpn.get_mut(family.vpn());
            vpn.keep_departures(!self.crossings.importers[family].is_empty());
            vpn.depart_all();
            with_unicast_table!(&mut tables, family, |table| {
                table.keep_departures(!self.crossings.from_default[family].is_empty());
                table.depart_all();
            });
        }
    }

    /// One slice of each of the default VRF's tables. Returns whether there was anything to do.
    pub(super) fn carry_into_vrfs(&mut self) -> bool {
        let (Instance { settings, tables, port, .. }, mut busy) = (&mut self.default, false);
        for vpn in &mut tables.vpn.tables {
            let importers = &self.crossings.importers[vpn.family().unicast()];
            for (id, prefixes) in vpn.take_departures_by_vrf(importers) {
                if self.vrfs.get(id).is_some() {
                    self.vrfs.visit(id, port, |vrf| import(vrf, vpn, &prefixes, settings));
                }
                busy = true;
            }
        }
        let Self { default, crossings, vrfs, .. } = self;
        busy | leak_into_vrfs(default, |it| &mut it.ipv4, crossings, vrfs)
            | leak_into_vrfs(default, |it| &mut it.ipv6, crossings, vrfs)
    }

    /// One slice of each of a VRF's tables.
    pub(super) fn carry_out_of_vrf(&mut self, id: VrfId) {
        if let Some(vrf) = self.vrfs.get_mut(id) {
            export(vrf, |it| &mut it.ipv4, &mut self.default);
            export(vrf, |it| &mut it.ipv6, &mut self.default);
        }
    }
}

impl Crossings {
    fn enrol(&mut self, id: VrfId, family: Family, terms: Terms<'_>) {
        for &target in &terms.config.import_targets {
            self.importers[family].entry(target).or_default().push(id);
        }
        self.from_default[family].extend(terms.allow(Direction::FromDefault).then_some(id));
    }
}

/// Sends home the paths that came by a way which has closed, and offers the VRF's own again.
fn change_terms(
    own: &mut Tables,
    default: &mut Tables,
    (vrf, family): (VrfName, Family),
    [old, new]: [Option<Terms<'_>>; 2],
) {
    let is_open = |direction| new.is_some_and(|it| it.allow(direction));
    with_unicast_table!(&mut *own, family, |table| {
        table.keep_departures(is_open(Direction::ToVpn) || is_open(Direction::ToDefault));
        table.depart_all();
        table.evict_unless(is_open(Direction::FromVpn), Door::Vpn);
        table.evict_unless(is_open(Direction::FromDefault), Door::Unicast(VrfName::DEFAULT));
    });
    let door = Door::Unicast(vrf);
    with_unicast_table!(&mut *default, family, |table| {
        table.evict_unless(is_open(Direction::ToDefault), door)
    });
    let [old_rd, new_rd] = [old, new].map(|it| it?.rd);
    default.vpn.get_mut(family.vpn()).evict_unless(old_rd == new_rd, door);
}

fn import(vrf: &mut Instance, vpn: &Table<VpnPrefix>, prefixes: &[PrefixId], default: &Settings) {
    let family = vpn.family().unicast();
    if let Some(crossing) = Crossing::new(Direction::FromVpn, family, &vrf.settings, default) {
        with_unicast_table!(&mut vrf.tables, family, |table| table.adopt(vpn, prefixes, &crossing));
    }
}

fn export<N: Unicast>(vrf: &mut Instance, shelf: ShelfOf<N>, default: &mut Instance) {
    let table = shelf(&mut vrf.tables).get_mut(N::FAMILY);
    let prefixes = table.take_departures(1);
    if prefixes.is_empty() {
        return;
    }
    let crossing =
        |direction| Crossing::new(direction, N::FAMILY, &vrf.settings, &default.settings);
    if let Some(crossing) = crossing(Direction::ToVpn) {
        default.tables.vpn.get_mut(N::FAMILY.vpn()).adopt(table, &prefixes, &crossing);
    }
    if let Some(crossing) = crossing(Direction::ToDefault) {
        shelf(&mut default.tables).get_mut(N::FAMILY).adopt(table, &prefixes, &crossing);
    }
}

fn leak_into_vrfs<N: Unicast>(
    default: &mut Instance,
    shelf: ShelfOf<N>,
    crossings: &Crossings,
    vrfs: &mut Vrfs,
) -> bool {
    let (table, takers) =
        (shelf(&mut default.tables).get_mut(N::FAMILY), &crossings.from_default[N::FAMILY]);
    let prefixes = table.take_departures(takers.len());
    for &id in takers.iter().filter(|_| !prefixes.is_empty()) {
        vrfs.visit(id, &mut default.port, |vrf| {
            if let Some(crossing) =
                Crossing::new(Direction::FromDefault, N::FAMILY, &vrf.settings, &default.settings)
            {
                shelf(&mut vrf.tables).get_mut(N::FAMILY).adopt(table, &prefixes, &crossing);
            }
        });
    }
    !prefixes.is_empty()
}
