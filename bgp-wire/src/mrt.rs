//! The records of MRT files (RFC 6396, 8050), to bytes.

use std::net::{IpAddr, Ipv4Addr};

use serde::{Deserialize, Serialize};

use crate::attributes::{code, put_attribute};
use crate::message::long_field;
use crate::{AsWidth, Asn, Family, Nlri};

/// A time, a type, a subtype, and the length of the rest.
pub const HEADER_LEN: usize = 12;
/// Peers and a record's entries are counted in two bytes.
pub const MAX_COUNT: usize = u16::MAX as usize;

const TABLE_DUMP_V2: u16 = 13;
const BGP4MP: u16 = 16;
/// The longest attribute that holds a next hop.
const MAX_NEXT_HOP_LEN: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Peer {
    pub address: IpAddr,
    pub asn: Asn,
    pub router_id: Ipv4Addr,
}

/// One path of a table dump.
pub struct Path<'a> {
    /// Its place in the index.
    pub peer: u16,
    /// Under add-path.
    pub path_id: Option<u32>,
    /// With four-byte AS numbers, and no next hop.
    pub attributes: &'a [u8],
    pub next_hop: IpAddr,
}

/// The two ends of a session, the peer's first.
#[derive(Clone, Copy)]
pub struct Session {
    pub asns: [Asn; 2],
    pub addresses: [IpAddr; 2],
    pub as_width: AsWidth,
}

/// Starts a table dump. There may be up to [`MAX_COUNT`] peers.
pub fn encode_index(unix_time: u32, router_id: Ipv4Addr, peers: &[Peer], out: &mut Vec<u8>) {
    const FOUR_BYTE_AS: u8 = 2;
    record(out, unix_time, [TABLE_DUMP_V2, 1], |out| {
        out.extend(router_id.octets());
        long_field(out, |_view_name| {});
        out.extend((peers.len() as u16).to_be_bytes());
        for peer in peers {
            out.push(FOUR_BYTE_AS | u8::from(peer.address.is_ipv6()));
            out.extend(peer.router_id.octets());
            put_address(out, peer.address);
            out.extend(peer.asn.0.to_be_bytes());
        }
    });
}

/// For a unicast prefix. Paths with ids and those without go into separate records, each of which
/// takes a `sequence`.
pub fn encode_paths<N: Nlri>(
    unix_time: u32,
    sequence: &mut u32,
    prefix: N,
    paths: &mut [Path<'_>],
    out: &mut Vec<u8>,
) {
    let family = Family::of(prefix.into());
    paths.sort_by_key(|path| (path.path_id.is_some(), path.peer));
    let kinds = paths.chunk_by(|a, b| a.path_id.is_some() == b.path_id.is_some());
    for paths in kinds.flat_map(|paths| paths.chunks(MAX_COUNT)) {
        let subtype = match (family.is_ipv4(), paths[0].path_id) {
            (true, None) => 2,
            (false, None) => 4,
            (true, Some(_)) => 8,
            (false, Some(_)) => 10,
        };
        record(out, unix_time, [TABLE_DUMP_V2, subtype], |out| {
            out.extend(sequence.to_be_bytes());
            prefix.encode(out);
            out.extend((paths.len() as u16).to_be_bytes());
            paths.iter().for_each(|path| path.put(unix_time, family, out));
        });
        *sequence = sequence.wrapping_add(1);
    }
}

impl Path<'_> {
    /// Whether the two bytes of an entry's length can count its attributes.
    pub fn fits(&self) -> bool {
        self.attributes.len() + MAX_NEXT_HOP_LEN <= u16::MAX.into()
    }

    fn put(&self, unix_time: u32, family: Family, out: &mut Vec<u8>) {
        out.extend(self.peer.to_be_bytes());
        out.extend(unix_time.to_be_bytes());
        out.extend(self.path_id.into_iter().flat_map(u32::to_be_bytes));
        long_field(out, |out| {
            out.extend_from_slice(self.attributes);
            let next_hop = match (family, self.next_hop) {
                (Family::Ipv4Unicast, IpAddr::V4(address)) => {
                    return put_attribute(out, code::NEXT_HOP, &address.octets());
                }
                (_, IpAddr::V4(address)) => address.to_ipv6_mapped(),
                (_, IpAddr::V6(address)) => address,
            };
            // Only the next hop and its length (RFC 6396 4.3.4).
            let mut value = [16; 17];
            value[1..].copy_from_slice(&next_hop.octets());
            put_attribute(out, code::MP_REACH, &value);
        });
    }
}

impl Session {
    /// For a whole message from the peer.
    pub fn encode_message(
        &self,
        unix_time: u32,
        message: &[u8],
        has_path_ids: bool,
        out: &mut Vec<u8>,
    ) {
        let subtype = match (self.as_width, has_path_ids) {
            (AsWidth::TwoBytes, false) => 1,
            (AsWidth::FourBytes, false) => 4,
            (AsWidth::TwoBytes, true) => 8,
            (AsWidth::FourBytes, true) => 9,
        };
        record(out, unix_time, [BGP4MP, subtype], |out| {
            self.put(self.as_width, out);
            out.extend_from_slice(message);
        });
    }

    /// From OpenConfirm to Established, or else from there to Idle.
    pub fn encode_state_change(&self, unix_time: u32, is_up: bool, out: &mut Vec<u8>) {
        record(out, unix_time, [BGP4MP, 5], |out| {
            self.put(AsWidth::FourBytes, out);
            out.extend(if is_up { [0, 5, 0, 6] } else { [0, 6, 0, 1] });
        });
    }

    fn put(&self, width: AsWidth, out: &mut Vec<u8>) {
        for asn in self.asns {
            match width {
                AsWidth::TwoBytes => out.extend(asn.to_two_bytes()),
                AsWidth::FourBytes => out.extend(asn.0.to_be_bytes()),
            }
        }
        let (interface, afi) = ([0, 0], [0, 1 + u8::from(self.addresses[0].is_ipv6())]);
        out.extend([interface, afi].as_flattened());
        self.addresses.into_iter().for_each(|address| put_address(out, address));
    }
}

/// The length of the record that starts so, its header included.
pub fn record_len([.., a, b, c, d]: [u8; HEADER_LEN]) -> u64 {
    HEADER_LEN as u64 + u64::from(u32::from_be_bytes([a, b, c, d]))
}

fn record(out: &mut Vec<u8>, unix_time: u32, kind: [u16; 2], body: impl FnOnce(&mut Vec<u8>)) {
    out.extend(unix_time.to_be_bytes());
    out.extend(kind.map(u16::to_be_bytes).as_flattened());
    out.extend([0; 4]);
    let start = out.len();
    body(out);
    let len = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&len.to_be_bytes());
}

fn put_address(out: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => out.extend(address.octets()),
        IpAddr::V6(address) => out.extend(address.octets()),
    }
}
