//! Between the router's numbers for its interfaces, which the journal holds, and this host's.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};

use bgp_wire::is_link_local;
use ipc::fib::LinkIndex;
use nix::net::if_::if_nametoindex;
use oper::{Interface, InterfaceIndex};

#[derive(Default)]
pub(crate) struct Scopes {
    links: BTreeMap<InterfaceIndex, LinkIndex>,
    scopes: BTreeMap<LinkIndex, InterfaceIndex>,
}

impl Scopes {
    /// On one host the two numbers are the same. On several, only the names are.
    pub fn of(interfaces: &[Interface], is_distributed: bool) -> Self {
        let link_of = |interface: &Interface| match is_distributed {
            true => {
                Interface::linux_spellings(&interface.name).find_map(|it| if_nametoindex(&*it).ok())
            }
            false => Some(interface.index),
        };
        let scoped =
            interfaces.iter().filter(|it| it.addresses.iter().any(|own| is_link_local(own.addr())));
        let links: BTreeMap<_, _> =
            scoped.filter_map(|it| Some((it.index, link_of(it)?))).collect();
        Self { scopes: links.iter().map(|(&scope, &link)| (link, scope)).collect(), links }
    }

    /// The scope of a connection with `remote` that runs over `link`.
    pub fn scope(&self, remote: IpAddr, link: LinkIndex) -> Option<InterfaceIndex> {
        self.scopes.get(&link).copied().filter(|_| is_link_local(remote))
    }

    /// Zero, as for the kernel, is no link.
    pub fn link(&self, scope: Option<InterfaceIndex>) -> io::Result<LinkIndex> {
        scope.map_or(Ok(0), |scope| {
            self.links.get(&scope).copied().ok_or(ErrorKind::AddrNotAvailable.into())
        })
    }
}

/// The address as this host's kernel needs it.
pub(crate) fn on_link(address: impl Into<SocketAddr>, link: LinkIndex) -> socket2::SockAddr {
    let mut address = address.into();
    if let SocketAddr::V6(address) = &mut address {
        address.set_scope_id(link);
    }
    address.into()
}
