//! Lists of NLRI as an UPDATE holds them: each with its path id (RFC 7911 3) and its label
//! (RFC 8277 2), where the session has those.

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::{Destination, Membership, Nlri, VpnPrefix};
use crate::reader::Reader;
use crate::{BadFlow, Family, Flow, Label};

const LABEL_BITS: u8 = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<N> {
    pub path_id: Option<u32>,
    /// That of a withdrawal means nothing.
    pub label: Option<Label>,
    pub nlri: N,
}

impl<N> Entry<N> {
    #[inline]
    pub fn plain(nlri: N) -> Self {
        Self { path_id: None, label: None, nlri }
    }

    pub fn numbered(path_id: u32, nlri: N) -> Self {
        Self { path_id: Some(path_id), label: None, nlri }
    }

    pub fn map<M>(self, change: impl FnOnce(N) -> M) -> Entry<M> {
        Entry { path_id: self.path_id, label: self.label, nlri: change(self.nlri) }
    }
}

impl<N: Nlri> Entry<N> {
    pub const MAX_WIRE_LEN: usize = 4 + 3 + N::MAX_ENCODED_LEN;

    #[inline]
    pub fn wire_len(self) -> usize {
        self.path_id.map_or(0, |_| 4) + self.label.map_or(0, |_| 3) + self.nlri.encoded_len()
    }

    #[inline(always)]
    pub(crate) fn put(self, label_field: impl Fn(Label) -> [u8; 3], out: &mut Vec<u8>) {
        if let Some(path_id) = self.path_id {
            out.extend(path_id.to_be_bytes());
        }
        let Some([high, middle, low]) = self.label.map(label_field) else {
            return self.nlri.encode(out);
        };
        // The length moves ahead of the label, and counts it.
        let start = out.len();
        out.extend([0; 3]);
        self.nlri.encode(out);
        let len = out[start + 3] + LABEL_BITS;
        out[start..start + 4].copy_from_slice(&[len, high, middle, low]);
    }
}

/// A run of well-formed entries of one family. Of a flow, only the length is known to be good.
#[derive(Clone, Copy, Debug)]
pub struct NlriBlock<'a> {
    pub family: Family,
    has_path_ids: bool,
    pub(crate) bytes: &'a [u8],
}

impl<'a> NlriBlock<'a> {
    pub(crate) fn new(family: Family, has_path_ids: bool, bytes: &'a [u8]) -> Option<Self> {
        let address_bits = if family.is_ipv4() { 32 } else { 128 };
        let lengths = match family {
            Family::Ipv4RtFilter => 0..=96,
            _ if family.is_vpn() => LABEL_BITS + 64..=LABEL_BITS + 64 + address_bits,
            _ if family.is_labeled() => LABEL_BITS..=LABEL_BITS + address_bits,
            _ => 0..=address_bits,
        };
        let mut reader = Reader(bytes);
        while !reader.is_empty() {
            reader.take(if has_path_ids { 4 } else { 0 })?;
            match reader.u8()? {
                first if family.is_flowspec() => Flow::frame(first, &mut reader.0)?,
                // Only the default membership lacks a whole AS (RFC 4684 4).
                1..32 if family == Family::Ipv4RtFilter => return None,
                len if lengths.contains(&len) => reader.take(len.div_ceil(8).into())?,
                _ => return None,
            };
        }
        Some(Self { family, has_path_ids, bytes })
    }

    /// What is wrong with the first flow that [`entries`](Self::entries) passes over.
    pub(crate) fn bad_flow(self) -> Option<BadFlow> {
        let mut reader = Reader(if self.family.is_flowspec() { self.bytes } else { &[] });
        let mut flows = std::iter::from_fn(|| {
            reader.take(if self.has_path_ids { 4 } else { 0 })?;
            Flow::frame(reader.u8()?, &mut reader.0)
        });
        flows.find_map(|bytes| Flow::from_bytes(self.family, bytes).err())
    }

    /// The entries, or none if `N` is another family's.
    pub fn entries<N: Nlri>(self) -> impl Iterator<Item = Entry<N>> + use<'a, N> {
        let mut reader = Reader(if N::serves(self.family) { self.bytes } else { &[] });
        let is_labeled = self.family.is_labeled();
        std::iter::from_fn(move || {
            loop {
                let (mut path_id, mut label) = (None, None);
                if self.has_path_ids {
                    path_id = Some(u32::from_be_bytes(reader.array()?));
                }
                let mut first = reader.u8()?;
                if is_labeled {
                    (first, label) = (first - LABEL_BITS, Some(Label::from_field(reader.array()?)));
                }
                match N::decode(self.family, first, &mut reader.0) {
                    None if self.family.is_flowspec() => {}
                    nlri => return nlri.map(|nlri| Entry { path_id, label, nlri }),
                }
            }
        })
    }

    /// The same, whatever their family.
    pub fn destinations(self) -> impl Iterator<Item = Entry<Destination>> + use<'a> {
        fn all<N: Nlri>(block: NlriBlock<'_>) -> impl Iterator<Item = Entry<Destination>> {
            block.entries().map(|entry| entry.map(N::destination))
        }
        (all::<Ipv4Net>(self).chain(all::<Ipv6Net>(self)))
            .chain(all::<VpnPrefix>(self))
            .chain(all::<Membership>(self))
            .chain(all::<Flow>(self))
    }

    /// Each with its path id, which is 0 without add-path.
    pub fn paths<N: Nlri>(self) -> impl Iterator<Item = (u32, N)> + use<'a, N> {
        self.entries().map(|entry| (entry.path_id.unwrap_or(0), entry.nlri))
    }

    pub fn prefixes<N: Nlri>(self) -> impl Iterator<Item = N> + use<'a, N> {
        self.entries().map(|entry| entry.nlri)
    }

    /// The plain prefixes of either IP version.
    pub fn networks(self) -> impl Iterator<Item = IpNet> + use<'a> {
        self.prefixes().map(IpNet::V4).chain(self.prefixes().map(IpNet::V6))
    }
}
