//! The few header fields of an outgoing segment that commit us to something.

use std::net::{IpAddr, SocketAddr};

use bgp_speaker::Endpoints;
use etherparse::{LaxNetSlice, LaxSlicedPacket, TcpOptionElement, TransportSlice};

use super::queue::Packet;
use crate::scopes::Scopes;
use crate::tcp::vrf;

pub(crate) struct Segment {
    pub endpoints: Endpoints,
    /// The sequence number that follows its last byte.
    pub end: u32,
    pub acknowledgement: u32,
    /// Not yet scaled.
    pub window: u16,
    pub timestamp: Option<u32>,
    pub is_syn: bool,
    pub is_reset: bool,
}

impl Segment {
    pub(super) fn parse(
        Packet { link, mark, start, len }: Packet<'_>,
        scopes: &Scopes,
    ) -> Option<Self> {
        let packet = LaxSlicedPacket::from_ip(start).ok()?;
        let (local, remote): (IpAddr, IpAddr) = match packet.net? {
            LaxNetSlice::Ipv4(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            LaxNetSlice::Ipv6(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            LaxNetSlice::Arp(_) => return None,
        };
        let TransportSlice::Tcp(tcp) = packet.transport? else { return None };
        let payload_len = tcp.payload().len() + len.saturating_sub(start.len());
        Some(Self {
            endpoints: Endpoints {
                vrf: scopes.vrf(vrf::of_mark(mark))?,
                local: SocketAddr::new(local, tcp.source_port()),
                remote: SocketAddr::new(remote, tcp.destination_port()),
                scope: scopes.scope(remote, link),
            },
            end: tcp.sequence_number().wrapping_add(payload_len as u32),
            acknowledgement: tcp.acknowledgment_number(),
            window: tcp.window_size(),
            timestamp: tcp.options_iterator().find_map(|option| match option {
                Ok(TcpOptionElement::Timestamp(ours, _)) => Some(ours),
                _ => None,
            }),
            is_syn: tcp.syn(),
            is_reset: tcp.rst(),
        })
    }
}
