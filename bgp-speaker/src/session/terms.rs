//! The terms on which we talk to a neighbour. A session lasts only as long as they do.

use std::net::Ipv4Addr;

use bgp_wire::{AsWidth, Asn, Capabilities, ErrorKind, Notification, Open, Peering, PerFamily};
use config::{LocalAs, NeighborId, Timers};
use oper::bgp::IdleReason;
use serde::{Deserialize, Serialize};

use super::access::Access;
use super::capabilities;
use super::restart::{self, Recovery};
use crate::settings::Env;

/// RFC 4271 4.2: a hold time is zero or at least this.
const SHORTEST_HOLD_TIME: u16 = 3;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Terms {
    /// The AS of our OPEN.
    pub local_as: Asn,
    /// The AS that we are to this neighbour, were it not for `alias`.
    real_as: Asn,
    alias: Option<LocalAs>,
    /// The neighbour is in another member AS of our confederation.
    confederated: bool,
    needs_role: bool,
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
    /// The AS of our OPEN.
    pub local_as: Asn,
    /// Neither in our AS nor in our confederation.
    pub external: bool,
    pub confederated: bool,
}

impl Terms {
    pub fn of(id: NeighborId, config: &config::Neighbor, env: Env<'_>) -> Result<Self, IdleReason> {
        let families = PerFamily::from_fn(|family| config.families[family].is_some());
        let confederated = env.bgp.is_confederated_with(config.remote_as);
        let is_inside = confederated || config.remote_as == env.bgp.asn;
        let real_as = if is_inside { env.bgp.asn } else { env.bgp.public_as() };
        let alias = config.conduct.local_as.filter(|_| !confederated);
        let local_as = alias.map_or(real_as, |alias| alias.asn);
        let external = config.remote_as != local_as;
        if config.shutdown {
            return Err(IdleReason::Shutdown);
        }
        let router_id = env.settings.router_id.ok_or(IdleReason::NoRouterId)?;
        if families == PerFamily::default() {
            return Err(IdleReason::NoAddressFamily);
        }
        Ok(Self {
            local_as,
            real_as,
            alias,
            confederated,
            needs_role: config.conduct.role.is_some_and(|role| role.strict),
            remote_as: config.remote_as,
            router_id,
            access: Access::of(id, config, external, env)?,
            reflector_client: PerFamily::from_fn(|family| {
                config.families[family].as_ref().is_some_and(|it| it.route_reflector_client)
            }),
            capabilities: capabilities::offered(id, config, external, env.bgp),
        })
    }

    /// `as_ourselves` tries the real AS, where `dual-as` allows it. Timers and graceful restart
    /// are no part of the terms, so that a change to them resets nothing.
    pub fn open(&self, config: &config::Neighbor, recovery: Recovery, as_ourselves: bool) -> Open {
        let as_ourselves = as_ourselves && self.alias.is_some_and(|alias| alias.dual_as);
        Open {
            asn: if as_ourselves { self.real_as } else { self.local_as },
            hold_time: config.timers.hold,
            router_id: self.router_id,
            capabilities: restart::offered(self.capabilities, config, recovery),
        }
    }

    /// Checks the peer's OPEN (RFC 4271 6.2, RFC 6286 2.2). `timers` are those that ours offered.
    pub fn agree(
        &self,
        ours: &Open,
        theirs: &Open,
        timers: Timers,
    ) -> Result<Agreement, Notification> {
        let external = theirs.asn != ours.asn;
        let capabilities = capabilities::agreed(&ours.capabilities, &theirs.capabilities);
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
        if let Some(role) = ours.capabilities.role
            && capabilities.role.map_or(self.needs_role, |it| it != role.counterpart())
        {
            return Err(ErrorKind::ROLE_MISMATCH.into());
        }
        let hold_time = timers.hold.min(theirs.hold_time);
        let keepalive = match timers.keepalive {
            0 => hold_time / 3,
            configured => configured.min(hold_time / 3),
        };
        Ok(Agreement {
            router_id: theirs.router_id,
            hold_time,
            keepalive,
            capabilities,
            local_as: ours.asn,
            external: external && !self.confederated,
            confederated: self.confederated,
        })
    }

    /// Whether, of two connections that collide, the one that we dialled stays (RFC 4271 6.8,
    /// RFC 6286 2.3).
    pub fn we_prevail(&self, theirs: &Open) -> bool {
        (self.router_id, self.local_as) > (theirs.router_id, theirs.asn)
    }
}

impl Agreement {
    pub fn peering(&self) -> Peering {
        let Capabilities { four_byte_as, add_path, .. } = self.capabilities;
        Peering {
            as_width: if four_byte_as { AsWidth::FourBytes } else { AsWidth::TwoBytes },
            external: self.external,
            path_ids: PerFamily::from_fn(|family| add_path[family].receive),
        }
    }
}
