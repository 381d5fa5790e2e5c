//! The sessions' answer to `show bgp neighbors`.

mod conduct;

use std::net::Ipv6Addr;

use bgp_wire::{Asn, Family};
use config::NeighborId;
use oper::bgp::{self, LastReset, NeighborFamily, Session, SessionState};
use oper::neighbor::NeighborAccess;

use super::Sessions;
use super::access::link_name;
use super::connection::Connection;
use super::neighbor::Neighbor;
use crate::settings::Env;
use crate::{ConnectionId, Time};

impl Sessions {
    pub fn neighbor_ids(&self) -> impl Iterator<Item = NeighborId> {
        self.neighbors.keys().copied()
    }

    pub fn ids_called(&self, name: NeighborId) -> impl Iterator<Item = NeighborId> {
        let is_called = move |it: &&Neighbor| {
            [Some(it.id), it.address.map(NeighborId::Address), it.range().map(NeighborId::Range)]
                .contains(&Some(name))
        };
        self.neighbors.values().filter(is_called).map(|neighbor| neighbor.id)
    }

    /// Describes a neighbour, but for what only the tables know of its established connection.
    pub fn describe(
        &self,
        id: NeighborId,
        env: Env<'_>,
        now: Time,
    ) -> Option<(bgp::Neighbor, Option<ConnectionId>)> {
        let (neighbor, config) = (self.neighbors.get(&id)?, env.bgp.neighbor(id)?);
        let history = &neighbor.history;
        let connections = || neighbor.connections.iter().filter_map(|id| self.connections.get(id));
        let established = connections().find(|it| it.established().is_some());
        let (mut received, mut sent) = (history.received, history.sent);
        for connection in connections() {
            received += connection.received;
            sent += connection.sent;
        }
        let unconnected = match neighbor.terms {
            Err(_) => SessionState::Idle,
            Ok(_) if neighbor.is_dialling => SessionState::Connect,
            Ok(_) => SessionState::Active,
        };
        let needs_policies = !env.bgp.is_inside(config) && !env.bgp.unsafe_ebgp_policy;
        let families = config.families.iter().filter_map(|(family, own)| {
            let conduct = conduct::of_family(family, config, env.bgp, established)?;
            Some(describe_family(family, own.as_ref()?, conduct, needs_policies, established))
        });
        let description = bgp::Neighbor {
            vrf: env.settings.vrf,
            address: neighbor.address.unwrap_or(Ipv6Addr::UNSPECIFIED.into()),
            access: describe_access(neighbor, config),
            description: config.description.clone(),
            remote_as: neighbor
                .chosen_as
                .or(config.remote_as_list.is_none().then_some(config.remote_as))
                .unwrap_or(Asn(0)),
            local_as: established.map_or(env.bgp.asn, |it| it.our_open.asn),
            as_format: env.bgp.as_format,
            state: connections().map(Connection::session_state).max().unwrap_or(unconnected),
            idle_reason: neighbor.terms.as_ref().err().copied(),
            up_down_seconds: history.last_change.map(|then| (now - then).as_secs()),
            down: established.is_none().then(|| self.outage(neighbor, env, now)),
            session: established.and_then(|connection| describe_session(connection, now)),
            configured_hold_time: config.timers.hold,
            configured_keepalive: config.timers.keepalive,
            min_hold_time: config.timers.min_hold,
            advertisement_interval_ms: config.advertisement_interval.as_millis() as u64,
            received,
            sent,
            connections_established: history.established,
            connections_dropped: history.dropped,
            last_reset: history.last_reset.as_ref().map(|(then, reason)| LastReset {
                seconds_ago: (now - *then).as_secs(),
                reason: reason.to_string(),
            }),
            conduct: conduct::of_neighbor(config, env.bgp, established),
            bfd: neighbor.describe_bfd(),
            families: families.collect(),
        };
        Some((description, established.map(|connection| connection.id)))
    }
}

fn describe_access(neighbor: &Neighbor, config: &config::Neighbor) -> NeighborAccess {
    NeighborAccess {
        interface: link_name(&neighbor.id, config).map(str::to_owned),
        unnumbered: neighbor.id.address().is_none(),
        range: neighbor.range(),
        allowed_ases: config.remote_as_list.iter().flat_map(|list| list.iter().copied()).collect(),
        shutdown_message: config.shutdown_message.clone(),
        dscp: config.dscp,
        tcp_mss: config.tcp_mss,
        md5: config.key.is_some(),
        key_chain: config.key.as_ref().and_then(|key| key.chain()).map(str::to_owned),
    }
}

fn describe_session(connection: &Connection, now: Time) -> Option<Session> {
    let agreement = connection.established()?;
    Some(Session {
        router_id: agreement.router_id,
        local: connection.endpoints.local,
        remote: connection.endpoints.remote,
        hold_time: agreement.hold_time,
        keepalive: agreement.keepalive,
        last_read_seconds: (now - connection.last_read).as_secs(),
        route_refresh: agreement.capabilities.route_refresh,
        four_byte_as: agreement.capabilities.four_byte_as,
        input_queue_bytes: connection.inbox.unread().len() as u64,
        output_queue_bytes: connection.backlog,
    })
}

fn describe_family(
    family: Family,
    config: &config::NeighborFamily,
    conduct: oper::conduct::FamilyConduct,
    needs_policies: bool,
    connection: Option<&Connection>,
) -> NeighborFamily {
    let progress = connection.map(|it| it.families[family]).unwrap_or_default();
    NeighborFamily {
        family,
        negotiated: false,
        update_group: None,
        up_to_date: false,
        end_of_rib_received: progress.end_of_rib_received,
        prefixes_accepted: 0,
        prefixes_best: 0,
        prefixes_denied: 0,
        prefixes_advertised: progress.announced,
        prefixes_withdrawn: progress.withdrawn,
        maximum_prefix: config.prefix_limit.map(describe_limit),
        policy_in: config.policy_in.as_ref().map(|policy| policy.call().to_owned()),
        policy_out: config.policy_out.as_ref().map(|policy| policy.call().to_owned()),
        policy_missing: needs_policies
            && (config.policy_in.is_none() || config.policy_out.is_none()),
        next_hop_self: config.next_hop_self,
        route_reflector_client: config.route_reflector_client,
        conduct,
    }
}

fn describe_limit(limit: config::PrefixLimit) -> bgp::MaximumPrefix {
    bgp::MaximumPrefix {
        maximum: limit.maximum,
        threshold_percent: limit.threshold,
        warning_only: limit.excess == config::Excess::Warn,
        restart_minutes: match limit.excess {
            config::Excess::Disconnect { restart } => restart.map(|it| it.as_secs() / 60),
            _ => None,
        },
        discard_extra_paths: limit.excess == config::Excess::Discard,
        discarded: 0,
    }
}
