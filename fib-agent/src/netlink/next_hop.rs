//! Next-hop objects (`struct nhmsg`, from linux/nexthop.h).

use std::io;

use bgp_wire::Family;
use ipc::fib::Path;

use super::wire::{self, attributes, u32_at};
use super::{Netlink, Refusal};
use crate::PROTOCOL;

const RTM_NEWNEXTHOP: u16 = 104;
const RTM_DELNEXTHOP: u16 = 105;
const RTM_GETNEXTHOP: u16 = 106;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const RTNH_F_ONLINK: u32 = 4;
const STRUCTURE_SIZE: usize = 8;
const MEMBER_SIZE: usize = 8;

/// The kernel's number for a next-hop object.
pub type ObjectId = u32;

/// The kernel can change an object in place, but not from one of these kinds to the other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    Single(Family, Path),
    Group(Vec<ObjectId>),
}

impl Content {
    /// A path for routes of `family`. IPv4 routes may have an IPv6 neighbour.
    pub fn single(family: Family, path: Path) -> Self {
        Self::Single(path.neighbor.map_or(family, |neighbor| Family::of(neighbor.into())), path)
    }

    pub fn members(&self) -> &[ObjectId] {
        match self {
            Self::Single(..) => &[],
            Self::Group(members) => members,
        }
    }

    fn parse(payload: &[u8]) -> Option<Self> {
        if let Some(group) = find(payload, NHA_GROUP) {
            let members = group.chunks_exact(MEMBER_SIZE).filter_map(|member| u32_at(member, 0));
            return Some(Self::Group(members.collect()));
        }
        let interface = u32_at(find(payload, NHA_OIF)?, 0)?;
        let neighbor = find(payload, NHA_GATEWAY).and_then(wire::address);
        Some(Self::Single(wire::family(*payload.first()?)?, Path { interface, neighbor }))
    }
}

fn find(payload: &[u8], kind: u16) -> Option<&[u8]> {
    attributes(payload, STRUCTURE_SIZE).find(|it| it.0 == kind).map(|it| it.1)
}

impl Netlink {
    /// Every object, with its content if it is ours.
    pub fn objects(&mut self) -> io::Result<Vec<(ObjectId, Option<Content>)>> {
        self.list(RTM_GETNEXTHOP, &[0; STRUCTURE_SIZE], |payload| {
            let ours = payload.get(2) == Some(&PROTOCOL);
            Some((u32_at(find(payload, NHA_ID)?, 0)?, Content::parse(payload).filter(|_| ours)))
        })
    }

    pub fn create_object(&mut self, id: ObjectId, content: &Content) -> Result<(), Refusal> {
        self.write_object(libc::NLM_F_CREATE | libc::NLM_F_EXCL, id, content)
    }

    /// Fails if the kernel has dropped the object: making it anew would hide the loss of its routes.
    pub fn replace_object(&mut self, id: ObjectId, content: &Content) -> Result<(), Refusal> {
        self.write_object(libc::NLM_F_REPLACE, id, content)
    }

    /// Its routes go with it.
    pub fn remove_object(&mut self, id: ObjectId) -> Result<(), Refusal> {
        let removal = self.execute(|request| {
            request.start(RTM_DELNEXTHOP, 0, &[0; STRUCTURE_SIZE]).number(NHA_ID, id);
        });
        removal.or_else(|refusal| if refusal.errno == libc::ENOENT { Ok(()) } else { Err(refusal) })
    }

    fn write_object(&mut self, flags: i32, id: ObjectId, content: &Content) -> Result<(), Refusal> {
        match self.write_object_with(0, flags, id, content) {
            // The neighbour is on none of the link's subnets, but the RIB knows that it is there.
            Err(Refusal { errno: libc::ENETUNREACH | libc::EHOSTUNREACH, .. }) => {
                self.write_object_with(RTNH_F_ONLINK, flags, id, content)
            }
            result => result,
        }
    }

    fn write_object_with(
        &mut self,
        object_flags: u32,
        flags: i32,
        id: ObjectId,
        content: &Content,
    ) -> Result<(), Refusal> {
        let family = match content {
            Content::Single(family, _) => wire::family_code(*family),
            Content::Group(_) => libc::AF_UNSPEC as u8,
        };
        let structure = [[family, 0, PROTOCOL, 0], object_flags.to_ne_bytes()];
        self.execute(|request| {
            request.start(RTM_NEWNEXTHOP, flags, structure.as_flattened()).number(NHA_ID, id);
            match content {
                Content::Single(_, Path { interface, neighbor }) => {
                    request.number(NHA_OIF, *interface);
                    neighbor.map(|neighbor| request.address(NHA_GATEWAY, neighbor));
                }
                Content::Group(members) => {
                    // The zeros that follow each member's number mean a weight of 1.
                    let members = members.iter().flat_map(|id| [id.to_ne_bytes(), [0; 4]]);
                    request.attribute(NHA_GROUP, &members.flatten().collect::<Vec<_>>());
                }
            }
        })
    }
}
