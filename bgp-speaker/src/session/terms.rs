//! The terms on which we talk to a neighbour. A session lasts only as long as they do.

use std::net::Ipv4Addr;

use bgp_wire::{Asn, Capabilities, ErrorKind, Notification, Open, PerFamily};
use config::{NeighborId, Timers};
use oper::bgp::IdleReason;
use serde::{Deserialize, Serialize};

use super::access::Access;
use crate::settings::Env;

/// RFC 4271 4.2: a hold time is zero or at least this.
const SHORTEST_HOLD_TIME: u16 = 3;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Terms {
    pub local_as: Asn,
    pub remote_as: Asn,
    pub router_id: Ipv4Addr,
    pub access: Access,
    pub reflector_client: PerFamily<bool>,
    capabilities: Capabilities,
}

/// What the two OPEN messages come to.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Agreement {
    pub router_id: Ipv4Addr,
    /// In seconds; both are zero or neither is.
    pub hold_time: u16,
    pub keepalive: u16,
    pub capabilities: Capabilities,
    pub external: bool,
}

impl Terms {
    pub fn of(id: NeighborId, config: &config::Neighbor, env: Env<'_>) -> Result<Self, IdleReason> {
        let families = PerFamily::from_fn(|family| config.families[family].is_some());
        let external = config.remote_as != env.bgp.asn;
        if config.shutdown {
            return Err(IdleReason::Shutdown);
        }
        let router_id = env.settings.router_id.ok_or(IdleReason::NoRouterId)?;
        if families == PerFamily::default() {
            return Err(IdleReason::NoAddressFamily);
        }
        Ok(Self {
            local_as: env.bgp.asn,
            remote_as: config.remote_as,
            router_id,
            access: Access::of(id, config, external, env)?,
            reflector_client: PerFamily::from_fn(|family| {
                config.families[family].as_ref().is_some_and(|it| it.route_reflector_client)
            }),
            capabilities: Capabilities {
                families,
                route_refresh: true,
                four_byte_as: config.four_byte_as,
                ..Capabilities::default()
            },
        })
    }

    pub fn open(&self, timers: Timers) -> Open {
        Open {
            asn: self.local_as,
            hold_time: timers.hold,
            router_id: self.router_id,
            capabilities: self.capabilities,
        }
    }

    /// Checks the peer's OPEN (RFC 4271 6.2, RFC 6286 2.2). `timers` are those that ours offered.
    pub fn agree(&self, theirs: &Open, timers: Timers) -> Result<Agreement, Notification> {
        let external = self.remote_as != self.local_as;
        let (ours, offered) = (self.capabilities, theirs.capabilities);
        let capabilities = Capabilities {
            families: PerFamily::from_fn(|family| {
                ours.families[family] && offered.families[family]
            }),
            route_refresh: offered.route_refresh,
            four_byte_as: ours.four_byte_as && offered.four_byte_as,
            ..Capabilities::default()
        };
        if theirs.asn != self.remote_as {
            return Err(ErrorKind::BAD_PEER_AS.into());
        }
        if theirs.router_id.is_unspecified() || (!external && theirs.router_id == self.router_id) {
            return Err(ErrorKind::BAD_IDENTIFIER.into());
        }
        if (1..timers.min_hold.max(SHORTEST_HOLD_TIME)).contains(&theirs.hold_time) {
            return Err(ErrorKind::UNACCEPTABLE_HOLD_TIME.into());
        }
        if capabilities.families == PerFamily::default() {
            return Err(ErrorKind::UNSUPPORTED_CAPABILITY.into());
        }
        let hold_time = timers.hold.min(theirs.hold_time);
        let keepalive = match timers.keepalive {
            0 => hold_time / 3,
            configured => configured.min(hold_time / 3),
        };
        Ok(Agreement { router_id: theirs.router_id, hold_time, keepalive, capabilities, external })
    }

    /// Whether, of two connections that collide, the one that we dialled stays (RFC 4271 6.8,
    /// RFC 6286 2.3).
    pub fn we_prevail(&self, theirs: &Open) -> bool {
        (self.router_id, self.local_as) > (theirs.router_id, theirs.asn)
    }
}
