//! Scenarios that need VRFs, VLANs and MPLS in the kernel. `scripts/test-provider-edge` runs them.

mod batfish;
mod bfd;
mod common;
mod labelled;
mod sessions;
mod vpn;

lab::isolate_tests!();
