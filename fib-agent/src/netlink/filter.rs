//! Classic BPF, with which the kernel keeps notifications out of a socket.

use std::io;

use socket2::{SockFilter, SockRef};

use super::Netlink;

/// Places in a message's header.
pub const KIND: usize = 4;
pub const PORT: usize = 12;

pub const PASS: SockFilter = SockFilter::new(libc::BPF_RET as u16, 0, 0, u32::MAX);
pub const DROP: SockFilter = SockFilter::new(libc::BPF_RET as u16, 0, 0, 0);

/// Loads in network order, though netlink writes in the host's.
pub fn load(size: u32, offset: usize) -> SockFilter {
    SockFilter::new((libc::BPF_LD | libc::BPF_ABS | size) as u16, 0, 0, offset as u32)
}

/// Skips `then` instructions if the value loaded is `value`, and `otherwise` if it is not.
pub fn if_equal(value: u32, then: u8, otherwise: u8) -> SockFilter {
    SockFilter::new((libc::BPF_JMP | libc::BPF_JEQ) as u16, then, otherwise, value)
}

pub fn if_kind(kind: u16, then: u8, otherwise: u8) -> SockFilter {
    if_equal(kind.to_be().into(), then, otherwise)
}

impl Netlink {
    pub(super) fn listen(groups: &[u32], filter: &[SockFilter]) -> io::Result<Self> {
        let netlink = Self::open()?;
        SockRef::from(&netlink.socket).attach_filter(filter)?;
        groups.iter().try_for_each(|&group| netlink.socket.add_membership(group))?;
        Ok(netlink)
    }
}
