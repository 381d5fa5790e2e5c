//! Next hops, and their many forms in MP_REACH_NLRI (RFC 2545, 4364, 4659, 4798, 8950).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::Family;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NextHop {
    pub address: IpAddr,
    /// The second address of a 32-byte IPv6 next hop (RFC 2545 3).
    pub link_local: Option<Ipv6Addr>,
}

impl<A: Into<IpAddr>> From<A> for NextHop {
    fn from(address: A) -> Self {
        Self { address: address.into(), link_local: None }
    }
}

/// Whether the address means something only on one link, and so cannot be passed on as a next hop.
pub fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

impl NextHop {
    /// A labelled IPv6 route's mapped address is the IPv4 address that it holds. A flow's next hop
    /// is ignored (RFC 8955 4).
    pub(crate) fn decode(family: Family, bytes: &[u8]) -> Option<Self> {
        match family {
            Family::Ipv4Flowspec => return Some(Ipv4Addr::UNSPECIFIED.into()),
            Family::Ipv6Flowspec => return Some(Ipv6Addr::UNSPECIFIED.into()),
            _ => {}
        }
        let (rd_len, ipv6) = (rd_len(family), |bytes| <[u8; 16]>::try_from(bytes).ok());
        let bytes = bytes.get(rd_len..)?;
        let next_hop: Self = match bytes.split_at_checked(16) {
            None if family.is_ipv4() => <[u8; 4]>::try_from(bytes).ok()?.into(),
            None => return None,
            Some((address, [])) => ipv6(address)?.into(),
            Some((address, rest)) => Self {
                address: ipv6(address)?.into(),
                link_local: Some(ipv6(rest.get(rd_len..)?)?.into()),
            },
        };
        Some(match next_hop.address.to_canonical() {
            IpAddr::V4(address) if family.is_labeled() => address.into(),
            _ => next_hop,
        })
    }

    pub(crate) fn encode(self, family: Family) -> SmallVec<[u8; 48]> {
        let mut out = SmallVec::new();
        let mut put = |address: &[u8]| {
            out.extend_from_slice(&[0; 8][..rd_len(family)]);
            out.extend_from_slice(address);
        };
        match self.address {
            _ if family.is_flowspec() => return out,
            IpAddr::V4(address) if family.is_ipv4() => {
                put(&address.octets());
                return out;
            }
            IpAddr::V4(address) => put(&address.to_ipv6_mapped().octets()),
            IpAddr::V6(address) => put(&address.octets()),
        }
        self.link_local.into_iter().for_each(|address| put(&address.octets()));
        out
    }
}

/// In a VPN family, each address follows a route distinguisher of zero.
fn rd_len(family: Family) -> usize {
    if family.is_vpn() { 8 } else { 0 }
}
