//! ATTR_SET, in which a customer's attributes cross a provider untouched (RFC 6368 5).

use super::{Attributes, Decoder, RawAttribute, Remedy, code};
use crate::reader::Reader;
use crate::{AsWidth, Asn, Peering};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct AttrSet {
    pub origin_as: Asn,
    /// They hold no set of their own.
    pub attributes: Attributes,
}

impl AttrSet {
    /// Its AS numbers have four bytes, whatever the session's have.
    pub(super) fn decode(value: &[u8]) -> Option<Self> {
        let mut reader = Reader(value);
        let origin_as = Asn(u32::from_be_bytes(reader.array()?));
        let (mut decoder, mut seen) = (Decoder::new(Peering::default()), [false; 256]);
        while !reader.is_empty() {
            let raw = RawAttribute::read(&mut reader)?;
            match raw.code {
                code::MP_REACH | code::MP_UNREACH | code::NEXT_HOP => return None,
                code::AS4_PATH | code::AS4_AGGREGATOR | code::ATTR_SET => return None,
                code if std::mem::replace(&mut seen[usize::from(code)], true) => {}
                _ => decoder.add(raw),
            }
        }
        let (attributes, malformed) = decoder.finish();
        let is_sound = malformed.is_none_or(|it| it.remedy == Remedy::DiscardAttribute);
        is_sound.then_some(Self { origin_as, attributes })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut value = self.origin_as.0.to_be_bytes().to_vec();
        self.attributes.encode(AsWidth::FourBytes, &mut value);
        value
    }
}
