//! Remote syslog: RFC 5424 messages over UDP (RFC 5426).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::path::Path;
use std::{fs, io};

use config::Management;
use oper::Node;
use oper::log::Entry;

const FORMAT_VERSION: u16 = 1;
const FILE_NAME: &str = "log-hosts";
/// XR's default facility.
const LOCAL7: u8 = 23;

/// The format's version, the router's name, and each host with the highest severity that it takes.
type Record = (u16, Option<String>, Vec<(SocketAddr, u8)>);

/// Tells the processes of `node` where to send their lines.
pub fn publish(state_dir: &Path, node: Node, config: &Management) -> io::Result<()> {
    let path = crate::file(state_dir, node, FILE_NAME);
    if config.log_hosts.is_empty() {
        return if path.exists() { fs::remove_file(path) } else { Ok(()) };
    }
    let hosts = config.log_hosts.iter().map(|host| (host.address, host.severity)).collect();
    let record: Record = (FORMAT_VERSION, config.hostname.clone(), hosts);
    let (bytes, draft) = (serde_json::to_vec(&record)?, path.with_extension("draft"));
    if fs::read(&path).is_ok_and(|published| published == bytes) {
        return Ok(());
    }
    fs::write(&draft, bytes)?;
    fs::rename(draft, path)
}

/// A host that cannot be reached misses the line.
pub(crate) fn send(state_dir: &Path, entry: &Entry) {
    let bytes = fs::read(crate::file(state_dir, entry.node, FILE_NAME)).unwrap_or_default();
    let Ok((FORMAT_VERSION, name, hosts)) = serde_json::from_slice::<Record>(&bytes) else {
        return;
    };
    let Entry { process, pid, severity, .. } = entry;
    let (priority, name) = (LOCAL7 * 8 + severity, name.as_deref().unwrap_or("-"));
    let message = format!("<{priority}>1 {:.3} {name} {process} {pid} - - {entry}", entry.time());
    for (host, _) in hosts.into_iter().filter(|(_, highest)| severity <= highest) {
        let _ = send_to(host, &message);
    }
}

/// A new socket each time: what waits for a dead host must not fill the buffer of a live one.
fn send_to(host: SocketAddr, message: &str) -> io::Result<usize> {
    let any: IpAddr =
        if host.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0))?;
    socket.set_nonblocking(true)?;
    socket.send_to(message.as_bytes(), host)
}
