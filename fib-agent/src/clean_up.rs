//! Leaving the kernel as we found it.

use std::io;
use std::path::Path;

use anyhow::Context;

use crate::netlink::Netlink;
use crate::record::Record;
use crate::{flowspec, sysctl};

/// Removing an object takes its routes along, but costs a walk of the whole table. With more
/// objects than this it is quicker to remove the routes first.
const FEW_OBJECTS: usize = 64;

/// Removes our routes and next hops and the addresses that we added, and restores the sysctls that
/// we changed. Call it once the agent has ended. Each step is tried even if another has failed.
pub fn clean_up(state_dir: &Path) -> anyhow::Result<()> {
    let mut netlink = Netlink::open().context("cannot open a netlink socket")?;
    let mut steps = vec![remove_forwarding(&mut netlink).context("cannot remove our routes")];
    steps.push(flowspec::remove_table().context("cannot remove our flowspec rules"));
    let record = Record::load(state_dir).context("cannot read the FIB agent's record")?;
    // Addresses first: one of the sysctls keeps others' addresses from going with ours.
    for added in record.addresses.iter().filter(|address| !address.adopted) {
        let removal = netlink.remove_address(added.index, added.address);
        steps.push(removal.with_context(|| format!("cannot remove {}", added.address)));
    }
    for (path, original) in &record.sysctls {
        if sysctl::read(path).is_some_and(|value| value != *original) {
            let restoral = sysctl::write(path, original);
            steps.push(restoral.with_context(|| format!("cannot restore {}", path.display())));
        }
    }
    steps.into_iter().collect::<anyhow::Result<()>>()?;
    Record::delete(state_dir).context("cannot delete the FIB agent's record")
}

fn remove_forwarding(netlink: &mut Netlink) -> io::Result<()> {
    let ours = netlink.objects()?.into_iter().filter(|(_, content)| content.is_some());
    let ours: Vec<_> = ours.map(|(id, _)| id).collect();
    if ours.len() > FEW_OBJECTS {
        remove_routes(netlink)?;
    }
    ours.into_iter().try_for_each(|id| netlink.remove_object(id)).map_err(io::Error::other)?;
    remove_routes(netlink)
}

fn remove_routes(netlink: &mut Netlink) -> io::Result<()> {
    let mut routes = Vec::new();
    netlink.visit_routes(|route| routes.push(route))?;
    netlink.remove_routes(&routes)
}
