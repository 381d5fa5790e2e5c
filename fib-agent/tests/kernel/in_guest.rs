//! What needs a kernel with VRFs, VLANs and MPLS. `scripts/test-provider-edge` runs these.

mod labels;
mod vrfs;

use std::fs;

/// `eth1` in VRF blue, and `eth2` in the core.
const EDGE: &str = "\
vrf blue
interface eth1
 vrf blue
 ipv4 address 10.1.0.1 255.255.255.0
 ipv6 address 2001:db8:1::1/64
interface eth2
 ipv4 address 10.2.0.1 255.255.255.0
 ipv6 address 2001:db8:2::1/64
interface Loopback0
 ipv4 address 192.0.2.1 255.255.255.255
router bgp 64500
 address-family ipv4 unicast
  redistribute kernel
 address-family vpnv4 unicast
";

fn sysctl(name: &str) -> String {
    fs::read_to_string(format!("/proc/sys/net/{name}")).unwrap().trim().to_owned()
}
