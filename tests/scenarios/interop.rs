//! Each feature that shows on the wire, against other people's routers and across a switchover.

mod advertising;
mod as_paths;
mod attributes;
mod examples;
mod makes;
mod restart;
mod round;
mod sessions;
mod topologies;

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
