//! Every announcement of an MRT file in turn, with its peer, for trying a policy.

use std::fs::File;
use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use bgp_wire::{Asn, Attributes, ExtendedCommunity};
use bgpkit_parser::models::{
    AsnLength, Attribute, AttributeValue, BgpElem, ElemType, MetaCommunity,
};
use ipnet::IpNet;

use super::{Mrt, attributes_of, read_elements};

pub struct Announced {
    pub prefix: IpNet,
    pub peer_address: IpAddr,
    pub peer_as: Asn,
    pub next_hop: IpAddr,
    pub attributes: Attributes,
}

impl Mrt {
    /// Returns what was wrong with a file that gave routes all the same.
    pub fn for_each_announcement(
        path: &Path,
        mut take: impl FnMut(Announced) -> Result<()>,
    ) -> Result<Vec<String>> {
        let name = path.display();
        let file = File::open(path).with_context(|| format!("cannot read {name}"))?;
        let mut has_routes = false;
        let warnings = read_elements(file, |element| match element.elem_type {
            ElemType::ANNOUNCE => {
                has_routes = true;
                take(announced(element))
            }
            ElemType::WITHDRAW => Ok(()),
        })?;
        let fault = warnings.first().map_or("it announces nothing", String::as_str);
        ensure!(has_routes, "{name} is not an MRT file with routes: {fault}");
        Ok(warnings)
    }
}

fn announced(element: &BgpElem) -> Announced {
    Announced {
        prefix: element.prefix.prefix.trunc(),
        peer_address: element.peer_ip,
        peer_as: Asn(element.peer_asn.into()),
        next_hop: element.next_hop.unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
        attributes: Attributes {
            // The parser reports an absent one as 0.
            local_pref: element.local_pref.filter(|&preference| preference != 0),
            extended_communities: element
                .communities
                .iter()
                .flatten()
                .filter_map(extended)
                .collect(),
            ..attributes_of(element)
        },
    }
}

/// The parser gives the bytes back only as the end of a whole attribute.
fn extended(community: &MetaCommunity) -> Option<ExtendedCommunity> {
    let MetaCommunity::Extended(community) = community else { return None };
    let attribute = Attribute::from(AttributeValue::ExtendedCommunities(vec![*community]));
    Some(ExtendedCommunity(*attribute.encode(AsnLength::Bits32).ok()?.last_chunk()?))
}
