//! What must hold before any process is started.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use anyhow::{Context, bail};
use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, Protocol, Socket, Type};

const BGP_PORT: u16 = 179;
const ADVICE: &str = "run as root, or in namespaces of your own (unshare -Urn)";

/// Tries each privilege, since a capability counts only over our own network namespace.
pub fn check_privileges() -> anyhow::Result<()> {
    let tcp = Socket::new(Domain::IPV4, Type::STREAM, None).context("cannot open a socket")?;
    let repair = setsockopt(&tcp, sockopt::TcpRepair, &1).map_err(io::Error::from);
    let raw = Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::TCP)).map(drop);
    let bind = bind_bgp_port(Ipv4Addr::UNSPECIFIED.into());
    let probes = [("CAP_NET_ADMIN", repair), ("CAP_NET_RAW", raw), ("CAP_NET_BIND_SERVICE", bind)];
    let is_denied = |error: &io::Error| error.kind() == ErrorKind::PermissionDenied;
    let denied = probes.iter().filter(|(_, outcome)| outcome.as_ref().is_err_and(is_denied));
    let missing: Vec<_> = denied.map(|(name, _)| *name).collect();
    if !missing.is_empty() {
        bail!("missing privileges ({}): {ADVICE}", missing.join(", "));
    }
    Ok(())
}

pub fn check_bgp_port() -> anyhow::Result<()> {
    let families = [("IPv4", Ipv4Addr::UNSPECIFIED.into()), ("IPv6", Ipv6Addr::UNSPECIFIED.into())];
    for (family, address) in families {
        let Err(error) = bind_bgp_port(address) else { continue };
        match error.raw_os_error().map(Errno::from_raw) {
            Some(Errno::EAFNOSUPPORT) => {}
            Some(Errno::EADDRINUSE) => {
                bail!("TCP port {BGP_PORT} ({family}) is in use: is another BGP daemon running?")
            }
            _ => bail!("cannot bind TCP port {BGP_PORT} ({family}): {error}"),
        }
    }
    Ok(())
}

fn bind_bgp_port(address: IpAddr) -> io::Result<()> {
    let address = SocketAddr::new(address, BGP_PORT);
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())
}

/// Each session takes a descriptor, and the usual soft limit is 1024.
pub fn raise_descriptor_limit() -> anyhow::Result<()> {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, hard, hard).context("cannot raise the limit on open files")
}
