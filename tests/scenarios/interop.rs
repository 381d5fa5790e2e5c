//! Each feature that shows on the wire, against other people's routers and across a switchover.

mod advertising;
mod as_paths;
mod attributes;
mod examples;
mod labels;
mod makes;
mod restart;
mod round;
mod sessions;
mod topologies;
mod vpns;

use std::path::Path;

use lab::{PeerPlan, Plan};

use crate::common::holdfast;

/// The daemons are many, and not all keep a 3 s hold time on a busy machine.
fn plan() -> Plan {
    Plan::new(holdfast()).printing_logs().hold_time(9)
}

fn bird(name: &str, asn: u32) -> PeerPlan {
    PeerPlan::bird(name, asn).dual_stack()
}

fn frr(name: &str, asn: u32) -> PeerPlan {
    PeerPlan::frr(name, asn).dual_stack()
}

/// It is slow to dial.
fn gobgp(name: &str, asn: u32) -> PeerPlan {
    PeerPlan::gobgp(name, asn).dual_stack().listening()
}

/// What a peer hears of a route for which the router would have to handle labels itself.
fn own_labelled_paths() -> &'static [&'static str] {
    let has_mpls = Path::new("/proc/sys/net/mpls").exists();
    if has_mpls { &["next_hop @router"] } else { &[] }
}
