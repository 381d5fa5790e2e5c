//! UPDATE messages from bytes (RFC 4271 4.3, RFC 4760, RFC 7606).

use std::net::Ipv4Addr;

use smallvec::SmallVec;

use crate::attributes::{Decoder, RawAttribute, code, flag};
use crate::reader::Reader;
use crate::{
    AsWidth, AttributeFilter, Attributes, BadFlow, ErrorKind, Family, Malformed, NextHop,
    NlriBlock, Notification, PerFamily, Remedy,
};

/// What the decoder must know about the session.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peering {
    pub as_width: AsWidth,
    /// From another AS, so that LOCAL_PREF and the route reflection attributes are dropped.
    pub external: bool,
    /// Each prefix comes with a path id (RFC 7911).
    pub path_ids: PerFamily<bool>,
}

/// A decoded UPDATE. Apply `withdrawn` before `announced`. Families that we do not speak are
/// left out; where the remedy is treat-as-withdraw, the announcements have become withdrawals.
#[derive(Debug)]
pub struct Update<'a> {
    pub withdrawn: SmallVec<[NlriBlock<'a>; 2]>,
    pub announced: SmallVec<[(NextHop, NlriBlock<'a>); 1]>,
    pub attributes: Attributes,
    pub end_of_rib: Option<Family>,
    pub malformed: Option<Malformed>,
    /// What the operator's filter has done.
    pub filtered: Option<Malformed>,
}

impl<'a> Update<'a> {
    pub fn decode(body: &'a [u8], peering: Peering) -> Result<Self, Notification> {
        Self::decode_filtered(body, peering, &AttributeFilter::default())
    }

    pub fn decode_filtered(
        body: &'a [u8],
        peering: Peering,
        filter: &AttributeFilter,
    ) -> Result<Self, Notification> {
        let mut reader = Reader(body);
        let fields = reader.long_field().zip(reader.long_field());
        let (withdrawn, attributes) = fields.ok_or(ErrorKind::MALFORMED_ATTRIBUTE_LIST)?;
        let ipv4 = |bytes| {
            NlriBlock::new(Family::Ipv4Unicast, peering.path_ids[Family::Ipv4Unicast], bytes)
                .ok_or(ErrorKind::INVALID_NETWORK)
        };
        let (withdrawn, announced) = (ipv4(withdrawn)?, ipv4(reader.rest())?);

        let mut scan = Scan::new(peering);
        scan.read_all(attributes, filter)?;
        let end_of_rib = match (withdrawn.bytes, announced.bytes, scan.unreach) {
            ([], [], _) if attributes.is_empty() => Some(Family::Ipv4Unicast),
            ([], [], Some(NlriBlock { family, bytes: [], .. })) if scan.count == 1 => Some(family),
            _ => None,
        };
        if !announced.bytes.is_empty() {
            scan.require(&[code::ORIGIN, code::AS_PATH]);
            if scan.next_hop.is_none() {
                scan.decoder.note(
                    Remedy::TreatAsWithdraw,
                    code::NEXT_HOP,
                    "is missing or malformed",
                );
            }
        }
        if scan.reach.is_some_and(|(_, block)| !block.bytes.is_empty()) {
            scan.require(&[code::ORIGIN, code::AS_PATH]);
        }

        let next_hop = NextHop::from(scan.next_hop.unwrap_or(Ipv4Addr::UNSPECIFIED));
        let (attributes, malformed) = scan.decoder.finish();
        // With no routes in sight, the damage has probably swallowed them (RFC 7606 5.2).
        let is_empty = scan.reach.is_some_and(|(_, block)| block.bytes.is_empty());
        let has_routes =
            !announced.bytes.is_empty() || scan.seen[usize::from(code::MP_REACH)] && !is_empty;
        if !has_routes && malformed.is_some_and(|it| it.remedy == Remedy::TreatAsWithdraw) {
            return Err(ErrorKind::MALFORMED_ATTRIBUTE_LIST.into());
        }
        let mut update = Self {
            withdrawn: [Some(withdrawn), scan.unreach].into_iter().flatten().collect(),
            announced: SmallVec::new(),
            attributes,
            end_of_rib,
            malformed,
            filtered: scan.filtered,
        };
        let remedy = malformed.iter().chain(&scan.filtered).map(|it| it.remedy).max();
        for (next_hop, block) in [Some((next_hop, announced)), scan.reach].into_iter().flatten() {
            match remedy {
                _ if block.bytes.is_empty() => {}
                Some(Remedy::TreatAsWithdraw) => update.withdrawn.push(block),
                _ => update.announced.push((next_hop, block)),
            }
        }
        update.withdrawn.retain(|block| !block.bytes.is_empty());
        Ok(update)
    }
}

/// One pass over an UPDATE's attribute list.
struct Scan<'a> {
    peering: Peering,
    decoder: Decoder,
    filtered: Option<Malformed>,
    seen: [bool; 256],
    count: usize,
    next_hop: Option<Ipv4Addr>,
    reach: Option<(NextHop, NlriBlock<'a>)>,
    unreach: Option<NlriBlock<'a>>,
}

impl<'a> Scan<'a> {
    fn new(peering: Peering) -> Self {
        let decoder = Decoder::new(peering);
        Self {
            peering,
            decoder,
            filtered: None,
            seen: [false; 256],
            count: 0,
            next_hop: None,
            reach: None,
            unreach: None,
        }
    }

    fn read_all(&mut self, bytes: &'a [u8], filter: &AttributeFilter) -> Result<(), Notification> {
        let mut reader = Reader(bytes);
        while !reader.is_empty() {
            let start = reader.0;
            let Some(raw) = RawAttribute::read(&mut reader) else {
                let code = start.get(1).copied().unwrap_or_default();
                // Prefixes that cannot be read cannot be withdrawn either (RFC 7606 3.j).
                if matches!(code, code::MP_REACH | code::MP_UNREACH) {
                    return Err(ErrorKind::MALFORMED_ATTRIBUTE_LIST.into());
                }
                self.decoder.note(Remedy::TreatAsWithdraw, code, "overruns the attribute list");
                break;
            };
            if let Some(remedy) = filter.remedy(raw.code) {
                let filtered = Malformed { remedy, attribute: raw.code, reason: "is filtered" };
                self.filtered = self.filtered.filter(|it| it.remedy >= remedy).or(Some(filtered));
                self.count += 1;
                continue;
            }
            let whole = &start[..start.len() - reader.0.len()];
            self.read(raw).map_err(|kind| Notification::with_data(kind, whole))?;
        }
        Ok(())
    }

    fn read(&mut self, raw: RawAttribute<'a>) -> Result<(), ErrorKind> {
        self.count += 1;
        let repeated = std::mem::replace(&mut self.seen[usize::from(raw.code)], true);
        match raw.code {
            code::MP_REACH | code::MP_UNREACH if repeated => {
                return Err(ErrorKind::MALFORMED_ATTRIBUTE_LIST);
            }
            _ if repeated => self.decoder.note(Remedy::DiscardAttribute, raw.code, "is repeated"),
            code::MP_REACH | code::MP_UNREACH => {
                self.read_multiprotocol(raw).ok_or(ErrorKind::OPTIONAL_ATTRIBUTE_ERROR)?;
            }
            code::NEXT_HOP if raw.has_wrong_flags() => {}
            code::NEXT_HOP => self.next_hop = <[u8; 4]>::try_from(raw.value).ok().map(Into::into),
            code if raw.flags & flag::OPTIONAL == 0 && code::flags(code).is_none() => {
                return Err(ErrorKind::UNKNOWN_WELL_KNOWN_ATTRIBUTE);
            }
            _ => self.decoder.add(raw),
        }
        Ok(())
    }

    fn read_multiprotocol(&mut self, raw: RawAttribute<'a>) -> Option<()> {
        // Wrong flags make it as incorrect as prefixes that cannot be read (RFC 7606 5.3).
        let mut reader = Some(Reader(raw.value)).filter(|_| !raw.has_wrong_flags())?;
        let family = Family::from_codes(reader.u16()?, reader.u8()?);
        let next_hop = match raw.code {
            code::MP_REACH => Some(reader.short_field().zip(reader.u8())?),
            _ => None,
        };
        let Some(family) = family else { return Some(()) };
        let block = NlriBlock::new(family, self.peering.path_ids[family], reader.rest())?;
        if let Some(bad) = next_hop.and_then(|_| block.bad_flow()) {
            let reason = match bad {
                BadFlow::Malformed => "holds a malformed flow",
                BadFlow::TooLong => "holds a flow that is too long for us",
            };
            self.decoder.note(Remedy::DiscardRoute, raw.code, reason);
        }
        match next_hop {
            Some((bytes, _reserved)) => self.reach = Some((NextHop::decode(family, bytes)?, block)),
            None => self.unreach = Some(block),
        }
        Some(())
    }

    fn require(&mut self, codes: &[u8]) {
        for &code in codes.iter().filter(|&&code| !self.seen[usize::from(code)]) {
            self.decoder.note(Remedy::TreatAsWithdraw, code, "is missing");
        }
    }
}
