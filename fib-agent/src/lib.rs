//! The kernel's side of the router: interfaces, addresses, VRFs, routes, labels and flowspec rules,
//! over netlink.
//!
//! The agent holds what is wanted beside what the kernel has, and writes only the difference. At
//! start it reads the latter from the kernel, so a restart disturbs nothing.

mod announce;
mod binding;
mod claim;
mod clean_up;
mod devices;
mod failures;
mod flowspec;
mod foreign;
mod interfaces;
mod labels;
mod mailbox;
mod netlink;
mod next_hops;
mod objects;
mod ports;
mod priority;
mod process;
mod programmer;
mod record;
mod routes;
mod show;
mod spread;
mod sysctl;

pub use clean_up::clean_up;
pub use process::run;

/// Marks our routes, next hops and links in the kernel. No other routing software is known to use
/// it.
pub const PROTOCOL: u8 = 211;
/// The metric of all our routes. FRR uses 20 and BIRD 32.
pub const METRIC: u32 = 40;

/// FNV-1a. Other hosts and later versions find things by it, so it must never change.
fn stable_hash(name: &str) -> u32 {
    name.bytes().fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}
