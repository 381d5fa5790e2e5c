//! What the kernel offers a provider's router, and how a VRF is found there.

use std::fmt;

use bgp_wire::VrfName;
use serde::{Deserialize, Serialize};

/// What the kernel has been found able to do. Its modules are loaded only once the configuration
/// needs them, so until then any of these may be false.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DataPlane {
    pub vrf: bool,
    pub vlan: bool,
    pub mpls: bool,
}

impl DataPlane {
    /// Why a VRF has no device.
    pub fn obstacle_to_vrf(self, is_configured: bool) -> Obstacle {
        match (is_configured, self.vrf) {
            (false, _) => Obstacle::VrfNotConfigured,
            (true, false) => Obstacle::KernelLacksVrf,
            (true, true) => Obstacle::NoVrfDevice,
        }
    }
}

/// Why an interface, a route or a label is not in the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Obstacle {
    KernelLacksVrf,
    KernelLacksVlan,
    KernelLacksMpls,
    VrfNotConfigured,
    NoVrfDevice,
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::KernelLacksVrf => "this kernel has no VRF devices (CONFIG_NET_VRF)",
            Self::KernelLacksVlan => "this kernel has no VLANs (CONFIG_VLAN_8021Q)",
            Self::KernelLacksMpls => "this kernel has no MPLS (CONFIG_MPLS_ROUTING)",
            Self::VrfNotConfigured => "the VRF is not configured",
            Self::NoVrfDevice => "the VRF's device could not be made",
        })
    }
}

/// The longest name of a Linux link.
const MAX_LINK_NAME: usize = 15;

/// The Linux device of a VRF, to which its sockets bind. The default VRF has none.
pub fn vrf_device(vrf: VrfName) -> Option<String> {
    (!vrf.is_default()).then(|| link_name("vrf", &format!("vrf-{vrf}")))
}

/// `wanted` if Linux allows it, or else `kind` and a hash of it. A restarted router finds its
/// links by these names, so the hash (FNV-1a) must never change.
pub fn link_name(kind: &str, wanted: &str) -> String {
    let is_plain = wanted.chars().all(|it| it.is_ascii_alphanumeric() || "._-".contains(it));
    if is_plain && wanted.len() <= MAX_LINK_NAME {
        return wanted.to_owned();
    }
    let hash = wanted.bytes().fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
    });
    let digits = std::iter::successors(Some(hash), |rest| Some(rest / 36));
    let digits = digits.filter_map(|rest| char::from_digit((rest % 36) as u32, 36));
    kind.chars().chain(['_']).chain(digits).take(MAX_LINK_NAME).collect()
}
