//! The two flowspec families, and the rules that the RIB is told to have enforced.

use std::collections::BTreeMap;
use std::time::Duration;

use bgp_wire::{Family, Flow};
use oper::bgp::RouteDetail;
use oper::flowspec::ChosenPage;
use serde::{Deserialize, Serialize};

use super::tables::Tables;
use super::{Instance, View};
use crate::output::Port;
use crate::settings::Settings;
use crate::table::Flowspec;
use crate::{LimitNotice, Time, ToRib};

/// The RIB is told all the rules at each change, so changes are gathered for this long.
const PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Flowspecs {
    /// Those that have ever been configured.
    families: BTreeMap<Family, Flowspec>,
    /// Our rules have taken the place of any that the kernel had before a cold start.
    has_taken_over: bool,
    /// Even that there are none, since the kernel may hold some.
    pub owes_rib: bool,
    paused_until: Time,
    quiet_until: Time,
}

impl Flowspecs {
    pub fn reconfigure(&mut self, tables: &mut Tables, settings: &Settings) {
        for table in &mut tables.flows.tables {
            let flowspec =
                self.families.entry(table.family()).or_insert_with(|| Flowspec::new(table));
            flowspec.reconfigure(table, settings);
        }
    }

    /// One slice. Returns whether there was anything to do.
    pub fn work(&mut self, Tables { flows, ipv4, ipv6, .. }: &mut Tables) -> bool {
        let mut busy = false;
        for (&family, flowspec) in &mut self.families {
            busy |= match family.is_ipv4() {
                true => flowspec.work(flows.get_mut(family), ipv4.get_mut(family.unicast())),
                false => flowspec.work(flows.get_mut(family), ipv6.get_mut(family.unicast())),
            };
            self.owes_rib |= std::mem::take(&mut flowspec.has_news);
        }
        busy
    }

    /// `may_take_over` unless the kernel could hold rules that we have yet to hear again.
    pub fn feed_rib(&mut self, may_take_over: bool, port: &mut Port) {
        self.has_taken_over |= may_take_over;
        if !(self.owes_rib && self.has_taken_over && port.is_due(self.paused_until)) {
            return;
        }
        (self.owes_rib, self.paused_until) = (false, port.now + PAUSE);
        port.tell_rib(ToRib::Flows(
            self.families.values().flat_map(Flowspec::to_enforce).collect(),
        ));
        if let Some((&family, _)) = self.families.iter().find(|(_, it)| it.is_over_limit()) {
            port.log_sparingly(&mut self.quiet_until, LimitNotice::Flows(family).into());
        }
    }
}

impl View<'_> {
    pub fn flow(&self, flow: Flow) -> Option<RouteDetail> {
        self.instance.tables.flows.get(flow.family()).look_up_nlri(flow, self.env, self.now)
    }

    pub fn flows(&self, family: Family, after: Option<Flow>) -> ChosenPage {
        let Instance { tables, settings, .. } = &self.engine.default;
        let flowspec = self.engine.flowspecs.families.get(&family);
        let page = flowspec.map(|it| it.page(&tables.flows.get(family), after, settings));
        page.unwrap_or_default()
    }
}
