//! Real FIB agent and RIB processes against the real kernel, judged with `ip`.
//!
//! Each test runs itself again in a user and network namespace of its own, so none needs root.

mod flowspec;
mod foreign;
mod gateways;
mod harness;
mod hosts;
mod in_guest;
mod interfaces;
mod restarts;
mod routes;
mod traffic;
