//! What the families announce. Tables and codecs are generic over [`Nlri`].

mod destination;
mod entry;
mod membership;
mod vpn;

use std::fmt::Debug;
use std::hash::Hash;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::destination::Destination;
pub use self::entry::{Entry, NlriBlock};
pub use self::membership::Membership;
pub use self::vpn::{RouteDistinguisher, VpnPrefix};
use crate::Family;

/// One type may serve several families. As an [`IpNet`] it is what a policy calls its destination.
pub trait Nlri:
    Copy + Debug + Default + Ord + Hash + Into<IpNet> + Serialize + DeserializeOwned
{
    /// The most bytes that one value takes on the wire, without a label.
    const MAX_ENCODED_LEN: usize;

    fn serves(family: Family) -> bool;
    /// Takes the rest of a value that began with the byte `first` off the front of `bytes`,
    /// clearing any bits beyond its length. A label lies between the two, and is not counted.
    fn decode(family: Family, first: u8, bytes: &mut &[u8]) -> Option<Self>;
    fn encode(self, out: &mut Vec<u8>);
    fn encoded_len(self) -> usize;
    fn destination(self) -> Destination;
    /// `None` if it is of another type.
    fn from_destination(destination: &Destination) -> Option<Self>;

    fn from_prefix(prefix: IpNet) -> Option<Self> {
        Self::from_destination(&prefix.into())
    }

    fn rd(self) -> Option<RouteDistinguisher> {
        None
    }
}

/// A plain prefix of one IP version.
pub trait Unicast: Nlri {
    const FAMILY: Family;
}

macro_rules! unicast_nlri {
    ($net:ident, $variant:ident, $family:ident, $width:literal, $others:pat) => {
        impl Unicast for $net {
            const FAMILY: Family = Family::$family;
        }

        impl Nlri for $net {
            const MAX_ENCODED_LEN: usize = 1 + $width;

            #[inline]
            fn serves(family: Family) -> bool {
                matches!(family, Family::$family | $others)
            }

            #[inline]
            fn decode(_: Family, len: u8, bytes: &mut &[u8]) -> Option<Self> {
                let octets: [u8; $width] = take_bits(len, bytes)?;
                Some(Self::new(octets.into(), len).ok()?.trunc())
            }

            #[inline]
            fn encode(self, out: &mut Vec<u8>) {
                // A copy of fixed size and a cut are faster than a copy of variable size.
                let end = out.len() + self.encoded_len();
                out.push(self.prefix_len());
                out.extend_from_slice(&self.addr().octets());
                out.truncate(end);
            }

            #[inline]
            fn encoded_len(self) -> usize {
                1 + usize::from(self.prefix_len().div_ceil(8))
            }

            fn destination(self) -> Destination {
                Destination::Prefix(self.into())
            }

            #[inline]
            fn from_destination(destination: &Destination) -> Option<Self> {
                match destination {
                    Destination::Prefix(IpNet::$variant(prefix)) => Some(prefix.trunc()),
                    _ => None,
                }
            }
        }
    };
}

unicast_nlri!(Ipv4Net, V4, Ipv4Unicast, 4, Family::Ipv4Multicast | Family::Ipv4LabeledUnicast);
unicast_nlri!(Ipv6Net, V6, Ipv6Unicast, 16, Family::Ipv6Multicast | Family::Ipv6LabeledUnicast);

/// The bytes that hold so many bits, padded with zeros.
#[inline]
fn take_bits<const N: usize>(len: u8, bytes: &mut &[u8]) -> Option<[u8; N]> {
    let significant = bytes.split_off(..usize::from(len.div_ceil(8)))?;
    Some(std::array::from_fn(|at| significant.get(at).copied().unwrap_or(0)))
}

/// A prefix of the family's IP version.
pub(crate) fn decode_prefix(family: Family, len: u8, bytes: &mut &[u8]) -> Option<IpNet> {
    match family.is_ipv4() {
        true => Ipv4Net::decode(family, len, bytes).map(IpNet::V4),
        false => Ipv6Net::decode(family, len, bytes).map(IpNet::V6),
    }
}
