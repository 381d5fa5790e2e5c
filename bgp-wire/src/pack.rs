//! Prefixes into as few UPDATE messages as will hold them.

use std::iter::Peekable;
use std::net::IpAddr;

use crate::attributes::{RawAttribute, code, flag, put_attribute};
use crate::message::{self, HEADER_LEN, MAX_MESSAGE_LEN, long_field};
use crate::reader::Reader;
use crate::{Family, NextHop, Nlri};

/// The header, and the lengths of the withdrawn routes and of the attributes.
const EMPTY_UPDATE_LEN: usize = HEADER_LEN + 4;
/// Flags, code, a two-byte length, AFI and SAFI.
const MULTIPROTOCOL_HEADER_LEN: usize = 7;

/// A prefix, or under add-path a path id and a prefix (RFC 7911 3).
pub trait Entry: Copy {
    type Prefix: Nlri;
    const MAX_WIRE_LEN: usize;

    fn prefix(self) -> Self::Prefix;
    fn wire_len(self) -> usize;
    fn put(self, out: &mut Vec<u8>);
}

impl<N: Nlri> Entry for N {
    type Prefix = N;
    const MAX_WIRE_LEN: usize = N::MAX_ENCODED_LEN;

    fn prefix(self) -> N {
        self
    }

    #[inline]
    fn wire_len(self) -> usize {
        self.encoded_len()
    }

    #[inline]
    fn put(self, out: &mut Vec<u8>) {
        self.encode(out);
    }
}

impl<N: Nlri> Entry for (u32, N) {
    type Prefix = N;
    const MAX_WIRE_LEN: usize = 4 + N::MAX_ENCODED_LEN;

    fn prefix(self) -> N {
        self.1
    }

    #[inline]
    fn wire_len(self) -> usize {
        4 + self.1.encoded_len()
    }

    #[inline]
    fn put(self, out: &mut Vec<u8>) {
        out.extend(self.0.to_be_bytes());
        self.1.encode(out);
    }
}

/// Announces prefixes that share their attributes and next hop.
#[derive(Clone, Copy)]
pub struct Announcer<'a> {
    /// As [`Attributes::encode`](crate::Attributes::encode) wrote them for the session.
    pub attributes: &'a [u8],
    pub next_hop: NextHop,
}

impl Announcer<'_> {
    /// The longest entry that fits with these attributes in a message of `max_len` bytes.
    pub fn room(&self, family: Family, max_len: usize) -> usize {
        let next_hop = match (family, self.next_hop.address) {
            (Family::Ipv4Unicast, IpAddr::V4(_)) => 3 + 4,
            _ => MULTIPROTOCOL_HEADER_LEN + 2 + self.next_hop_bytes().1,
        };
        max_len.saturating_sub(EMPTY_UPDATE_LEN + next_hop + self.attributes.len())
    }

    /// Appends UPDATEs and returns how many. A prefix beyond [`room`](Self::room) is left out.
    pub fn encode<E: Entry>(
        &self,
        prefixes: impl IntoIterator<Item = E>,
        out: &mut Vec<u8>,
    ) -> u64 {
        self.encode_up_to(MAX_MESSAGE_LEN, prefixes, out)
    }

    /// The same, on a session whose messages may be `max_len` bytes long.
    pub fn encode_up_to<E: Entry>(
        &self,
        max_len: usize,
        prefixes: impl IntoIterator<Item = E>,
        out: &mut Vec<u8>,
    ) -> u64 {
        let room = self.room(E::Prefix::FAMILY, max_len);
        let mut prefixes = prefixes.into_iter().filter(|it| it.wire_len() <= room).peekable();
        let mut messages = 0;
        while prefixes.peek().is_some() {
            message::frame(out, message::UPDATE, |out| {
                out.extend([0, 0]);
                self.put_routes(out, |out| fill(out, &mut prefixes, room), E::Prefix::FAMILY);
            });
            messages += 1;
        }
        messages
    }

    fn put_routes(&self, out: &mut Vec<u8>, prefixes: impl FnOnce(&mut Vec<u8>), family: Family) {
        if let (Family::Ipv4Unicast, IpAddr::V4(next_hop)) = (family, self.next_hop.address) {
            let (before, after) = self.split_at_next_hop();
            long_field(out, |out| {
                out.extend_from_slice(before);
                put_attribute(out, code::NEXT_HOP, &next_hop.octets());
                out.extend_from_slice(after);
            });
            return prefixes(out);
        }
        // MP_REACH_NLRI goes first, so that damage behind it cannot hide it (RFC 7606 5.1).
        long_field(out, |out| {
            put_multiprotocol(out, code::MP_REACH, family, |out| {
                let (next_hop, len) = self.next_hop_bytes();
                out.push(len as u8);
                out.extend_from_slice(&next_hop.as_flattened()[..len]);
                out.push(0);
                prefixes(out);
            });
            out.extend_from_slice(self.attributes);
        });
    }

    /// NEXT_HOP's place is behind ORIGIN and AS_PATH.
    fn split_at_next_hop(&self) -> (&[u8], &[u8]) {
        let mut reader = Reader(self.attributes);
        let _origin_and_path = [(); 2].map(|()| RawAttribute::read(&mut reader));
        self.attributes.split_at(self.attributes.len() - reader.rest().len())
    }

    /// The next hop in IPv6 form, and how many of its bytes count.
    fn next_hop_bytes(&self) -> ([[u8; 16]; 2], usize) {
        let address = match self.next_hop.address {
            IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
            IpAddr::V6(address) => address.octets(),
        };
        match self.next_hop.link_local {
            Some(link_local) => ([address, link_local.octets()], 32),
            None => ([address, [0; 16]], 16),
        }
    }
}

/// Appends UPDATEs that withdraw `prefixes`, and returns how many.
pub fn encode_withdrawals<E: Entry>(
    prefixes: impl IntoIterator<Item = E>,
    out: &mut Vec<u8>,
) -> u64 {
    let header =
        if E::Prefix::FAMILY == Family::Ipv4Unicast { 0 } else { MULTIPROTOCOL_HEADER_LEN };
    let room = MAX_MESSAGE_LEN - EMPTY_UPDATE_LEN - header;
    let mut prefixes = prefixes.into_iter().peekable();
    let mut messages = 0;
    while prefixes.peek().is_some() {
        put_withdrawal(out, E::Prefix::FAMILY, |out| fill(out, &mut prefixes, room));
        messages += 1;
    }
    messages
}

/// Appends the End-of-RIB marker (RFC 4724 2), which is a withdrawal of nothing.
pub fn encode_end_of_rib(family: Family, out: &mut Vec<u8>) {
    if family == Family::Ipv4Unicast {
        return put_withdrawal(out, family, |_| {});
    }
    // Some speakers know the marker by its size, so its length must take one byte.
    message::frame(out, message::UPDATE, |out| {
        out.extend([0, 0]);
        long_field(out, |out| put_attribute(out, code::MP_UNREACH, &family.to_bytes()));
    });
}

fn put_withdrawal(out: &mut Vec<u8>, family: Family, prefixes: impl FnOnce(&mut Vec<u8>)) {
    message::frame(out, message::UPDATE, |out| {
        if family == Family::Ipv4Unicast {
            long_field(out, prefixes);
            out.extend([0, 0]);
        } else {
            out.extend([0, 0]);
            long_field(out, |out| put_multiprotocol(out, code::MP_UNREACH, family, prefixes));
        }
    });
}

fn put_multiprotocol(out: &mut Vec<u8>, code: u8, family: Family, rest: impl FnOnce(&mut Vec<u8>)) {
    out.extend([flag::OPTIONAL | flag::EXTENDED_LENGTH, code]);
    long_field(out, |out| {
        out.extend(family.to_bytes());
        rest(out);
    });
}

/// Writes prefixes for as long as they fit in `room` bytes.
fn fill(out: &mut Vec<u8>, prefixes: &mut Peekable<impl Iterator<Item: Entry>>, room: usize) {
    let end = out.len() + room;
    while let Some(prefix) = prefixes.next_if(|prefix| out.len() + prefix.wire_len() <= end) {
        prefix.put(out);
    }
}
