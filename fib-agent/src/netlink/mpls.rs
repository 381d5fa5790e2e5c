//! Label stacks, and the routes of our local labels.

use std::io;
use std::net::IpAddr;

use bgp_wire::{Family, Label};
use ipc::fib::{LabelStack, Path};

use super::route::{PROTOCOL_OFFSET, STRUCTURE_SIZE};
use super::survey::{RTA_VIA, parse_paths};
use super::wire::{self, find, u16_at};
use super::{Netlink, Requests};
use crate::PROTOCOL;

pub(super) const RTA_NEWDST: u16 = 19;
const LWTUNNEL_ENCAP_MPLS: u16 = 1;
const MPLS_IPTUNNEL_DST: u16 = 1;
const LABEL_BITS: u8 = 20;
/// An entry of a stack is as on the wire (RFC 3032 2.1).
const LABEL_SHIFT: u32 = 12;
const BOTTOM_OF_STACK: u32 = 1 << 8;

/// The kinds of the two attributes that give a route or an object its encapsulation.
pub(super) struct Encapsulation {
    pub kind: u16,
    pub content: u16,
}

impl Encapsulation {
    pub fn write(&self, request: &mut Requests, labels: LabelStack) {
        if !labels.is_empty() {
            request.attribute(self.kind, &LWTUNNEL_ENCAP_MPLS.to_ne_bytes());
            request.nest(self.content, |nest| nest.stack(MPLS_IPTUNNEL_DST, labels.iter()));
        }
    }

    /// The entries of its stack, if it is MPLS.
    pub fn find<'a>(&self, payload: &'a [u8], skip: usize) -> Option<&'a [u8]> {
        u16_at(find(payload, skip, self.kind)?, 0).filter(|&it| it == LWTUNNEL_ENCAP_MPLS)?;
        find(find(payload, skip, self.content)?, 0, MPLS_IPTUNNEL_DST)
    }
}

fn labels(entries: &[u8]) -> impl Iterator<Item = Label> {
    entries.as_chunks().0.iter().map(|&it| Label::new(u32::from_be_bytes(it) >> LABEL_SHIFT))
}

/// `None` if the stack is too deep. Under a label, an IPv6 route spells an IPv4 neighbour as a
/// mapped address.
pub(super) fn with_stack(mut path: Path, entries: Option<&[u8]>) -> Option<Path> {
    if let Some(entries) = entries {
        path.labels = labels(entries).try_fold(LabelStack::EMPTY, LabelStack::over)?;
        path.neighbor = path.neighbor.map(|neighbor| neighbor.to_canonical());
    }
    Some(path)
}

impl Netlink {
    /// Ours. A kernel without MPLS would answer with all its other routes.
    pub fn label_routes(&mut self) -> io::Result<Vec<(Label, Vec<Path>)>> {
        let mut structure = [0; STRUCTURE_SIZE];
        structure[0] = libc::AF_MPLS as u8;
        self.list(libc::RTM_GETROUTE, &structure, |payload| {
            payload.get(PROTOCOL_OFFSET).filter(|&&protocol| protocol == PROTOCOL)?;
            let label = labels(find(payload, STRUCTURE_SIZE, libc::RTA_DST)?).next()?;
            Some((label, parse_paths(payload).map(|(path, _)| path).collect()))
        })
    }
}

impl Requests {
    /// Unless `replacing` a route of ours, this fails where another program has the label.
    pub fn write_label(&mut self, label: Label, paths: &[Path], replacing: bool) {
        let flags =
            libc::NLM_F_CREATE | if replacing { libc::NLM_F_REPLACE } else { libc::NLM_F_EXCL };
        self.start_label(libc::RTM_NEWROUTE, flags, label);
        self.enclose(libc::RTA_MULTIPATH, &[], |hops| paths.iter().for_each(|it| hops.hop(it)));
    }

    /// The kernel does not look at whose it is.
    pub fn remove_label(&mut self, label: Label) {
        self.start_label(libc::RTM_DELROUTE, 0, label);
    }

    fn start_label(&mut self, request: u16, flags: i32, label: Label) {
        let structure = [
            [libc::AF_MPLS as u8, LABEL_BITS, 0, 0],
            [libc::RT_TABLE_MAIN, PROTOCOL, libc::RT_SCOPE_UNIVERSE, libc::RTN_UNICAST],
            [0; 4],
        ];
        self.start(request, flags, structure.as_flattened()).stack(libc::RTA_DST, [label]);
    }

    /// `struct rtnexthop` is framed like an attribute of kind 0.
    fn hop(&mut self, path: &Path) {
        self.enclose(0, &path.interface.to_ne_bytes(), |hop| {
            if let Some(neighbor) = path.neighbor {
                let family = u16::from(wire::family_code(Family::of(neighbor.into())));
                let octets = match neighbor {
                    IpAddr::V4(address) => address.octets().to_vec(),
                    IpAddr::V6(address) => address.octets().to_vec(),
                };
                hop.attribute(RTA_VIA, &[&family.to_ne_bytes()[..], &octets].concat());
            }
            if !path.labels.is_empty() {
                hop.stack(RTA_NEWDST, path.labels.iter());
            }
        });
    }

    fn stack(&mut self, kind: u16, labels: impl IntoIterator<Item = Label>) {
        let mut entries: Vec<_> = labels.into_iter().map(|it| it.value() << LABEL_SHIFT).collect();
        entries.last_mut().into_iter().for_each(|last| *last |= BOTTOM_OF_STACK);
        self.attribute(kind, &entries.into_iter().flat_map(u32::to_be_bytes).collect::<Vec<_>>());
    }
}
