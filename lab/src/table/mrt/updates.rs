//! An MRT file as UPDATEs that keep the file's own attribute bytes, for a router to decode.

use std::fs::File;
use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result, bail};
use bgp_wire::{AsWidth, Family, Message, Nlri, NlriBlock, Peering, PerFamily, Update};
use bgpkit_parser::models::EntryType;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::{Mrt, read_records};

/// NEXT_HOP, MP_REACH_NLRI and MP_UNREACH_NLRI.
const CARRIERS: [u8; 3] = [3, 14, 15];
const EXTENDED_LENGTH: u8 = 0x10;

/// A recorded UPDATE, or one entry of a table dump. Each prefix has its path id, or 0.
pub struct Recorded {
    pub peer: IpAddr,
    pub as_width: AsWidth,
    /// As recorded, less those that carry next hops and prefixes.
    pub attributes: Vec<u8>,
    pub announced: Vec<(u32, IpNet)>,
    pub withdrawn: Vec<(u32, IpNet)>,
}

impl Mrt {
    /// Reads unicast routes, up to any damage to the file's framing.
    pub fn for_each_update(path: &Path, mut take: impl FnMut(Recorded)) -> Result<()> {
        let mut peers = Vec::new();
        let read = read_records(File::open(path)?, |record| {
            let (header, body) = (record.common_header, &mut &record.message_bytes[..]);
            let subtype = header.entry_subtype;
            let read = match (header.entry_type, subtype) {
                (EntryType::TABLE_DUMP, _) => old_entry(subtype, body).map(&mut take),
                (EntryType::TABLE_DUMP_V2, 1) => peer_index(body).map(|index| peers = index),
                (EntryType::TABLE_DUMP_V2, 2 | 4 | 8 | 10) => {
                    entries(subtype, body, &peers, &mut take)
                }
                (EntryType::BGP4MP | EntryType::BGP4MP_ET, 1 | 4 | 8 | 9) => {
                    message(subtype, body, &mut take)
                }
                _ => Some(()),
            };
            let Some(()) = read else { bail!("the record with {header:?} is damaged") };
            Ok(())
        });
        read.map(drop).with_context(|| format!("cannot replay {}", path.display()))
    }
}

/// RFC 6396 4.2.
fn old_entry(subtype: u16, body: &mut &[u8]) -> Option<Recorded> {
    let _view_and_sequence = number(body, 4)?;
    let prefix = IpNet::new(address(body, subtype == 2)?, number(body, 1)? as u8).ok()?;
    let _status_and_time = body.split_off(..5)?;
    let (peer, _asn) = (address(body, subtype == 2)?, number(body, 2)?);
    entry(peer, AsWidth::TwoBytes, (0, prefix.trunc()), body)
}

/// RFC 6396 4.3.1.
fn peer_index(body: &mut &[u8]) -> Option<Vec<IpAddr>> {
    let _collector_and_view = (number(body, 4)?, field(body)?);
    let count = number(body, 2)?;
    let peer = |_| {
        let (kind, _router_id) = (number(body, 1)?, number(body, 4)?);
        let peer = address(body, kind & 1 != 0)?;
        number(body, if kind & 2 != 0 { 4 } else { 2 }).map(|_asn| peer)
    };
    (0..count).map(peer).collect()
}

/// RFC 6396 4.3.2 and RFC 8050 4.
fn entries(
    subtype: u16,
    body: &mut &[u8],
    peers: &[IpAddr],
    take: &mut impl FnMut(Recorded),
) -> Option<()> {
    let _sequence = number(body, 4)?;
    let len = number(body, 1)? as u8;
    let prefix = match subtype {
        2 | 8 => Ipv4Net::decode(Family::Ipv4Unicast, len, body)?.into(),
        _ => Ipv6Net::decode(Family::Ipv6Unicast, len, body)?.into(),
    };
    for _ in 0..number(body, 2)? {
        let (peer, _time) = (*peers.get(number(body, 2)? as usize)?, number(body, 4)?);
        let id = number(body, if subtype >= 8 { 4 } else { 0 })?;
        take(entry(peer, AsWidth::FourBytes, (id, prefix), body)?);
    }
    Some(())
}

fn entry(
    peer: IpAddr,
    as_width: AsWidth,
    path: (u32, IpNet),
    body: &mut &[u8],
) -> Option<Recorded> {
    let attributes = without_carriers(field(body)?)?;
    Some(Recorded { peer, as_width, attributes, announced: vec![path], withdrawn: Vec::new() })
}

/// RFC 6396 4.4 and RFC 8050 3.
fn message(subtype: u16, body: &mut &[u8], take: &mut impl FnMut(Recorded)) -> Option<()> {
    let as_width = if matches!(subtype, 4 | 9) { AsWidth::FourBytes } else { AsWidth::TwoBytes };
    let _asns_and_interface = body.split_off(..2 * as_width as usize + 2)?;
    let is_ipv6 = number(body, 2)? == 2;
    let (peer, _local) = (address(body, is_ipv6)?, address(body, is_ipv6)?);
    let (Message::Update(mut bytes), _) = Message::decode(body).ok()?? else { return Some(()) };
    let path_ids = PerFamily::from_fn(|_| subtype >= 8);
    let update =
        Update::decode(bytes, Peering { as_width, path_ids, ..Peering::default() }).ok()?;
    let _withdrawn = field(&mut bytes)?;
    take(Recorded {
        peer,
        as_width,
        attributes: without_carriers(field(&mut bytes)?)?,
        announced: update.announced.into_iter().flat_map(|(_, block)| paths(block)).collect(),
        withdrawn: update.withdrawn.into_iter().flat_map(paths).collect(),
    });
    Some(())
}

fn paths(block: NlriBlock<'_>) -> impl Iterator<Item = (u32, IpNet)> {
    let ipv4 = block.paths().map(|(id, prefix)| (id, IpNet::V4(prefix)));
    ipv4.chain(block.paths().map(|(id, prefix)| (id, IpNet::V6(prefix))))
}

fn without_carriers(mut attributes: &[u8]) -> Option<Vec<u8>> {
    let mut kept = Vec::with_capacity(attributes.len());
    while let [flags, code, ref rest @ ..] = *attributes {
        let width = if flags & EXTENDED_LENGTH != 0 { 2 } else { 1 };
        let whole = attributes.split_off(..2 + width + number(&mut &*rest, width)? as usize)?;
        if !CARRIERS.contains(&code) {
            kept.extend_from_slice(whole);
        }
    }
    Some(kept)
}

fn number(bytes: &mut &[u8], len: usize) -> Option<u32> {
    Some(bytes.split_off(..len)?.iter().fold(0, |high, &low| high << 8 | u32::from(low)))
}

fn field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = number(bytes, 2)? as usize;
    bytes.split_off(..len)
}

fn address(bytes: &mut &[u8], is_ipv6: bool) -> Option<IpAddr> {
    Some(match is_ipv6 {
        true => <[u8; 16]>::try_from(bytes.split_off(..16)?).ok()?.into(),
        false => number(bytes, 4)?.to_be_bytes().into(),
    })
}
