//! Leaving the kernel as we found it.

use std::path::Path;

use anyhow::Context;
use bgp_wire::Family;

use crate::binding::Links;
use crate::netlink::{Netlink, Refusal};
use crate::record::Record;
use crate::{flowspec, sysctl};

/// Removing an object takes its routes along, but costs a walk of the whole table. With more
/// objects than this it is quicker to remove the routes first.
const FEW_OBJECTS: usize = 64;

/// Removes our routes, next hops and labels and the addresses and links that we added, and restores
/// the sysctls that we changed. Call it once the agent has ended. Each step is tried even if
/// another has failed.
pub fn clean_up(state_dir: &Path) -> anyhow::Result<()> {
    let mut netlink = Netlink::open().context("cannot open a netlink socket")?;
    let record = Record::load(state_dir).context("cannot read the FIB agent's record");
    let shut = record.iter().try_for_each(|record| shut_customers_out(&mut netlink, record));
    let mut steps = vec![shut.context("cannot take the VRFs' links down")];
    steps.push(remove_forwarding(&mut netlink).context("cannot remove our routes"));
    steps.push(flowspec::remove_table().context("cannot remove our flowspec rules"));
    let record = record?;
    // Addresses first: one of the sysctls keeps others' addresses from going with ours.
    for added in record.addresses.iter().filter(|address| !address.adopted) {
        let removal = netlink.remove_address(added.index, added.address);
        steps.push(removal.with_context(|| format!("cannot remove {}", added.address)));
    }
    steps.push(remove_devices(&mut netlink, &record).context("cannot remove our VRFs and VLANs"));
    for (path, original) in &record.sysctls {
        if sysctl::read(path).is_some_and(|value| value != *original) {
            let restoral = sysctl::write(path, original);
            steps.push(restoral.with_context(|| format!("cannot restore {}", path.display())));
        }
    }
    steps.into_iter().collect::<anyhow::Result<()>>()?;
    Record::delete(state_dir).context("cannot delete the FIB agent's record")
}

/// Without their VRFs, they would be in the default one.
fn shut_customers_out(netlink: &mut Netlink, record: &Record) -> Result<(), Refusal> {
    let links = Links::new(netlink.links()?);
    let moved = record.in_vrfs.iter().filter_map(|&index| links.numbered(index));
    moved.filter(|it| links.is_in_a_vrf(it)).try_for_each(|it| netlink.enable_link(it.index, false))
}

fn remove_devices(netlink: &mut Netlink, record: &Record) -> Result<(), Refusal> {
    let links = Links::new(netlink.links()?);
    let ours = links.all.iter().filter(|link| link.is_ours).map(|link| link.index);
    netlink.remove_devices(&ours.collect::<Vec<_>>())?;
    let links = Links::new(netlink.links()?);
    let moved = record.in_vrfs.iter().filter_map(|&index| links.numbered(index));
    for link in moved.filter(|link| links.is_in_a_vrf(link)) {
        netlink.set_master(link.index, None)?;
    }
    Family::UNICAST.into_iter().try_for_each(|family| netlink.restore_rules(family))
}

fn remove_forwarding(netlink: &mut Netlink) -> Result<(), Refusal> {
    let labels = if sysctl::has_mpls() { netlink.label_routes()? } else { Vec::new() };
    for (label, _) in labels {
        netlink.execute(|request| request.remove_label(label))?;
    }
    let ours = netlink.objects()?.into_iter().filter(|(_, content)| content.is_some());
    let ours: Vec<_> = ours.map(|(id, _)| id).collect();
    if ours.len() > FEW_OBJECTS {
        remove_routes(netlink)?;
    }
    ours.into_iter().try_for_each(|id| netlink.remove_object(id))?;
    remove_routes(netlink)
}

fn remove_routes(netlink: &mut Netlink) -> Result<(), Refusal> {
    let mut routes = Vec::new();
    netlink.visit_routes(|route| routes.push(route))?;
    netlink.remove_routes(&routes)
}
