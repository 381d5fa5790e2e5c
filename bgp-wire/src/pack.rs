//! Prefixes into as few UPDATE messages as will hold them.

use std::net::IpAddr;

use crate::attributes::{RawAttribute, code, flag, put_attribute};
use crate::message::{self, HEADER_LEN, MAX_MESSAGE_LEN, long_field};
use crate::reader::Reader;
use crate::{Entry, Family, Label, NextHop, Nlri, Unicast};

/// The header, and the lengths of the withdrawn routes and of the attributes.
const EMPTY_UPDATE_LEN: usize = HEADER_LEN + 4;
/// Flags, code, a two-byte length, AFI and SAFI.
const MULTIPROTOCOL_HEADER_LEN: usize = 7;
/// What a withdrawal has in place of a label (RFC 8277 2.4).
const NO_LABEL: [u8; 3] = [0x80, 0, 0];

/// Announces prefixes that share their attributes and next hop.
#[derive(Clone, Copy)]
pub struct Announcer<'a> {
    /// As [`Attributes::encode`](crate::Attributes::encode) wrote them for the session.
    pub attributes: &'a [u8],
    pub next_hop: NextHop,
}

impl Announcer<'_> {
    /// The longest entry that fits with these attributes in a message of `max_len` bytes.
    #[inline]
    pub fn room(&self, family: Family, max_len: usize) -> usize {
        let next_hop = match (family, self.next_hop.address) {
            (Family::Ipv4Unicast, IpAddr::V4(_)) => 3 + 4,
            _ => MULTIPROTOCOL_HEADER_LEN + 2 + self.next_hop.encode(family).len(),
        };
        max_len.saturating_sub(EMPTY_UPDATE_LEN + next_hop + self.attributes.len())
    }

    /// Appends UPDATEs and returns how many. A prefix beyond [`room`](Self::room) is left out.
    pub fn encode<N: Unicast>(
        &self,
        prefixes: impl IntoIterator<Item = N>,
        out: &mut Vec<u8>,
    ) -> u64 {
        self.encode_entries(N::FAMILY, MAX_MESSAGE_LEN, prefixes.into_iter().map(Entry::plain), out)
    }

    /// The same for any family, on a session whose messages may be `max_len` bytes long.
    pub fn encode_entries<N: Nlri>(
        &self,
        family: Family,
        max_len: usize,
        entries: impl IntoIterator<Item = Entry<N>>,
        out: &mut Vec<u8>,
    ) -> u64 {
        let room = self.room(family, max_len);
        let mut entries = entries.into_iter().filter(|it| it.wire_len() <= room);
        let (mut next, mut messages) = (entries.next(), 0);
        while let Some(first) = next {
            message::frame(out, message::UPDATE, |out| {
                out.extend([0, 0]);
                self.put_routes(out, family, |out| {
                    next = fill(out, first, &mut entries, Label::to_field, room);
                });
            });
            messages += 1;
        }
        messages
    }

    fn put_routes(&self, out: &mut Vec<u8>, family: Family, prefixes: impl FnOnce(&mut Vec<u8>)) {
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
                let next_hop = self.next_hop.encode(family);
                out.push(next_hop.len() as u8);
                out.extend_from_slice(&next_hop);
                out.push(0);
                prefixes(out);
            });
            out.extend_from_slice(self.attributes);
        });
    }

    /// NEXT_HOP's place is behind ORIGIN and AS_PATH.
    #[inline]
    fn split_at_next_hop(&self) -> (&[u8], &[u8]) {
        let mut reader = Reader(self.attributes);
        let _origin_and_path = [(); 2].map(|()| RawAttribute::read(&mut reader));
        self.attributes.split_at(self.attributes.len() - reader.rest().len())
    }
}

/// Appends UPDATEs that withdraw `prefixes`, and returns how many.
pub fn encode_withdrawals<N: Unicast>(
    prefixes: impl IntoIterator<Item = N>,
    out: &mut Vec<u8>,
) -> u64 {
    encode_withdrawn_entries(N::FAMILY, prefixes.into_iter().map(Entry::plain), out)
}

/// The same for any family. The entries need no labels.
pub fn encode_withdrawn_entries<N: Nlri>(
    family: Family,
    entries: impl IntoIterator<Item = Entry<N>>,
    out: &mut Vec<u8>,
) -> u64 {
    let header = if family == Family::Ipv4Unicast { 0 } else { MULTIPROTOCOL_HEADER_LEN };
    let room = MAX_MESSAGE_LEN - EMPTY_UPDATE_LEN - header;
    let label = family.is_labeled().then_some(Label::IMPLICIT_NULL);
    let mut entries = entries.into_iter().map(|entry| Entry { label, ..entry });
    let (mut next, mut messages) = (entries.next(), 0);
    while let Some(first) = next {
        put_withdrawal(out, family, |out| {
            next = fill(out, first, &mut entries, |_| NO_LABEL, room)
        });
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

/// Writes entries for as long as they fit in `room` bytes, and returns the one that did not.
/// `Peekable` would do, but it sends each entry through memory, which stalls this loop.
#[inline]
fn fill<N: Nlri>(
    out: &mut Vec<u8>,
    first: Entry<N>,
    rest: &mut impl Iterator<Item = Entry<N>>,
    label_field: impl Fn(Label) -> [u8; 3],
    room: usize,
) -> Option<Entry<N>> {
    let end = out.len() + room;
    first.put(&label_field, out);
    for entry in rest {
        if out.len() + entry.wire_len() > end {
            return Some(entry);
        }
        entry.put(&label_field, out);
    }
    None
}
