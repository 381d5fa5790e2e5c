//! Which routes have a second next hop to fall back on.

use anyhow::Result;
use netlink_packet_core::NlasIterator;
use rapidhash::RapidHashSet;

use super::{
    Kernel, NEXT_HOP_HEADER_LEN, NHA_GROUP, NHA_ID, ROUTE_HEADER_LEN, RTA_NH_ID, RTM_GETNEXTHOP,
    number,
};
use crate::netlink::Netlink;

/// Of `struct nexthop_grp`.
const MEMBER_LEN: usize = 8;
const ATTRIBUTE_HEADER_LEN: usize = 4;

impl Kernel<'_> {
    /// The number of routes whose next hop is a group of several.
    pub(crate) fn protected_routes(&self) -> Result<usize> {
        let netlink = Netlink::open(self.0)?;
        let mut groups = RapidHashSet::default();
        netlink.dump(RTM_GETNEXTHOP, &[0; NEXT_HOP_HEADER_LEN], |message| {
            let find = |kind| attribute(&message[NEXT_HOP_HEADER_LEN..], kind);
            if find(NHA_GROUP).is_some_and(|members| members.len() > MEMBER_LEN) {
                groups.extend(find(NHA_ID).map(number));
            }
        })?;
        let mut count = 0;
        netlink.dump(libc::RTM_GETROUTE, &[0; ROUTE_HEADER_LEN], |message| {
            let next_hop = attribute(&message[ROUTE_HEADER_LEN..], RTA_NH_ID).map(number);
            count += usize::from(next_hop.is_some_and(|id| groups.contains(&id)));
        })?;
        Ok(count)
    }
}

fn attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    NlasIterator::new(attributes).flatten().find(|it| it.kind() == kind).map(|it| {
        let len = usize::from(it.length());
        &it.into_inner()[ATTRIBUTE_HEADER_LEN..len]
    })
}
