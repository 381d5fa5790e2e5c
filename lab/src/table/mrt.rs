//! Tables from MRT files (RFC 6396): table dumps and update streams, plain, gzip or bzip2.

mod announcements;
mod updates;

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::net::IpAddr;
use std::path::Path;
use std::rc::Rc;

use anyhow::{Context, Result, bail};
use bgp_wire::{Aggregator, Asn, Attributes, Community, LargeCommunity, Origin, SegmentKind};
use bgpkit_parser::models::{self, AsPathSegment, BgpElem, ElemType, MetaCommunity};
use bgpkit_parser::{Elementor, ParserError, RawMrtRecord, chunk_mrt_record};
use ipnet::IpNet;
use rapidhash::RapidHashSet;

pub use self::announcements::Announced;
pub use self::updates::Recorded;
use super::Table;

/// The table that an MRT file leaves behind.
///
/// Of several routes to a prefix the last one stays, until its own peer withdraws it. Next hops,
/// local preference, extended communities and unknown attributes are left out.
pub struct Mrt {
    pub table: Table,
    /// What was wrong with a file that gave routes all the same.
    pub warnings: Vec<String>,
}

impl Mrt {
    /// A file without a single route is an error.
    pub fn read(path: &Path) -> Result<Self> {
        let read = || {
            let mrt = Self::parse(File::open(path)?)?;
            match mrt.warnings.first() {
                _ if !mrt.table.is_empty() => Ok(mrt),
                Some(fault) => bail!("it is not an MRT file, or is damaged: {fault}"),
                None => bail!("it holds none"),
            }
        };
        read().with_context(|| format!("cannot read routes from {}", path.display()))
    }

    pub(crate) fn parse(input: impl Read) -> Result<Self> {
        let mut replay = Replay::default();
        let warnings = read_elements(input, |element| {
            replay.apply(element);
            Ok(())
        })?;
        Ok(Self { table: replay.into_table(), warnings })
    }
}

/// Returns what is wrong with the file.
fn read_elements(
    input: impl Read,
    mut take: impl FnMut(&BgpElem) -> Result<()>,
) -> Result<Vec<String>> {
    let (mut elementor, mut unreadable) = (Elementor::new(), 0);
    let damage = read_records(input, |record| match record.parse() {
        Ok(it) => elementor.record_to_elems(it).iter().try_for_each(&mut take),
        Err(_) => {
            unreadable += 1;
            Ok(())
        }
    })?;
    let unread = (unreadable > 0).then(|| format!("{unreadable} records could not be understood"));
    Ok(damage.into_iter().chain(unread).collect())
}

/// Returns the damage, if any, that ended the reading early.
fn read_records(
    input: impl Read,
    mut take: impl FnMut(RawMrtRecord) -> Result<()>,
) -> Result<Option<String>> {
    let mut input = BufReader::new(decompress(BufReader::new(input))?);
    for number in 1u64.. {
        match chunk_mrt_record(&mut input).map_err(|fault| fault.error) {
            Ok(record) => take(record)?,
            // A decompressor that runs dry between two records looks like the end of a file.
            Err(ParserError::EofExpected) if input.fill_buf().is_ok() => break,
            Err(fault) => {
                return Ok(Some(format!("record {number} is cut short or damaged ({fault})")));
            }
        }
    }
    Ok(None)
}

fn decompress<'a>(mut input: impl BufRead + 'a) -> Result<Box<dyn Read + 'a>> {
    Ok(match input.fill_buf()? {
        [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
        [b'B', b'Z', b'h', ..] => Box::new(bzip2::bufread::MultiBzDecoder::new(input)),
        _ => Box::new(input),
    })
}

#[derive(Default)]
struct Replay {
    routes: HashMap<IpNet, Announcement>,
    attribute_sets: RapidHashSet<Rc<Attributes>>,
    announcements: u64,
}

struct Announcement {
    number: u64,
    peer: IpAddr,
    attributes: Rc<Attributes>,
}

impl Replay {
    fn apply(&mut self, element: &BgpElem) {
        let (prefix, peer) = (element.prefix.prefix.trunc(), element.peer_ip);
        if element.elem_type == ElemType::ANNOUNCE {
            let attributes = self.intern(attributes_of(element));
            self.announcements += 1;
            self.routes
                .insert(prefix, Announcement { number: self.announcements, peer, attributes });
        } else if self.routes.get(&prefix).is_some_and(|held| held.peer == peer) {
            self.routes.remove(&prefix);
        }
    }

    fn intern(&mut self, attributes: Attributes) -> Rc<Attributes> {
        self.attribute_sets.get(&attributes).cloned().unwrap_or_else(|| {
            let attributes = Rc::new(attributes);
            self.attribute_sets.insert(attributes.clone());
            attributes
        })
    }

    fn into_table(self) -> Table {
        let mut routes: Vec<_> = self.routes.into_iter().collect();
        routes.sort_unstable_by_key(|(_, announcement)| announcement.number);
        routes.iter().map(|(prefix, announcement)| (*prefix, &*announcement.attributes)).collect()
    }
}

fn attributes_of(element: &BgpElem) -> Attributes {
    let aggregator = element.aggr_asn.map(|asn| Asn(asn.into())).zip(element.aggr_ip);
    let mut attributes = Attributes {
        origin: match element.origin {
            Some(models::Origin::IGP) => Origin::Igp,
            Some(models::Origin::EGP) => Origin::Egp,
            Some(models::Origin::INCOMPLETE) | None => Origin::Incomplete,
        },
        // The parser reports an absent MED as 0.
        med: element.med.filter(|&med| med != 0),
        atomic_aggregate: element.atomic,
        aggregator: aggregator.map(|(asn, address)| Aggregator { asn, address }),
        ..Attributes::default()
    };
    for segment in element.as_path.iter().flat_map(|path| &path.segments) {
        let (kind, asns) = match segment {
            AsPathSegment::AsSequence(asns) => (SegmentKind::Sequence, asns),
            AsPathSegment::AsSet(asns) => (SegmentKind::Set, asns),
            AsPathSegment::ConfedSequence(asns) => (SegmentKind::ConfedSequence, asns),
            AsPathSegment::ConfedSet(asns) => (SegmentKind::ConfedSet, asns),
        };
        attributes.as_path.push_segment(kind, asns.iter().map(|&asn| Asn(asn.into())));
    }
    for community in element.communities.iter().flatten() {
        match community {
            MetaCommunity::Plain(plain) => attributes.communities.push(community_of(*plain)),
            MetaCommunity::Large(large) => {
                let [first, second] = large.local_data;
                attributes.large_communities.push(LargeCommunity([
                    large.global_admin,
                    first,
                    second,
                ]));
            }
            MetaCommunity::Extended(_) | MetaCommunity::Ipv6Extended(_) => {}
        }
    }
    attributes
}

fn community_of(community: models::Community) -> Community {
    match community {
        models::Community::NoExport => Community::NO_EXPORT,
        models::Community::NoAdvertise => Community::NO_ADVERTISE,
        models::Community::NoExportSubConfed => Community::LOCAL_AS,
        models::Community::Custom(asn, value) => Community::new(u32::from(asn) as u16, value),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use bgp_wire::{Announcer, AsWidth, encode_withdrawals};
    use ipnet::Ipv4Net;

    use super::*;

    /// A BGP4MP_MESSAGE_AS4 record from 192.0.2.`peer`; without a path, a withdrawal.
    fn record(peer: u8, prefix: &str, as_path: Option<&str>) -> Vec<u8> {
        let prefixes = [prefix.parse::<Ipv4Net>().unwrap()];
        let mut body = vec![0, 0, 0, 7, 0, 0, 0, 8, 0, 0, 0, 1, 192, 0, 2, peer, 192, 0, 2, 99];
        match as_path {
            Some(path) => {
                let mut attributes = Vec::new();
                Attributes { as_path: path.parse().unwrap(), ..Attributes::default() }
                    .encode(AsWidth::FourBytes, &mut attributes);
                Announcer { attributes: &attributes, next_hop: [192, 0, 2, peer].into() }
                    .encode(prefixes, &mut body)
            }
            None => encode_withdrawals(prefixes, &mut body),
        };
        [&[0, 0, 0, 0, 0, 16, 0, 4][..], &(body.len() as u32).to_be_bytes(), &body].concat()
    }

    fn stream() -> Vec<u8> {
        [
            record(1, "1.0.0.0/8", Some("7 1")),
            record(1, "2.0.0.0/8", Some("7 2")),
            record(2, "1.0.0.0/8", Some("7 {3,4}")),
            record(1, "2.0.0.0/8", None),
            record(1, "1.0.0.0/8", None),
        ]
        .concat()
    }

    fn packings() -> [Vec<u8>; 3] {
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
        gzip.write_all(&stream()).and(bzip2.write_all(&stream())).unwrap();
        [stream(), gzip.finish().unwrap(), bzip2.finish().unwrap()]
    }

    #[test]
    fn a_stream_is_replayed_however_it_is_packed() -> Result<()> {
        for bytes in packings() {
            let mrt = Mrt::parse(&bytes[..])?;
            assert_eq!(mrt.table, Table::of(&["1.0.0.0/8"], "7 {3,4}")?);
            assert_eq!(mrt.warnings, [""; 0]);
        }
        Ok(())
    }

    #[test]
    fn a_truncated_file_gives_a_warning() -> Result<()> {
        for bytes in packings() {
            let warnings = Mrt::parse(&bytes[..bytes.len() - 3])?.warnings;
            assert!(warnings.concat().contains("cut short"), "{warnings:?}");
        }
        Ok(())
    }

    #[test]
    fn a_file_of_another_kind_is_refused_by_name() {
        let manifest = Path::new(env!("CARGO_MANIFEST_DIR")).join("Cargo.toml");
        let error = format!("{:#}", Mrt::read(&manifest).err().unwrap());
        assert!(error.contains("Cargo.toml: it is not an MRT file"), "{error}");
    }

    #[test]
    fn a_damaged_byte_spares_the_records_before_it() -> Result<()> {
        let mut rng = fastrand::Rng::with_seed(1);
        let (first, last) = ("1.0.0.0/8".parse()?, record(3, "3.0.0.0/8", Some("7 8 {9}")));
        for _ in 0..2000 {
            let mut bytes = [stream(), last.clone()].concat();
            let at = rng.usize(bytes.len() - last.len()..bytes.len());
            bytes[at] = rng.u8(..);
            assert!(Mrt::parse(&bytes[..])?.table.prefixes().any(|it| it == first));
        }
        Ok(())
    }
}
