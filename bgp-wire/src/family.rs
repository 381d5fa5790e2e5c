//! Address families, and the prefix type of each.

use std::fmt::{self, Debug};
use std::hash::Hash;
use std::ops::{Index, IndexMut};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// An AFI and SAFI pair that we speak.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Family {
    Ipv4Unicast,
    Ipv6Unicast,
}

impl Family {
    pub const ALL: [Self; 2] = [Self::Ipv4Unicast, Self::Ipv6Unicast];

    /// The unicast family that holds `prefix`.
    pub fn of(prefix: IpNet) -> Self {
        match prefix {
            IpNet::V4(_) => Self::Ipv4Unicast,
            IpNet::V6(_) => Self::Ipv6Unicast,
        }
    }

    pub(crate) fn from_codes(afi: u16, safi: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|family| family.codes() == (afi, safi))
    }

    fn codes(self) -> (u16, u8) {
        match self {
            Self::Ipv4Unicast => (1, 1),
            Self::Ipv6Unicast => (2, 1),
        }
    }

    /// AFI and SAFI as the multiprotocol attributes carry them.
    pub(crate) fn to_bytes(self) -> [u8; 3] {
        let (afi, safi) = self.codes();
        let [high, low] = afi.to_be_bytes();
        [high, low, safi]
    }

    /// AFI, a reserved byte and SAFI, as in capabilities and ROUTE-REFRESH.
    pub fn to_padded_bytes(self) -> [u8; 4] {
        let [high, low, safi] = self.to_bytes();
        [high, low, 0, safi]
    }

    pub(crate) fn from_padded_bytes([high, low, _, safi]: [u8; 4]) -> Option<Self> {
        Self::from_codes(u16::from_be_bytes([high, low]), safi)
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ipv4Unicast => "IPv4 Unicast",
            Self::Ipv6Unicast => "IPv6 Unicast",
        })
    }
}

/// One `T` for each [`Family`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PerFamily<T>([T; Family::ALL.len()]);

impl<T> PerFamily<T> {
    pub fn from_fn(value: impl FnMut(Family) -> T) -> Self {
        Self(Family::ALL.map(value))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Family, &T)> {
        Family::ALL.into_iter().zip(&self.0)
    }
}

impl PerFamily<bool> {
    pub const NONE: Self = Self([false; Family::ALL.len()]);
}

impl<T> Index<Family> for PerFamily<T> {
    type Output = T;

    fn index(&self, family: Family) -> &T {
        &self.0[family as usize]
    }
}

impl<T> IndexMut<Family> for PerFamily<T> {
    fn index_mut(&mut self, family: Family) -> &mut T {
        &mut self.0[family as usize]
    }
}

/// What a family announces. Tables and codecs are generic over this.
pub trait Nlri:
    Copy + Debug + Default + Ord + Hash + Into<IpNet> + Serialize + DeserializeOwned
{
    const FAMILY: Family;
    /// The most bytes that one value takes on the wire.
    const MAX_ENCODED_LEN: usize;

    /// Takes one value off the front of `bytes`, clearing any bits beyond its length.
    fn decode(bytes: &mut &[u8]) -> Option<Self>;
    fn encode(self, out: &mut Vec<u8>);
    fn encoded_len(self) -> usize;
    /// `None` if `prefix` belongs to another family.
    fn from_prefix(prefix: IpNet) -> Option<Self>;
}

macro_rules! unicast_nlri {
    ($net:ident, $variant:ident, $family:ident, $width:literal) => {
        impl Nlri for $net {
            const FAMILY: Family = Family::$family;
            const MAX_ENCODED_LEN: usize = 1 + $width;

            #[inline]
            fn decode(bytes: &mut &[u8]) -> Option<Self> {
                let len = *bytes.split_off_first()?;
                let significant = bytes.split_off(..usize::from(len.div_ceil(8)))?;
                let octets: [u8; $width] =
                    std::array::from_fn(|at| significant.get(at).copied().unwrap_or(0));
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

            fn from_prefix(prefix: IpNet) -> Option<Self> {
                match prefix {
                    IpNet::$variant(prefix) => Some(prefix.trunc()),
                    _ => None,
                }
            }
        }
    };
}

unicast_nlri!(Ipv4Net, V4, Ipv4Unicast, 4);
unicast_nlri!(Ipv6Net, V6, Ipv6Unicast, 16);
