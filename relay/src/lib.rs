//! Carries a router's links between its hosts, so that no other process knows about hosts.
//!
//! The relay listens on the sockets at which the other nodes' processes would be if they were
//! here. Each connection to one travels through a TLS connection of its own (`outbound`) to that
//! node's relay, which joins it to the real socket (`inbound`).

mod cluster;
mod complaints;
mod inbound;
mod keys;
mod member;
mod outbound;
mod tls;
mod tunnel;

use ipc::Site;
use oper::Node;
use tokio::task::JoinSet;

pub use cluster::{Cluster, parse_address, parse_node};
pub use member::{Member, create_folders};

/// The `relay` process of `node`. It runs until it is killed.
pub fn run(site: Site, node: Node) -> anyhow::Result<()> {
    let member = Member::installed(site.state_dir(), node)?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut listeners = JoinSet::new();
        listeners.spawn(inbound::serve(site.clone(), member.clone()));
        for remote in member.others() {
            outbound::listen(&site, &member, remote, &mut listeners)?;
        }
        listeners.join_next().await.expect("a listener was started")?
    })
}
