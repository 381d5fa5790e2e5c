//! How a neighbour is reached: from which address, and with which socket options.

use std::net::IpAddr;

use config::NeighborId;
use oper::bgp::IdleReason;
use serde::{Deserialize, Serialize};

use crate::Transport;
use crate::settings::{Env, global_address};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Access {
    /// The address of `update-source`.
    pub source: Option<IpAddr>,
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
        let address = id.address().ok_or(IdleReason::NotConnected)?;
        let must_be_adjacent = external && config.ebgp_multihop.is_none() && !address.is_loopback();
        if must_be_adjacent && env.settings.interface_towards(address).is_none() {
            return Err(IdleReason::NotConnected);
        }
        let source = config.update_source.as_ref().map(|name| {
            let interface = env.settings.interface_named(name).filter(|it| it.up);
            interface
                .and_then(|it| global_address(it, address.is_ipv4()))
                .ok_or(IdleReason::NoUpdateSource)
        });
        Ok(Self { source: source.transpose()?, transport: transport(config, external) })
    }
}

fn transport(config: &config::Neighbor, external: bool) -> Transport {
    let hops = config.ebgp_multihop.unwrap_or(1);
    Transport {
        ttl: if config.ttl_security || !external { u8::MAX } else { hops },
        min_ttl: config.ttl_security.then_some(u8::MAX - hops.saturating_sub(1)),
        password: config.password.clone(),
    }
}
