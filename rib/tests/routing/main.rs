//! The RIB's core between a scripted speaker and an imitation of the FIB agent.

mod bench;
mod model;
mod property;
mod resolution;
mod sessions;
