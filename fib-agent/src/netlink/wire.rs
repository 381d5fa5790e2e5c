//! The routing dialect of netlink: numbers in the host's order, addresses and their families.

use std::net::IpAddr;

use bgp_wire::Family;
use netlink_frame::Frames;
pub use netlink_frame::{HEADER_SIZE, Message, attributes, find, messages, u16_at, u32_at};

#[derive(Default)]
pub struct Requests(Frames);

impl Requests {
    pub(super) fn start(&mut self, kind: u16, flags: i32, structure: &[u8]) -> &mut Self {
        self.0.start(kind, flags, structure);
        self
    }

    pub(super) fn attribute(&mut self, kind: u16, value: &[u8]) -> &mut Self {
        self.0.attribute(kind, value);
        self
    }

    pub(super) fn number(&mut self, kind: u16, value: u32) -> &mut Self {
        self.attribute(kind, &value.to_ne_bytes())
    }

    pub(super) fn address(&mut self, kind: u16, address: IpAddr) -> &mut Self {
        match address {
            IpAddr::V4(address) => self.attribute(kind, &address.octets()),
            IpAddr::V6(address) => self.attribute(kind, &address.octets()),
        }
    }

    /// An attribute that holds those which `fill` adds.
    pub(super) fn nest(&mut self, kind: u16, fill: impl FnOnce(&mut Self)) {
        self.enclose(kind | libc::NLA_F_NESTED as u16, &[], fill);
    }

    /// An attribute that holds `head`, and then those which `fill` adds.
    pub(super) fn enclose(&mut self, kind: u16, head: &[u8], fill: impl FnOnce(&mut Self)) {
        let nest = self.0.open(kind, head);
        fill(self);
        self.0.close(nest);
    }

    pub(super) fn bytes(&self) -> &[u8] {
        self.0.bytes()
    }
}

pub fn address(value: &[u8]) -> Option<IpAddr> {
    let ipv4 = <[u8; 4]>::try_from(value).map(IpAddr::from);
    ipv4.or_else(|_| <[u8; 16]>::try_from(value).map(IpAddr::from)).ok()
}

pub fn text(value: &[u8]) -> String {
    String::from_utf8_lossy(value).trim_end_matches('\0').to_owned()
}

pub fn family_code(family: Family) -> u8 {
    match family {
        Family::Ipv4Unicast => libc::AF_INET as u8,
        _ => libc::AF_INET6 as u8,
    }
}

pub fn family(code: u8) -> Option<Family> {
    Family::UNICAST.into_iter().find(|&family| family_code(family) == code)
}
