//! Runs the BGP engine from the journal, and takes over when the active is gone.
//!
//! Every speaker starts here. It becomes active only when the roles in sysdb say so: with the
//! sessions if the old active had vouched for it, and from cold if no speaker that holds any is
//! left.

mod claim;
mod follower;
mod mirror;
mod promotion;
mod standby;

use oper::Node;
use rp_active::Host;

/// The `bgp` process of one RP.
pub fn run(site: ipc::Site, node: Node) -> anyhow::Result<()> {
    match standby::Standby::new(Host::new(site, node)?)?.run()? {
        Some(active) => active.run(),
        None => Ok(()),
    }
}
