//! Attributes from bytes, with the error handling of RFC 7606.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use super::{
    AIGP_METRIC_HEADER, Aggregator, AttrSet, Attributes, Malformed, Origin, Remedy,
    UnknownAttribute, code, flag,
};
use crate::reader::Reader;
use crate::{AsPath, AsWidth, Asn, Community, ExtendedCommunity, LargeCommunity, Peering};

/// An attribute whose value has not been looked at.
#[derive(Clone, Copy)]
pub(crate) struct RawAttribute<'a> {
    pub flags: u8,
    pub code: u8,
    pub value: &'a [u8],
}

impl<'a> RawAttribute<'a> {
    #[inline]
    pub(crate) fn read(reader: &mut Reader<'a>) -> Option<Self> {
        let [flags, code] = reader.array()?;
        let long = flags & flag::EXTENDED_LENGTH != 0;
        let value = if long { reader.long_field()? } else { reader.short_field()? };
        Some(Self { flags, code, value })
    }

    pub(crate) fn has_wrong_flags(self) -> bool {
        let flags = self.flags & (flag::OPTIONAL | flag::TRANSITIVE);
        code::flags(self.code).is_some_and(|expected| expected != flags)
    }
}

/// Gathers the attributes of one UPDATE.
pub(crate) struct Decoder {
    peering: Peering,
    attributes: Attributes,
    as4_path: Option<AsPath>,
    as4_aggregator: Option<Aggregator>,
    malformed: Option<Malformed>,
}

impl Decoder {
    pub(crate) fn new(peering: Peering) -> Self {
        let attributes = Attributes::default();
        Self { peering, attributes, as4_path: None, as4_aggregator: None, malformed: None }
    }

    pub(crate) fn note(&mut self, remedy: Remedy, attribute: u8, reason: &'static str) {
        if self.malformed.is_none_or(|earlier| earlier.remedy < remedy) {
            self.malformed = Some(Malformed { remedy, attribute, reason });
        }
    }

    pub(crate) fn add(&mut self, raw: RawAttribute<'_>) {
        let remedy = match raw.code {
            // These mean nothing outside their AS, well formed or not (RFC 7606 7.5, 7.9, 7.10).
            code::LOCAL_PREF | code::ORIGINATOR_ID | code::CLUSTER_LIST
                if self.peering.external =>
            {
                return;
            }
            // Only a two-byte peer has a use for these (RFC 6793 4.1).
            code::AS4_PATH | code::AS4_AGGREGATOR
                if self.peering.as_width == AsWidth::FourBytes =>
            {
                return;
            }
            code::ATOMIC_AGGREGATE
            | code::AGGREGATOR
            | code::AS4_PATH
            | code::AS4_AGGREGATOR
            | code::AIGP => Remedy::DiscardAttribute,
            _ => Remedy::TreatAsWithdraw,
        };
        if raw.has_wrong_flags() {
            // Only AIGP has a rule of its own for this (RFC 7606 3.c, RFC 7311 3.2).
            let remedy = if raw.code == code::AIGP { remedy } else { Remedy::TreatAsWithdraw };
            self.note(remedy, raw.code, "has the wrong flags");
        } else if self.store(raw).is_none() {
            self.note(remedy, raw.code, "is malformed");
        }
    }

    fn store(&mut self, RawAttribute { flags, code, value }: RawAttribute<'_>) -> Option<()> {
        let width = self.peering.as_width;
        let attributes = &mut self.attributes;
        match code {
            code::ORIGIN => attributes.origin = origin(value)?,
            code::AS_PATH => attributes.as_path = AsPath::decode(value, width)?,
            code::MED => attributes.med = Some(number(value)?),
            code::LOCAL_PREF => attributes.local_pref = Some(number(value)?),
            code::ATOMIC_AGGREGATE => {
                attributes.atomic_aggregate = value.is_empty().then_some(true)?
            }
            code::AGGREGATOR => attributes.aggregator = Some(aggregator(value, width)?),
            code::COMMUNITIES => {
                attributes.communities.extend(list(value)?.map(u32::from_be_bytes).map(Community));
            }
            code::ORIGINATOR_ID => attributes.originator_id = Some(number(value)?.into()),
            code::CLUSTER_LIST => {
                attributes.cluster_list.extend(list::<4>(value)?.map(Ipv4Addr::from))
            }
            code::EXTENDED_COMMUNITIES => {
                attributes.extended_communities.extend(list(value)?.map(ExtendedCommunity));
            }
            code::LARGE_COMMUNITIES => {
                attributes.large_communities.extend(list(value)?.map(large_community));
            }
            code::AIGP => (attributes.aigp, attributes.other_aigp_entries) = aigp(value)?,
            code::ONLY_TO_CUSTOMER => attributes.only_to_customer = Some(Asn(number(value)?)),
            code::ATTR_SET => attributes.attr_set = Some(AttrSet::decode(value)?.into()),
            code::AS4_PATH if value.is_empty() => return None,
            code::AS4_PATH => self.as4_path = Some(AsPath::decode(value, AsWidth::FourBytes)?),
            code::AS4_AGGREGATOR => {
                self.as4_aggregator = Some(aggregator(value, AsWidth::FourBytes)?)
            }
            _ if flags & flag::TRANSITIVE != 0 => {
                let at = attributes.unknown.partition_point(|other| other.code < code);
                attributes.unknown.insert(at, UnknownAttribute { code, value: value.to_vec() });
            }
            _ => {}
        }
        if flags & flag::PARTIAL != 0 {
            attributes.partial |= code::partial_bit(code);
        }
        Some(())
    }

    pub(crate) fn finish(mut self) -> (Attributes, Option<Malformed>) {
        // A two-byte speaker that aggregated has left the AS4 attributes stale (RFC 6793 4.2.3).
        let stale = self.as4_aggregator.is_some()
            && self.attributes.aggregator.is_some_and(|aggregator| aggregator.asn != Asn::TRANS);
        if !stale {
            if let Some(aggregator) = &mut self.attributes.aggregator {
                *aggregator = self.as4_aggregator.unwrap_or(*aggregator);
            }
            if let Some(as4_path) = &self.as4_path {
                self.attributes.as_path.merge_as4_path(as4_path);
            }
        }
        remove_repetitions(&mut self.attributes.large_communities);
        (self.attributes, self.malformed)
    }
}

impl Attributes {
    /// Reads back what [`Attributes::encode`] wrote with four-byte AS numbers.
    pub fn from_encoded(bytes: &[u8]) -> Self {
        let mut decoder = Decoder::new(Peering::default());
        let mut reader = Reader(bytes);
        while let Some(raw) = RawAttribute::read(&mut reader) {
            decoder.store(raw);
        }
        decoder.attributes
    }
}

fn origin(value: &[u8]) -> Option<Origin> {
    match value {
        [0] => Some(Origin::Igp),
        [1] => Some(Origin::Egp),
        [2] => Some(Origin::Incomplete),
        _ => None,
    }
}

fn number(value: &[u8]) -> Option<u32> {
    value.try_into().ok().map(u32::from_be_bytes)
}

fn aggregator(value: &[u8], width: AsWidth) -> Option<Aggregator> {
    let (asn, address) = value.split_at_checked(width as usize)?;
    let aggregator = Aggregator { asn: Asn::from_bytes(asn), address: number(address)?.into() };
    (aggregator.asn.0 != 0).then_some(aggregator)
}

/// The first metric and the other entries, if there is a metric. The greatest is malformed
/// (RFC 7311 3.2).
fn aigp(value: &[u8]) -> Option<(Option<u64>, Box<[u8]>)> {
    let (mut reader, mut first, mut others) = (Reader(value), None, Vec::new());
    while !reader.is_empty() {
        let header @ [kind, high, low] = reader.array()?;
        let len = usize::from(u16::from_be_bytes([high, low])).checked_sub(header.len())?;
        let entry = reader.take(len)?;
        match kind == AIGP_METRIC_HEADER[0] {
            true if header != AIGP_METRIC_HEADER => return None,
            true if first.is_none() => first = Some(u64::from_be_bytes(entry.try_into().ok()?)),
            _ => others.extend(header.iter().chain(entry)),
        }
    }
    match first {
        Some(u64::MAX) => None,
        Some(_) => Some((first, others.into())),
        None => Some(Default::default()),
    }
}

fn large_community(bytes: [u8; 12]) -> LargeCommunity {
    let fields = bytes.as_chunks().0;
    LargeCommunity(std::array::from_fn(|at| u32::from_be_bytes(fields[at])))
}

/// RFC 8092 3. Most speakers send them in order, which shows at little cost that none repeats.
fn remove_repetitions(communities: &mut Vec<LargeCommunity>) {
    if !communities.is_sorted_by(|one, next| one < next) {
        let mut seen = BTreeSet::new();
        communities.retain(|&community| seen.insert(community));
    }
}

/// The items of a value that must be a non-empty multiple of `N` bytes.
fn list<const N: usize>(value: &[u8]) -> Option<impl Iterator<Item = [u8; N]>> {
    let (items, rest) = value.as_chunks();
    (!items.is_empty() && rest.is_empty()).then(|| items.iter().copied())
}
