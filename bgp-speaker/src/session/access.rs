//! How a neighbour is reached: on which link, from which address, and with which socket options.

use std::net::IpAddr;

use bgp_wire::is_link_local;
use config::NeighborId;
use oper::InterfaceIndex;
use oper::bgp::IdleReason;
use serde::{Deserialize, Serialize};

use crate::settings::{Env, global_address, link_local_address};
use crate::{Endpoints, Transport};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Access {
    /// The address of `update-source`, or our link-local one.
    pub source: Option<IpAddr>,
    /// The interface of a link-local neighbour.
    pub scope: Option<InterfaceIndex>,
    pub transport: Transport,
}

impl Access {
    /// `external` says that the neighbour is one hop away unless it is configured otherwise.
    pub fn of(
        id: NeighborId,
        config: &config::Neighbor,
        external: bool,
        env: Env<'_>,
    ) -> Result<Self, IdleReason> {
        let (interfaces, transport) = (&env.settings.interfaces, transport(config, external));
        let working = |name: &str| interfaces.named(name).filter(|interface| interface.up);
        if let Some(name) = link_name(&id, config) {
            let interface = working(name).ok_or(IdleReason::InterfaceDown)?;
            let source = link_local_address(interface).ok_or(IdleReason::NoLinkLocalAddress)?;
            return Ok(Self {
                source: Some(source.into()),
                scope: Some(interface.index),
                transport,
            });
        }
        let address = id.address().ok_or(IdleReason::NotConnected)?;
        let may_be_afar = config.ebgp_multihop.is_some() || config.ignore_connected_check;
        if external
            && !may_be_afar
            && !address.is_loopback()
            && interfaces.towards(address).is_none()
        {
            return Err(IdleReason::NotConnected);
        }
        let source = config.update_source.as_deref().map(|name| {
            let source = working(name).and_then(|it| global_address(it, address.is_ipv4()));
            source.ok_or(IdleReason::NoUpdateSource)
        });
        Ok(Self { source: source.transpose()?, scope: None, transport })
    }

    /// On a link, the neighbour may call any of our link-local addresses.
    pub fn admits(&self, endpoints: Endpoints) -> bool {
        let local = endpoints.local.ip();
        self.scope == endpoints.scope
            && self.scope.is_some() == is_link_local(local)
            && (self.scope.is_some() || self.source.is_none_or(|source| source == local))
    }
}

/// The interface of a link-local neighbour.
pub(super) fn link_name<'a>(id: &'a NeighborId, config: &'a config::Neighbor) -> Option<&'a str> {
    match id {
        NeighborId::Interface(name) => Some(name.as_str()),
        NeighborId::Address(address) if is_link_local(*address) => config.update_source.as_deref(),
        NeighborId::Address(_) | NeighborId::Range(_) => None,
    }
}

fn transport(config: &config::Neighbor, external: bool) -> Transport {
    let hops = config.ebgp_multihop.unwrap_or(1);
    Transport {
        ttl: if config.ttl_security || !external { u8::MAX } else { hops },
        min_ttl: config.ttl_security.then_some(u8::MAX - hops.saturating_sub(1)),
        key: config.key.clone(),
        mss: config.tcp_mss,
        dscp: config.dscp,
    }
}
