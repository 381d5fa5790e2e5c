//! `show mpls forwarding`.

use std::collections::BTreeMap;

use bgp_wire::Label;
use ipc::fib::Path;
use oper::route::{LabelAction, LabelEntry, LabelPath, Page};

use super::PAGE_SIZE;
use crate::labels::Entry;
use crate::obstacles;
use crate::routes::Routes;

pub fn page(routes: &Routes, from: Option<Label>) -> Page<LabelEntry> {
    let ports = routes.tables.values().map(|table| &table.ports);
    let all = ports.flat_map(|ports| ports.interfaces().iter().map(move |it| (ports, it)));
    let names: BTreeMap<_, _> = (all.filter(|(_, interface)| !interface.loopback))
        .filter_map(|(ports, interface)| Some((ports.link(interface)?, &interface.name)))
        .collect();
    let path = |path: &Path| LabelPath {
        labels: path.labels.iter().collect(),
        interface: names.get(&path.interface).map(|&name| name.clone()),
        next_hop: path.neighbor,
    };
    let entry = |(&label, Entry { route, paths, .. }): (&Label, &Entry)| {
        let aggregate = route.action == LabelAction::LookUp;
        LabelEntry {
            label,
            vrf: route.vrf,
            prefix: route.prefix,
            aggregate,
            paths: paths.iter().filter(|_| !aggregate).map(path).collect(),
            not_programmed: obstacles::to_label(paths, routes.data_plane),
        }
    };
    let mut entries = routes.labels.starting_at(from);
    let items = entries.by_ref().take(PAGE_SIZE).map(entry).collect();
    Page { items, more: entries.next().is_some() }
}
