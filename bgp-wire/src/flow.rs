//! Flow specifications (RFC 8955, RFC 8956): the NLRI that describes packets.

mod action;
mod component;
mod text;

use std::cmp::Ordering;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

pub use self::action::FlowAction;
pub use self::component::{Component, Condition, Field, Term};
use crate::reader::Reader;
use crate::{Destination, Family, Nlri};

/// From this length on, the length takes two bytes (RFC 8955 4.1).
const LONG_FORM: u8 = 0xf0;

/// The packets that match each of its components. It is kept in wire form, with the bits that a
/// receiver must ignore cleared. The lesser flow takes precedence (RFC 8955 5.1).
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Flow {
    is_ipv6: bool,
    len: u8,
    bytes: [u8; Self::MAX_LEN],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadFlow {
    #[error("the flow specification is malformed")]
    Malformed,
    #[error("the flow specification takes more than {} bytes", Flow::MAX_LEN)]
    TooLong,
}

impl Flow {
    /// The most bytes of components. That is two IPv6 hosts and fourteen ranges of ports.
    pub const MAX_LEN: usize = 126;

    /// The components must be in the order of their fields.
    pub fn new(family: Family, components: &[Component]) -> Result<Self, BadFlow> {
        let (is_ipv6, mut bytes) = (family == Family::Ipv6Flowspec, Vec::new());
        for component in components {
            component.encode(is_ipv6, &mut bytes).ok_or(BadFlow::Malformed)?;
        }
        Self::from_bytes(family, &bytes)
    }

    /// From its components on the wire.
    pub fn from_bytes(family: Family, bytes: &[u8]) -> Result<Self, BadFlow> {
        if bytes.len() > Self::MAX_LEN {
            return Err(BadFlow::TooLong);
        }
        let is_ipv6 = family == Family::Ipv6Flowspec;
        let (mut reader, mut clean, mut last) = (Reader(bytes), Vec::new(), None);
        while !reader.is_empty() || last.is_none() {
            let component = Component::decode(is_ipv6, &mut reader);
            let component = component.filter(|it| Some(it.field) > last);
            last = Some(component.as_ref().ok_or(BadFlow::Malformed)?.field);
            component.and_then(|it| it.encode(is_ipv6, &mut clean));
        }
        let bytes = std::array::from_fn(|at| clean.get(at).copied().unwrap_or(0));
        Ok(Self { is_ipv6, len: clean.len() as u8, bytes })
    }

    /// Takes the components of a flow that began with the byte `first` off the front of `bytes`.
    pub(crate) fn frame<'a>(first: u8, bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
        let len = match first {
            high @ LONG_FORM.. => u16::from_be_bytes([high - LONG_FORM, *bytes.split_off_first()?]),
            len => len.into(),
        };
        bytes.split_off(..len.into())
    }

    pub fn family(&self) -> Family {
        if self.is_ipv6 { Family::Ipv6Flowspec } else { Family::Ipv4Flowspec }
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }

    pub fn components(&self) -> impl Iterator<Item = Component> {
        let mut reader = Reader(self.as_bytes());
        std::iter::from_fn(move || Component::decode(self.is_ipv6, &mut reader))
    }

    /// One with an offset is no prefix, and does not count (RFC 8956 5).
    pub fn destination_prefix(&self) -> Option<IpNet> {
        let bytes = Some(self.as_bytes()).filter(|it| it.first() == Some(&1))?;
        match Component::decode(self.is_ipv6, &mut Reader(bytes))?.condition {
            Condition::Prefix { prefix, offset: 0 } => Some(prefix),
            _ => None,
        }
    }
}

impl Nlri for Flow {
    const MAX_ENCODED_LEN: usize = 1 + Self::MAX_LEN;

    fn serves(family: Family) -> bool {
        family.is_flowspec()
    }

    /// One that we cannot hold is taken off all the same.
    fn decode(family: Family, first: u8, bytes: &mut &[u8]) -> Option<Self> {
        Self::from_bytes(family, Self::frame(first, bytes)?).ok()
    }

    fn encode(self, out: &mut Vec<u8>) {
        out.push(self.len);
        out.extend_from_slice(self.as_bytes());
    }

    fn encoded_len(self) -> usize {
        1 + usize::from(self.len)
    }

    fn destination(self) -> Destination {
        Destination::Flow(Box::new(self))
    }

    fn from_destination(destination: &Destination) -> Option<Self> {
        if let Destination::Flow(flow) = destination { Some(**flow) } else { None }
    }
}

/// The prefix that holds all its destinations.
impl From<Flow> for IpNet {
    fn from(flow: Flow) -> Self {
        let all = if flow.is_ipv6 { Ipv6Net::default().into() } else { Ipv4Net::default().into() };
        flow.destination_prefix().unwrap_or(all)
    }
}

/// It has no component, which no flow on the wire may.
impl Default for Flow {
    fn default() -> Self {
        Self { is_ipv6: false, len: 0, bytes: [0; Self::MAX_LEN] }
    }
}

impl Ord for Flow {
    fn cmp(&self, other: &Self) -> Ordering {
        let (mut own, mut others) = (Reader(self.as_bytes()), Reader(other.as_bytes()));
        let mut order = self.is_ipv6.cmp(&other.is_ipv6);
        while order.is_eq() && !(own.is_empty() && others.is_empty()) {
            let [own, other] = [&mut own, &mut others].map(|it| component::rank(self.is_ipv6, it));
            order = own.cmp(&other);
        }
        order
    }
}

impl PartialOrd for Flow {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
