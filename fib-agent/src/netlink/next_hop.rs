//! Next-hop objects (`struct nhmsg`, from linux/nexthop.h).

use std::io;
use std::net::IpAddr;

use bgp_wire::Family;
use ipc::fib::Path;

use super::mpls::{Encapsulation, with_stack};
use super::wire::{self, u32_at};
use super::{Netlink, Refusal, Requests};
use crate::PROTOCOL;

pub(super) const RTM_NEWNEXTHOP: u16 = 104;
pub(super) const RTM_DELNEXTHOP: u16 = 105;
const RTM_GETNEXTHOP: u16 = 106;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_GROUP_TYPE: u16 = 3;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP: Encapsulation = Encapsulation { kind: 7, content: 8 };
const NHA_RES_GROUP: u16 = 12;
const NHA_RES_GROUP_BUCKETS: u16 = 1;
const NHA_RES_GROUP_IDLE_TIMER: u16 = 2;
const NEXTHOP_GRP_TYPE_RES: u16 = 1;
const RTNH_F_ONLINK: u32 = 4;
const STRUCTURE_SIZE: usize = 8;
/// Where the protocol is in the structure.
pub(super) const PROTOCOL_OFFSET: usize = 2;
const MEMBER_SIZE: usize = 8;

/// The kernel's number for a next-hop object.
pub type ObjectId = u32;

/// A multiple of the usual numbers of paths, and so few that a member of weight 1 beside one of
/// [`FULL_WEIGHT`] is rounded down to none.
const BUCKETS: u16 = 120;
pub const FULL_WEIGHT: u8 = 255;
/// That of a member which gets no traffic, if any other is heavier.
pub const STANDBY_WEIGHT: u8 = 1;

/// The kernel can change an object in place, but not from one kind to another. Each kind can do
/// all that those before it can.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Single,
    Hashed,
    /// Shares a fixed number of buckets out, so that a member may stand by with none.
    Resilient,
}

#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub id: ObjectId,
    pub weight: u8,
}

#[derive(Clone, Debug)]
pub enum Content {
    Single(Family, Path),
    Group(Kind, Vec<Member>),
}

/// Only the proportions of weights matter.
impl PartialEq for Content {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Single(family, path), Self::Single(other, to)) => (family, path) == (other, to),
            (Self::Group(kind, ours), Self::Group(other, theirs)) => {
                let scaled = |it: &Member, by: &[Member]| {
                    (it.id, u16::from(it.weight) * u16::from(by[0].weight))
                };
                (kind, ours.len()) == (other, theirs.len())
                    && ours.iter().zip(theirs).all(|(a, b)| scaled(a, theirs) == scaled(b, ours))
            }
            _ => false,
        }
    }
}

impl Content {
    /// A path for routes of `family`. The object is an IPv6 one if they or the neighbour are.
    pub fn single(family: Family, path: Path) -> Self {
        let is_ipv6 = path.neighbor.is_some_and(|neighbor| neighbor.is_ipv6());
        Self::Single(if is_ipv6 { Family::Ipv6Unicast } else { family }, path)
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Single(..) => Kind::Single,
            Self::Group(kind, _) => *kind,
        }
    }

    pub fn members(&self) -> &[Member] {
        match self {
            Self::Single(..) => &[],
            Self::Group(_, members) => members,
        }
    }

    fn parse(payload: &[u8]) -> Option<Self> {
        if let Some(group) = find(payload, NHA_GROUP) {
            let members = group.chunks_exact(MEMBER_SIZE).filter_map(|member| {
                Some(Member { id: u32_at(member, 0)?, weight: member[4].saturating_add(1) })
            });
            let kind = find(payload, NHA_RES_GROUP).map_or(Kind::Hashed, |_| Kind::Resilient);
            return Some(Self::Group(kind, members.collect()));
        }
        let interface = u32_at(find(payload, NHA_OIF)?, 0)?;
        let neighbor = find(payload, NHA_GATEWAY).and_then(wire::address);
        let stack = NHA_ENCAP.find(payload, STRUCTURE_SIZE);
        let path = with_stack(Path::new(interface, neighbor), stack)?;
        Some(Self::Single(wire::family(*payload.first()?)?, path))
    }
}

fn write_single(request: &mut Requests, family: Family, path: &Path) {
    request.number(NHA_OIF, path.interface);
    let gateway = path.neighbor.map(|neighbor| match neighbor {
        // Linux sends a labelled packet for a mapped address to the IPv4 neighbour (RFC 4798).
        IpAddr::V4(neighbor) if family == Family::Ipv6Unicast => neighbor.to_ipv6_mapped().into(),
        _ => neighbor,
    });
    gateway.map(|gateway| request.address(NHA_GATEWAY, gateway));
    NHA_ENCAP.write(request, path.labels);
}

fn write_group(request: &mut Requests, kind: Kind, members: &[Member]) {
    let members = members.iter().flat_map(|it| [it.id.to_ne_bytes(), [it.weight - 1, 0, 0, 0]]);
    request.attribute(NHA_GROUP, &members.flatten().collect::<Vec<_>>());
    if kind == Kind::Resilient {
        request.attribute(NHA_GROUP_TYPE, &NEXTHOP_GRP_TYPE_RES.to_ne_bytes());
        // With no idle time, buckets move at once even while they carry traffic.
        request.nest(NHA_RES_GROUP, |nest| {
            nest.attribute(NHA_RES_GROUP_BUCKETS, &BUCKETS.to_ne_bytes());
            nest.number(NHA_RES_GROUP_IDLE_TIMER, 0);
        });
    }
}

fn find(payload: &[u8], kind: u16) -> Option<&[u8]> {
    wire::find(payload, STRUCTURE_SIZE, kind)
}

impl Netlink {
    /// Every object, with its content if it is ours.
    pub fn objects(&mut self) -> io::Result<Vec<(ObjectId, Option<Content>)>> {
        self.list(RTM_GETNEXTHOP, &[0; STRUCTURE_SIZE], |payload| {
            let ours = payload.get(PROTOCOL_OFFSET) == Some(&PROTOCOL);
            Some((u32_at(find(payload, NHA_ID)?, 0)?, Content::parse(payload).filter(|_| ours)))
        })
    }

    pub fn create_object(&mut self, id: ObjectId, content: &Content) -> Result<(), Refusal> {
        self.write_object(libc::NLM_F_CREATE | libc::NLM_F_EXCL, id, content)
    }

    /// Fails if the kernel has dropped the object: making it anew would hide the loss of its
    /// routes.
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
            Content::Group(..) => libc::AF_UNSPEC as u8,
        };
        let structure = [[family, 0, PROTOCOL, 0], object_flags.to_ne_bytes()];
        self.execute(|request| {
            request.start(RTM_NEWNEXTHOP, flags, structure.as_flattened()).number(NHA_ID, id);
            match content {
                Content::Single(family, path) => write_single(request, *family, path),
                Content::Group(kind, members) => write_group(request, *kind, members),
            }
        })
    }
}
