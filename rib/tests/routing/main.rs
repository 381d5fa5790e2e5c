//! The RIB's core between a scripted speaker and an imitation of the FIB agent.

mod bench;
mod bfd;
mod forwarding;
mod labels;
mod model;
mod next_hop_policy;
mod property;
mod resolution;
mod sessions;
mod vrfs;
