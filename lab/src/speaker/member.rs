//! A speaker that shares its host with the rest of a [`Crowd`](crate::crowd::Crowd).

use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::Result;
use bgp_wire::{AsWidth, Asn, Family, Peering};

use super::{Reactor, Settings, Speaker};
use crate::{Host, Transport};

impl Speaker {
    /// With one external IPv4 session, which it dials from `local` to `remote`.
    pub(crate) fn member(
        reactor: &Reactor,
        host: &Host,
        [local, remote]: [Ipv4Addr; 2],
        asn: u32,
        hold_time: u16,
    ) -> Result<Self> {
        let session = reactor.add(Settings {
            host: host.clone(),
            family: Family::Ipv4Unicast,
            spoken: Family::Ipv4Unicast,
            local: local.into(),
            remote: remote.into(),
            asn: Asn(asn),
            router_id: local,
            hold_time,
            peering: Peering { as_width: AsWidth::FourBytes, ..Peering::default() },
            external: true,
            sends_path_ids: false,
            dials: true,
            password: None,
            transport: Transport::PLAIN,
        })?;
        Ok(Self { sessions: vec![session], received: Arc::default() })
    }
}
