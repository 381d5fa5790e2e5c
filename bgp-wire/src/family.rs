//! Address families.

use std::fmt;
use std::ops::{Index, IndexMut};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

const AFI_IPV4: u16 = 1;
const AFI_IPV6: u16 = 2;

macro_rules! families {
    ($($family:ident = $afi:ident, $safi:literal, $keywords:literal, $title:literal;)*) => {
        /// An AFI and SAFI pair that we speak.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub enum Family {
            $($family,)*
        }

        impl Family {
            pub const ALL: [Self; [$($safi),*].len()] = [$(Self::$family),*];

            fn codes(self) -> (u16, u8) {
                match self {
                    $(Self::$family => ($afi, $safi),)*
                }
            }

            /// As commands spell it.
            pub fn keywords(self) -> &'static str {
                match self {
                    $(Self::$family => $keywords,)*
                }
            }
        }

        impl fmt::Display for Family {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self {
                    $(Self::$family => $title,)*
                })
            }
        }
    };
}

families! {
    Ipv4Unicast = AFI_IPV4, 1, "ipv4 unicast", "IPv4 Unicast";
    Ipv6Unicast = AFI_IPV6, 1, "ipv6 unicast", "IPv6 Unicast";
    Ipv4Multicast = AFI_IPV4, 2, "ipv4 multicast", "IPv4 Multicast";
    Ipv6Multicast = AFI_IPV6, 2, "ipv6 multicast", "IPv6 Multicast";
    Ipv4LabeledUnicast = AFI_IPV4, 4, "ipv4 labeled-unicast", "IPv4 Labeled-unicast";
    Ipv6LabeledUnicast = AFI_IPV6, 4, "ipv6 labeled-unicast", "IPv6 Labeled-unicast";
    Vpnv4Unicast = AFI_IPV4, 128, "vpnv4 unicast", "VPNv4 Unicast";
    Vpnv6Unicast = AFI_IPV6, 128, "vpnv6 unicast", "VPNv6 Unicast";
    Ipv4RtFilter = AFI_IPV4, 132, "ipv4 rt-filter", "RT Constraint";
    Ipv4Flowspec = AFI_IPV4, 133, "ipv4 flowspec", "IPv4 Flowspec";
    Ipv6Flowspec = AFI_IPV6, 133, "ipv6 flowspec", "IPv6 Flowspec";
}

impl Family {
    /// Those that the RIB and the kernel have.
    pub const UNICAST: [Self; 2] = [Self::Ipv4Unicast, Self::Ipv6Unicast];
    pub const VPN: [Self; 2] = [Self::Vpnv4Unicast, Self::Vpnv6Unicast];
    pub const FLOWSPEC: [Self; 2] = [Self::Ipv4Flowspec, Self::Ipv6Flowspec];

    /// The unicast family that holds `prefix`.
    pub fn of(prefix: IpNet) -> Self {
        match prefix {
            IpNet::V4(_) => Self::Ipv4Unicast,
            IpNet::V6(_) => Self::Ipv6Unicast,
        }
    }

    pub fn is_ipv4(self) -> bool {
        self.codes().0 == AFI_IPV4
    }

    pub fn is_unicast(self) -> bool {
        Self::UNICAST.contains(&self)
    }

    pub fn is_vpn(self) -> bool {
        Self::VPN.contains(&self)
    }

    /// These have no next hop.
    pub fn is_flowspec(self) -> bool {
        matches!(self, Self::Ipv4Flowspec | Self::Ipv6Flowspec)
    }

    /// Whether each route comes with a label.
    pub fn is_labeled(self) -> bool {
        self.is_vpn() || self.table() != self
    }

    /// The unicast family of the same IP version.
    pub fn unicast(self) -> Self {
        Self::UNICAST[usize::from(!self.is_ipv4())]
    }

    /// The VPN family of the same IP version.
    pub fn vpn(self) -> Self {
        Self::VPN[usize::from(!self.is_ipv4())]
    }

    /// The family whose table holds the routes. Labelled unicast has none of its own.
    pub fn table(self) -> Self {
        match self {
            Self::Ipv4LabeledUnicast | Self::Ipv6LabeledUnicast => self.unicast(),
            _ => self,
        }
    }

    pub(crate) fn from_codes(afi: u16, safi: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|family| family.codes() == (afi, safi))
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
