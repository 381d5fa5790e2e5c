//! `debug bgp update`: a log line for each prefix that is received or sent.
//!
//! It reads the messages themselves, so it shows routes before inbound policy and after outbound
//! policy.

use std::net::Ipv4Addr;
use std::sync::Arc;

use bgp_wire::{AsFormat, Destination, Family, Message, Update, VrfName};
use config::NeighborId;
use oper::debug::{DebugChange, Flow, Switch, Topic};
use rpl::{AttachPoint, Policy};

use super::tables::each_table;
use super::{Engine, Instance};
use crate::debugger::MAX_SWITCHES;
use crate::settings::{Env, Settings};
use crate::table::{self, Peer};
use crate::{ConnectionId, Notice};

impl Engine {
    /// Refuses, in words for the operator, a policy that is missing or unfit.
    pub fn check_debug(&self, vrf: VrfName, change: &DebugChange) -> Result<(), String> {
        let instance = self.instance(vrf).ok_or_else(|| format!("VRF {vrf} not found"))?;
        if change.on && instance.port.debugger.switches.len() + change.switches.len() > MAX_SWITCHES
        {
            return Err(format!("At most {MAX_SWITCHES} debug switches can be on"));
        }
        change.switches.iter().try_for_each(|switch| {
            switch.neighbor.as_deref().map(str::parse::<NeighborId>).transpose()?;
            policy_of(switch, &instance.settings).map(drop).map_err(|error| error.with_quote())
        })
    }

    pub fn debug_switches(&self, vrf: VrfName) -> Vec<Switch> {
        let switches = self.instance(vrf).into_iter().flat_map(|it| &it.port.debugger.switches);
        switches.map(|(switch, _)| switch.clone()).collect()
    }

    pub fn all_debug_switches(&self) -> Vec<(VrfName, Switch)> {
        let vrfs = self.instances().map(|it| it.settings.vrf);
        vrfs.flat_map(|vrf| self.debug_switches(vrf).into_iter().map(move |it| (vrf, it))).collect()
    }
}

impl Instance {
    pub(super) fn change_debug(&mut self, change: &DebugChange) {
        self.port.debugger.change(change);
        self.check_debug_policies();
    }

    /// A commit may take a policy away, or make it unfit. Its switch must not then show everything.
    pub(super) fn check_debug_policies(&mut self) {
        let mut switches = std::mem::take(&mut self.port.debugger.switches);
        switches.retain(|(switch, _)| {
            let fault = policy_of(switch, &self.settings).err();
            fault.map(|it| self.port.log(Notice::DebugStopped(it.message))).is_none()
        });
        self.port.debugger.switches = switches;
    }

    fn is_debugging(&self, flow: Flow) -> bool {
        self.port.debugger.wants(Topic::Updates(flow), self.port.now)
    }

    pub(super) fn debug_received(&mut self, id: ConnectionId, update: &Update<'_>) {
        if self.is_debugging(Flow::In)
            && let Some(peer) = self.peer(id)
        {
            self.debug(Flow::In, peer.id, update);
        }
    }

    /// Reads back what this slice of work has sent.
    pub(super) fn debug_sent(&mut self) {
        if !self.is_debugging(Flow::Out) {
            return;
        }
        for (id, bytes) in self.port.sent() {
            let is_watched = |peer: &Peer| {
                self.port.debugger.switches_for(Topic::Updates(Flow::Out), peer.id).count() > 0
            };
            let Some(peer) = self.peer(id).filter(is_watched) else { continue };
            let peering = peer.peering_of_sent();
            let mut rest = &bytes[..];
            while self.is_debugging(Flow::Out)
                && let Ok(Some((message, len))) =
                    Message::decode_up_to(peer.max_message_len(), rest)
            {
                rest = &rest[len..];
                if let Message::Update(body) = message
                    && let Ok(update) = Update::decode(body, peering)
                {
                    self.debug(Flow::Out, peer.id, &update);
                }
            }
        }
    }

    pub(super) fn peer(&self, id: ConnectionId) -> Option<Peer> {
        let mut peer = None;
        each_table!(&self.tables, |table| peer = peer.or(table.peer(id)));
        peer
    }

    fn debug(&mut self, flow: Flow, neighbor: NeighborId, update: &Update<'_>) {
        let Some(env) = Env::of(&self.settings) else { return };
        let topic = Topic::Updates(flow);
        let filters: Vec<_> = (self.port.debugger.switches_for(topic, neighbor))
            .filter_map(|switch| Some((switch.family, policy_of(switch, &self.settings).ok()?)))
            .collect();
        // A policy here can test nothing but the prefix.
        let blank = rpl::Route::new(Default::default(), Ipv4Addr::UNSPECIFIED.into());
        let context = rpl::Context::new(env.bgp.asn);
        let is_wanted = |of: Family, destination: &Destination| {
            let passes = |policy: &Arc<Policy>| match destination.clone().split_rd() {
                (_, Destination::Prefix(prefix)) => {
                    policy.judge(&blank, context).decide(prefix).is_some()
                }
                _ => false,
            };
            filters.iter().any(|(family, policy)| {
                family.is_none_or(|family| family == of) && policy.iter().all(passes)
            })
        };

        let withdrawn = update.withdrawn.iter().map(|block| (None, *block));
        let announced =
            update.announced.iter().map(|(next_hop, block)| (Some(next_hop.address), *block));
        for (next_hop, block) in withdrawn.chain(announced) {
            for prefix in
                block.destinations().map(|it| it.nlri).filter(|it| is_wanted(block.family, it))
            {
                self.port.debug(topic, || {
                    let route = next_hop.map(|it| rpl::Route::new(update.attributes.clone(), it));
                    let route = route.map(|route| describe(&route, env.bgp.as_format));
                    Notice::DebugUpdate { flow, neighbor, prefix, route }
                });
            }
        }
    }
}

fn policy_of(switch: &Switch, settings: &Settings) -> Result<Option<Arc<Policy>>, rpl::Error> {
    switch.policy.as_ref().map(|call| settings.compile(call, AttachPoint::Debug)).transpose()
}

fn describe(route: &rpl::Route, as_format: AsFormat) -> String {
    let path = &route.attributes.as_path;
    table::describe(route).replacen(
        &format!("[{path}]"),
        &format!("[{}]", as_format.spell(path)),
        1,
    )
}
