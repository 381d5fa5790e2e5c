//! The answers to `show interfaces` and `show cef`, read from the kernel as they are asked for.

use std::collections::{BTreeMap, VecDeque};
use std::io;

use bgp_wire::Family;
use ipc::ClientId;
use ipc::fib::{Answer, LinkIndex, Path, Port, Query};
use ipnet::IpNet;
use oper::kernel::{FibEntry, FibPath, InterfaceState};
use oper::route::Page;

use crate::binding::Configured;
use crate::netlink::Netlink;
use crate::netlink::survey::AnyRoute;
use crate::spread::stands_by;

/// Listings under way. Nobody says when they give one up, so a further one ends the stalest.
const MAX_LISTINGS: usize = 16;
/// Each holds some hundreds of routes.
const DATAGRAMS_IN_PAGE: usize = 8;

#[derive(Default)]
pub struct Shows {
    listings: VecDeque<(ClientId, Listing)>,
}

struct Listing {
    netlink: Netlink,
    names: BTreeMap<LinkIndex, String>,
    covering: Option<IpNet>,
}

impl Shows {
    pub fn answer(
        &mut self,
        client: ClientId,
        query: Query,
        known: Option<(&[Port], &Configured)>,
    ) -> io::Result<Answer> {
        let (ports, configured) = known.ok_or_else(|| io::Error::other("it is still starting"))?;
        let own = self.listings.iter().position(|it| it.0 == client);
        let own = own.and_then(|index| self.listings.remove(index)).map(|it| it.1);
        let mut listing = match query {
            Query::Interfaces => return interfaces(ports, configured).map(Answer::Interfaces),
            Query::Routes { family, covering } => Listing::start(family, covering, ports)?,
            Query::Summary(_) | Query::Flows => {
                return Err(io::Error::other("only another thread knows that"));
            }
            Query::MoreRoutes => {
                own.ok_or_else(|| io::Error::other("the listing was cut short"))?
            }
        };
        let page = listing.next_page()?;
        if page.more {
            self.listings.truncate(MAX_LISTINGS - 1);
            self.listings.push_front((client, listing));
        }
        Ok(Answer::Routes(page))
    }
}

impl Listing {
    fn start(family: Family, covering: Option<IpNet>, ports: &[Port]) -> io::Result<Self> {
        let mut netlink = Netlink::open()?;
        let mut names: BTreeMap<_, _> =
            netlink.links()?.into_iter().map(|link| (link.index, link.name)).collect();
        let whole = ports.iter().filter(|port| !shares_link(port));
        names.extend(whole.map(|port| (port.link, port.interface.name.clone())));
        netlink.start_route_dump(family)?;
        Ok(Self { netlink, names, covering })
    }

    fn next_page(&mut self) -> io::Result<Page<FibEntry>> {
        let mut page = Page { items: Vec::new(), more: true };
        for _ in 0..DATAGRAMS_IN_PAGE {
            page.more = page.more
                && self.netlink.more_routes(|route| {
                    if self.covering.is_none_or(|wanted| route.prefix.contains(&wanted)) {
                        page.items.push(entry(route, &self.names));
                    }
                })?;
        }
        Ok(page)
    }
}

fn entry(route: AnyRoute, names: &BTreeMap<LinkIndex, String>) -> FibEntry {
    let AnyRoute { prefix, action, protocol, metric, paths } = route;
    let source = match protocol {
        crate::PROTOCOL => "holdfast".to_owned(),
        libc::RTPROT_KERNEL => "kernel".to_owned(),
        other => other.to_string(),
    };
    let weights = || paths.iter().map(|&(_, weight)| weight);
    let path = |&(Path { interface, neighbor }, weight)| FibPath {
        weight,
        backup: protocol == crate::PROTOCOL && stands_by(weight, weights()),
        next_hop: neighbor,
        interface: names.get(&interface).cloned().unwrap_or_else(|| interface.to_string()),
    };
    FibEntry { prefix, action, source, metric, paths: paths.iter().map(path).collect() }
}

fn shares_link(port: &Port) -> bool {
    port.linux_names.is_empty()
}

/// Those that the RIB is told of, then those that are configured and absent.
fn interfaces(ports: &[Port], configured: &Configured) -> io::Result<Vec<InterfaceState>> {
    let mut netlink = Netlink::open()?;
    let links = netlink.survey_links()?;
    let mut all = Vec::new();
    for port in ports {
        let Some((mut link, enabled)) = links.get(&port.link).cloned() else { continue };
        link.bandwidth_kbps = netlink.bandwidth(&link.linux_name);
        link.counters.take_if(|_| shares_link(port));
        let (name, up) = (&port.interface.name, port.interface.up);
        let mut state = as_configured(name, configured.get(name).cloned().unwrap_or_default());
        if up || state.addresses.is_empty() {
            state.addresses.clone_from(&port.interface.addresses);
        }
        let shutdown = state.shutdown || !enabled;
        all.push(InterfaceState { up, shutdown, link: Some(link), ..state });
    }
    let mut absent = configured.clone();
    all.iter().for_each(|present| _ = absent.remove(&present.name));
    all.extend(absent.into_iter().map(|(name, config)| as_configured(&name, config)));
    Ok(all)
}

fn as_configured(name: &str, config: config::Interface) -> InterfaceState {
    let config::Interface { description, shutdown, addresses, .. } = config;
    InterfaceState {
        name: name.to_owned(),
        description,
        shutdown,
        up: false,
        addresses,
        link: None,
    }
}
