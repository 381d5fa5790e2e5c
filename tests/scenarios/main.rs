//! Scenarios: real processes, sockets and kernel tables, one file a subject.
//!
//! They link as one binary, which runs in namespaces of its own. `docs/lab.md` tells how to add
//! one.

mod bfd;
mod bgp_operation;
mod common;

mod automation;
mod bench;
mod cli;
mod commit_faults;
mod commits;
mod demo;
mod drill;
mod flowspec;
mod forwarding;
mod full_table;
mod hard_tcp;
mod harness;
mod hosts;
mod interop;
mod lifecycle;
mod manual;
mod monitoring;
mod mrt;
mod neighbors;
mod nsr;
mod operations;
mod origination;
mod packaging;
mod peering;
mod policy;
mod policy_switchover;
mod policy_tools;
mod processes;
mod recovery;
mod relay;
mod rpki;
mod selection;
mod shell;
mod ssh;
mod static_routes;
mod upgrade;
mod vpn_commands;
mod vrfs;
mod watching;

lab::isolate_tests!();
