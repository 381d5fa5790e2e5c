//! Attributes to bytes. Equal attributes give equal bytes, so the bytes can be interned.

use super::{AIGP_METRIC_HEADER, Aggregator, Attributes, RawAttribute, code, flag};
use crate::AsWidth;
use crate::reader::Reader;

impl Attributes {
    /// Appends the attributes in wire form, ORIGIN and AS_PATH first.
    pub fn encode(&self, width: AsWidth, out: &mut Vec<u8>) {
        let start = out.len();
        put_attribute(out, code::ORIGIN, &[self.origin as u8]);
        match width {
            AsWidth::FourBytes => put_attribute(out, code::AS_PATH, self.as_path.four_byte_form()),
            AsWidth::TwoBytes => put_attribute(out, code::AS_PATH, &self.as_path.two_byte_form()),
        }
        put_list(out, code::MED, self.med.as_slice(), u32::to_be_bytes);
        put_list(out, code::LOCAL_PREF, self.local_pref.as_slice(), u32::to_be_bytes);
        if self.atomic_aggregate {
            put_attribute(out, code::ATOMIC_AGGREGATE, &[]);
        }
        if let Some(aggregator) = self.aggregator {
            put_aggregator(out, code::AGGREGATOR, aggregator, width);
        }
        put_list(out, code::COMMUNITIES, &self.communities, |value| value.0.to_be_bytes());
        put_list(out, code::ORIGINATOR_ID, self.originator_id.as_slice(), |id| id.octets());
        put_list(out, code::CLUSTER_LIST, &self.cluster_list, |id| id.octets());
        put_list(out, code::EXTENDED_COMMUNITIES, &self.extended_communities, |value| value.0);
        if width == AsWidth::TwoBytes {
            self.put_as4_attributes(out);
        }
        if let Some(metric) = self.aigp {
            // The greatest value would be malformed.
            let metric = metric.min(u64::MAX - 1).to_be_bytes();
            put_attribute(
                out,
                code::AIGP,
                &[&AIGP_METRIC_HEADER[..], &metric, &self.other_aigp_entries].concat(),
            );
        }
        put_list(out, code::LARGE_COMMUNITIES, &self.large_communities, |value| {
            let fields = value.0.map(u32::to_be_bytes);
            std::array::from_fn::<u8, 12, _>(|at| fields.as_flattened()[at])
        });
        put_list(out, code::ONLY_TO_CUSTOMER, self.only_to_customer.as_slice(), |it| {
            it.0.to_be_bytes()
        });
        if let Some(attr_set) = &self.attr_set {
            put_attribute(out, code::ATTR_SET, &attr_set.encode());
        }
        if self.partial != 0 {
            self.mark_partial(&mut out[start..]);
        }
        for unknown in &self.unknown {
            put_attribute(out, unknown.code, &unknown.value);
        }
    }

    #[cold]
    fn mark_partial(&self, known: &mut [u8]) {
        let mut at = 0;
        loop {
            let mut reader = Reader(&known[at..]);
            let Some(RawAttribute { code, .. }) = RawAttribute::read(&mut reader) else { return };
            let next = known.len() - reader.rest().len();
            if self.partial & code::partial_bit(code) != 0 {
                known[at] |= flag::PARTIAL;
            }
            at = next;
        }
    }

    /// Carries the numbers that became AS_TRANS past a two-byte peer (RFC 6793 4.2.2).
    fn put_as4_attributes(&self, out: &mut Vec<u8>) {
        if !self.as_path.asns().all(|asn| asn.fits_two_bytes()) {
            let path = self.as_path.without_confederation_segments();
            put_attribute(out, code::AS4_PATH, path.four_byte_form());
        }
        if let Some(aggregator) = self.aggregator.filter(|it| !it.asn.fits_two_bytes()) {
            put_aggregator(out, code::AS4_AGGREGATOR, aggregator, AsWidth::FourBytes);
        }
    }
}

#[inline]
pub(crate) fn put_attribute(out: &mut Vec<u8>, code: u8, value: &[u8]) {
    put_header(out, code, value.len());
    out.extend_from_slice(value);
}

fn put_aggregator(out: &mut Vec<u8>, code: u8, aggregator: Aggregator, width: AsWidth) {
    put_header(out, code, width as usize + 4);
    match width {
        AsWidth::TwoBytes => out.extend(aggregator.asn.to_two_bytes()),
        AsWidth::FourBytes => out.extend(aggregator.asn.0.to_be_bytes()),
    }
    out.extend(aggregator.address.octets());
}

/// Writes nothing for an empty list.
fn put_list<T: Copy, const N: usize>(
    out: &mut Vec<u8>,
    code: u8,
    items: &[T],
    to_bytes: impl Fn(T) -> [u8; N],
) {
    if !items.is_empty() {
        put_header(out, code, items.len() * N);
        items.iter().for_each(|&item| out.extend_from_slice(&to_bytes(item)));
    }
}

/// A length beyond two bytes saturates: such attributes fit no message, and are never sent.
fn put_header(out: &mut Vec<u8>, code: u8, len: usize) {
    let flags = code::flags(code).unwrap_or(flag::OPTIONAL | flag::TRANSITIVE | flag::PARTIAL);
    match u8::try_from(len) {
        Ok(len) => out.extend([flags, code, len]),
        Err(_) => {
            out.extend([flags | flag::EXTENDED_LENGTH, code]);
            out.extend(u16::try_from(len).unwrap_or(u16::MAX).to_be_bytes());
        }
    }
}
