//! `debug bgp update`: a log line for each prefix that is received or sent.
//!
//! It reads the messages themselves, so it shows routes before inbound policy and after outbound
//! policy. The switches are part of the engine, and so outlast a switchover.

use std::net::IpAddr;
use std::time::Duration;

use bgp_wire::{Family, Message, NlriBlock, Peering, Update};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use oper::debug::{DebugChange, Flow, UpdateDebug};
use rpl::AttachPoint;
use serde::{Deserialize, Serialize};

use super::Engine;
use super::tables::with_table;
use crate::output::Port;
use crate::settings::Env;
use crate::table::{Peer, describe};
use crate::{ConnectionId, Notice, Time};

const LINES_PER_SECOND: u32 = 100;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Debugger {
    /// At most one for each flow.
    switches: Vec<UpdateDebug>,
    second_ends: Time,
    /// Lines asked for in that second, up to one more than are written.
    lines: u32,
}

impl Engine {
    /// Refuses a policy that is missing or unfit.
    pub fn check_debug(&self, change: &DebugChange) -> Result<(), rpl::Error> {
        let mut calls = change.policy.iter();
        calls.try_for_each(|call| self.settings.compile(call, AttachPoint::Debug).map(drop))
    }

    pub fn debug_switches(&self) -> Vec<UpdateDebug> {
        self.debugger.switches.clone()
    }

    pub(super) fn change_debug(&mut self, change: &DebugChange) {
        for &flow in &change.flows {
            self.debugger.switches.retain(|switch| switch.flow != flow);
            let policy = change.policy.clone();
            self.debugger.switches.extend(change.on.then_some(UpdateDebug { flow, policy }));
        }
        self.check_debug_policies();
    }

    /// A commit may take a policy away, or make it unfit. Its switch must not then show everything.
    pub(super) fn check_debug_policies(&mut self) {
        self.debugger.switches.retain(|switch| {
            let Some(call) = &switch.policy else { return true };
            let fault = self.settings.compile(call, AttachPoint::Debug).err();
            fault.map(|it| self.port.log(Notice::DebugStopped(it.message))).is_none()
        });
    }

    pub(super) fn debug_received(&mut self, id: ConnectionId, update: &Update<'_>) {
        if self.debugger.wants(Flow::In, self.port.now)
            && let Some(peer) = self.peer(id)
        {
            self.debug(Flow::In, peer.address, update);
        }
    }

    /// Reads back what this slice of work has sent.
    pub(super) fn debug_sent(&mut self) {
        if !self.debugger.wants(Flow::Out, self.port.now) {
            return;
        }
        for (id, bytes) in self.port.sent() {
            let Some(peer) = self.peer(id) else { continue };
            let peering = Peering { as_width: peer.as_width, ..Peering::default() };
            let mut rest = &bytes[..];
            while self.debugger.wants(Flow::Out, self.port.now)
                && let Ok(Some((message, len))) = Message::decode(rest)
            {
                rest = &rest[len..];
                if let Message::Update(body) = message
                    && let Ok(update) = Update::decode(body, peering)
                {
                    self.debug(Flow::Out, peer.address, &update);
                }
            }
        }
    }

    fn peer(&self, id: ConnectionId) -> Option<Peer> {
        Family::ALL
            .into_iter()
            .find_map(|family| with_table!(&self.tables, family, |it| it.peer(id)))
    }

    fn debug(&mut self, flow: Flow, neighbor: IpAddr, update: &Update<'_>) {
        let Some(env) = Env::of(&self.settings) else { return };
        let call = self.debugger.switch(flow).and_then(|switch| switch.policy.as_deref());
        let policy = call.and_then(|call| self.settings.compile(call, AttachPoint::Debug).ok());
        // A policy here can test nothing but the prefix.
        let blank = rpl::Route::new(Default::default(), neighbor);
        let mut judge = policy.as_ref().map(|it| it.judge(&blank, rpl::Context::new(env.bgp.asn)));

        let withdrawn = update.withdrawn.iter().map(|block| (None, *block));
        let announced =
            update.announced.iter().map(|(next_hop, block)| (Some(next_hop.address), *block));
        for (next_hop, block) in withdrawn.chain(announced) {
            for prefix in prefixes(block) {
                let is_wanted = judge.as_mut().is_none_or(|judge| judge.decide(prefix).is_some());
                if is_wanted && self.debugger.take_line(&mut self.port) {
                    let route = next_hop
                        .map(|it| describe(&rpl::Route::new(update.attributes.clone(), it)));
                    self.port.log(Notice::DebugUpdate { flow, neighbor, prefix, route });
                }
            }
        }
    }
}

fn prefixes(block: NlriBlock<'_>) -> impl Iterator<Item = IpNet> {
    block.prefixes::<Ipv4Net>().map(IpNet::V4).chain(block.prefixes::<Ipv6Net>().map(IpNet::V6))
}

impl Debugger {
    fn switch(&self, flow: Flow) -> Option<&UpdateDebug> {
        self.switches.iter().find(|switch| switch.flow == flow)
    }

    fn wants(&self, flow: Flow, now: Time) -> bool {
        self.switch(flow).is_some() && (self.lines <= LINES_PER_SECOND || now >= self.second_ends)
    }

    /// Whether a line may be written. Says so in the log at the first that may not.
    fn take_line(&mut self, port: &mut Port) -> bool {
        if port.now >= self.second_ends {
            (self.second_ends, self.lines) = (port.now + Duration::from_secs(1), 0);
        }
        if self.lines == LINES_PER_SECOND {
            port.log(Notice::DebugLimited(LINES_PER_SECOND));
        }
        self.lines = self.lines.min(LINES_PER_SECOND) + 1;
        self.lines <= LINES_PER_SECOND
    }
}
