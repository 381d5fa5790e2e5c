//! The neighbour cache (`struct ndmsg`).

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;

use ipc::fib::LinkIndex;

use super::Netlink;
use super::wire::{self, attributes, u16_at, u32_at};

const STRUCTURE_SIZE: usize = 12;

/// An entry that the kernel has learnt, or is trying to.
struct Learnt {
    structure: [u8; STRUCTURE_SIZE],
    link: LinkIndex,
    address: IpAddr,
}

impl Learnt {
    fn parse(payload: &[u8]) -> Option<Self> {
        let is_fixed = u16_at(payload, 8)? & (libc::NUD_PERMANENT | libc::NUD_NOARP) != 0;
        let address = attributes(payload, STRUCTURE_SIZE).find(|it| it.0 == libc::NDA_DST)?.1;
        let (structure, link) = (*payload.first_chunk()?, u32_at(payload, 4)?);
        (!is_fixed).then_some(Self { structure, link, address: wire::address(address)? })
    }
}

impl Netlink {
    /// Makes the kernel ask for each neighbour on these links as soon as it has a packet for it.
    pub fn forget_neighbors(&mut self, links: &BTreeSet<LinkIndex>) -> io::Result<()> {
        let all = self.list(libc::RTM_GETNEIGH, &[0; STRUCTURE_SIZE], Learnt::parse)?;
        for Learnt { structure, address, .. } in all.iter().filter(|it| links.contains(&it.link)) {
            // It may have expired since it was listed.
            let _ = self.execute(|request| {
                request.start(libc::RTM_DELNEIGH, 0, structure).address(libc::NDA_DST, *address);
            });
        }
        Ok(())
    }
}
