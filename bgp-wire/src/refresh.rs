//! ROUTE-REFRESH messages: requests (RFC 2918), the markers around a refresh (RFC 7313) and
//! outbound prefix filters (RFC 5291, 5292).

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::message::{self, long_field};
use crate::nlri::decode_prefix;
use crate::reader::Reader;
use crate::{ErrorKind, Family, Nlri, Notification};

pub(crate) const PREFIX_ORF: u8 = 64;

const IMMEDIATE: u8 = 1;
const DEFER: u8 = 2;
const ADD: u8 = 0x00;
const REMOVE: u8 = 0x40;
const REMOVE_ALL: u8 = 0x80;
const ACTION_MASK: u8 = 0xc0;
const DENY: u8 = 0x20;
/// So many of the longest entries fit in a message of the usual size.
const CHANGES_IN_MESSAGE: usize = 160;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refresh {
    pub family: Family,
    pub kind: RefreshKind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RefreshKind {
    Request,
    Begin,
    End,
    /// Unless it is immediate, more changes follow before the routes are to be sent.
    Filter {
        immediate: bool,
        changes: Vec<FilterChange>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FilterChange {
    Add(FilterEntry),
    Remove(FilterEntry),
    RemoveAll,
}

/// Of the entries that match a prefix, the one with the lowest sequence number decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FilterEntry {
    pub prefix: IpNet,
    pub sequence: u32,
    pub permit: bool,
    /// 0 leaves a bound unspecified. With neither, only the prefix itself matches.
    pub min_len: u8,
    pub max_len: u8,
}

impl FilterEntry {
    /// Whether a prefix of this length, within the entry's own, matches (RFC 5292 4).
    pub fn admits_length(&self, len: u8) -> bool {
        match (self.min_len, self.max_len) {
            (0, 0) => len == self.prefix.prefix_len(),
            (min, max) => len >= min && (max == 0 || len <= max),
        }
    }
}

impl Refresh {
    /// `None` for a family or subtype that we do not speak, which is ignored.
    pub(crate) fn decode(head: [u8; 4], rest: &[u8]) -> Result<Option<Self>, Notification> {
        let [_, _, subtype, _] = head;
        let Some(family) = Family::from_padded_bytes(head) else { return Ok(None) };
        let kind = match (subtype, rest) {
            (0, []) => RefreshKind::Request,
            (1, []) => RefreshKind::Begin,
            (2, []) => RefreshKind::End,
            (0, [when, filters @ ..]) => RefreshKind::Filter {
                immediate: *when != DEFER,
                // What cannot be understood removes the whole filter (RFC 5291 6).
                changes: decode_filters(family, filters).unwrap_or(vec![FilterChange::RemoveAll]),
            },
            (1 | 2, _) => {
                let mut whole = Vec::new();
                message::frame(&mut whole, message::ROUTE_REFRESH, |out| {
                    out.extend(head.iter().chain(rest))
                });
                return Err(Notification::with_data(ErrorKind::BAD_REFRESH_LENGTH, &whole));
            }
            _ => return Ok(None),
        };
        Ok(Some(Self { family, kind }))
    }

    /// Appends one message, or as many as a filter needs, and returns how many.
    pub fn encode(&self, out: &mut Vec<u8>) -> u64 {
        let mut put = |subtype: u8, filter: Option<(u8, &[FilterChange])>| {
            message::frame(out, message::ROUTE_REFRESH, |out| {
                let [high, low, _, safi] = self.family.to_padded_bytes();
                out.extend([high, low, subtype, safi]);
                if let Some((when, changes)) = filter {
                    out.extend([when, PREFIX_ORF]);
                    long_field(out, |out| changes.iter().for_each(|change| change.encode(out)));
                }
            });
        };
        match &self.kind {
            RefreshKind::Request => put(0, None),
            RefreshKind::Begin => put(1, None),
            RefreshKind::End => put(2, None),
            RefreshKind::Filter { immediate, changes } if changes.is_empty() => {
                put(0, Some((if *immediate { IMMEDIATE } else { DEFER }, &[])));
            }
            RefreshKind::Filter { immediate, changes } => {
                // Some speakers read nothing behind a removal of all.
                let parts = changes.split_inclusive(|change| *change == FilterChange::RemoveAll);
                let parts: Vec<_> = parts.flat_map(|it| it.chunks(CHANGES_IN_MESSAGE)).collect();
                for (at, part) in parts.iter().enumerate() {
                    let is_due = *immediate && at + 1 == parts.len();
                    put(0, Some((if is_due { IMMEDIATE } else { DEFER }, part)));
                }
                return parts.len() as u64;
            }
        }
        1
    }
}

pub fn encode_route_refresh(family: Family, out: &mut Vec<u8>) {
    Refresh { family, kind: RefreshKind::Request }.encode(out);
}

fn decode_filters(family: Family, bytes: &[u8]) -> Option<Vec<FilterChange>> {
    let (mut reader, mut changes) = (Reader(bytes), Vec::new());
    while let Some(kind) = reader.u8() {
        let mut entries = Reader(reader.long_field()?);
        while kind == PREFIX_ORF && !entries.is_empty() {
            changes.push(FilterChange::decode(family, &mut entries)?);
        }
    }
    Some(changes)
}

impl FilterChange {
    fn decode(family: Family, reader: &mut Reader<'_>) -> Option<Self> {
        let flags = reader.u8()?;
        let change = match flags & ACTION_MASK {
            ADD => Self::Add,
            REMOVE => Self::Remove,
            REMOVE_ALL => return Some(Self::RemoveAll),
            _ => return None,
        };
        let (sequence, [min_len, max_len]) = (u32::from_be_bytes(reader.array()?), reader.array()?);
        let prefix = decode_prefix(family, reader.u8()?, &mut reader.0)?;
        Some(change(FilterEntry { prefix, sequence, permit: flags & DENY == 0, min_len, max_len }))
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let (action, entry) = match self {
            Self::Add(entry) => (ADD, entry),
            Self::Remove(entry) => (REMOVE, entry),
            Self::RemoveAll => return out.push(REMOVE_ALL),
        };
        out.push(if entry.permit { action } else { action | DENY });
        out.extend(entry.sequence.to_be_bytes());
        out.extend([entry.min_len, entry.max_len]);
        match entry.prefix {
            IpNet::V4(prefix) => prefix.encode(out),
            IpNet::V6(prefix) => prefix.encode(out),
        }
    }
}
