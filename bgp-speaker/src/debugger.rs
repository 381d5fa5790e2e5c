//! The switches of `debug bgp`, and its lines about sessions. They are part of the engine, and so
//! outlast a switchover.

use std::time::Duration;

use bgp_wire::{AsFormat, Message};
use config::NeighborId;
use oper::debug::{DebugChange, Flow, Switch, Topic};
use serde::{Deserialize, Serialize};

use crate::output::Port;
use crate::{Notice, Time};

pub(crate) const MAX_SWITCHES: usize = 64;
const LINES_PER_SECOND: u32 = 100;
/// Of a NOTIFICATION's data.
const BYTES_SHOWN: usize = 64;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Debugger {
    /// Each with its neighbour, as sessions know it.
    pub switches: Vec<(Switch, Option<NeighborId>)>,
    /// Events have their own, so that no flood of updates hides them.
    allowances: [Allowance; 2],
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Allowance {
    second_ends: Time,
    /// Lines asked for in that second, up to one more than are written.
    lines: u32,
}

impl Debugger {
    pub fn change(&mut self, DebugChange { switches, on }: &DebugChange) {
        for new in switches {
            let covers = |old: &Switch| match on {
                true => (&new.neighbor, new.family) == (&old.neighbor, old.family),
                false => {
                    (new.neighbor.is_none() || new.neighbor == old.neighbor)
                        && (new.family.is_none() || new.family == old.family)
                }
            };
            self.switches.retain(|(old, _)| !(old.topic == new.topic && covers(old)));
            let neighbor = new.neighbor.as_ref().and_then(|name| name.parse().ok());
            self.switches.extend(on.then(|| (new.clone(), neighbor)));
        }
    }

    pub fn switches_for(&self, topic: Topic, who: NeighborId) -> impl Iterator<Item = &Switch> {
        let fitting = self.switches.iter().filter(move |(switch, neighbor)| {
            switch.topic == topic && neighbor.is_none_or(|it| it == who)
        });
        fitting.map(|(switch, _)| switch)
    }

    /// Whether a line on the topic could be written now.
    pub fn wants(&self, topic: Topic, now: Time) -> bool {
        let allowance = &self.allowances[usize::from(topic == Topic::Events)];
        self.switches.iter().any(|(switch, _)| switch.topic == topic)
            && (allowance.lines <= LINES_PER_SECOND || now >= allowance.second_ends)
    }
}

impl Port {
    /// Writes the line if this second has room. Says so at the first for which it has none.
    pub fn debug(&mut self, topic: Topic, line: impl FnOnce() -> Notice) {
        let allowance = &mut self.debugger.allowances[usize::from(topic == Topic::Events)];
        if self.now >= allowance.second_ends {
            *allowance = Allowance { second_ends: self.now + Duration::from_secs(1), lines: 0 };
        }
        let written = allowance.lines;
        allowance.lines = written.min(LINES_PER_SECOND) + 1;
        match written {
            ..LINES_PER_SECOND => self.log(line()),
            LINES_PER_SECOND => self.log(Notice::DebugLimited(LINES_PER_SECOND)),
            _ => {}
        }
    }

    pub fn debug_event(&mut self, who: NeighborId, text: impl std::fmt::Display) {
        if self.debugger.switches_for(Topic::Events, who).next().is_some() {
            self.debug(Topic::Events, || Notice::DebugEvent(who, text.to_string()));
        }
    }

    /// For one whole message of ours.
    pub fn debug_sent(&mut self, who: NeighborId, bytes: &[u8]) {
        if !self.debugger.switches.is_empty()
            && let Ok(Some((message, _))) = Message::decode(bytes)
        {
            self.debug_message(who, Flow::Out, &message);
        }
    }

    pub fn debug_message(&mut self, who: NeighborId, flow: Flow, message: &Message<'_>) {
        let topic = if *message == Message::Keepalive { Topic::Keepalives } else { Topic::Events };
        if self.debugger.switches_for(topic, who).next().is_some()
            && let Some(text) = describe(message, self.as_format)
        {
            let verb = if flow == Flow::In { "received" } else { "sent" };
            self.debug(topic, || Notice::DebugEvent(who, format!("{verb} {text}")));
        }
    }
}

fn describe(message: &Message<'_>, as_format: AsFormat) -> Option<String> {
    Some(match message {
        Message::Update(_) => return None,
        Message::Keepalive => "KEEPALIVE".to_owned(),
        Message::Open(open) => format!(
            "OPEN, AS {}, hold time {}, router ID {}, capabilities: {}",
            as_format.spell(open.asn),
            open.hold_time,
            open.router_id,
            capabilities(&open.capabilities).join(", ")
        ),
        Message::Notification(notification) => {
            let data = notification.data.iter().take(BYTES_SHOWN);
            let data: String = data.map(|byte| format!("{byte:02x}")).collect();
            let kind = notification.kind;
            format!("NOTIFICATION {}/{} ({kind}), data [{data}]", kind.0, kind.1)
        }
        Message::RouteRefresh(Some(refresh)) => format!("ROUTE-REFRESH for {}", refresh.family),
        Message::RouteRefresh(None) => "ROUTE-REFRESH of an unknown kind".to_owned(),
    })
}

fn capabilities(it: &bgp_wire::Capabilities) -> Vec<String> {
    let any = |ways: &bgp_wire::PerFamily<bgp_wire::Ways>| {
        ways.iter().any(|(_, ways)| ways.send || ways.receive)
    };
    let others = [
        (it.route_refresh, "route refresh"),
        (it.enhanced_refresh, "enhanced refresh"),
        (it.four_byte_as, "4-byte AS"),
        (it.extended_messages, "extended messages"),
        (it.extended_next_hop, "extended next hop"),
        (any(&it.add_path), "additional paths"),
        (any(&it.prefix_orf), "prefix ORF"),
        (it.role.is_some(), "role"),
        (it.graceful_restart.is_some(), "graceful restart"),
        (it.long_lived.is_some(), "long-lived graceful restart"),
    ];
    let families = it.families.iter().filter(|(_, spoken)| **spoken).map(|(it, _)| it.to_string());
    families.chain(others.iter().filter(|it| it.0).map(|it| it.1.to_owned())).collect()
}
