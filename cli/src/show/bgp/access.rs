//! The lines of `show bgp neighbors` about how a neighbour is found and reached.

use std::io::{self, Write};

use oper::bgp::Neighbor;

pub(in crate::show) fn write_access(neighbor: &Neighbor, out: &mut dyn Write) -> io::Result<()> {
    let it = &neighbor.access;
    let ases: Vec<_> = it.allowed_ases.iter().map(ToString::to_string).collect();
    let lines = [
        it.interface.as_ref().map(|name| match neighbor.address {
            address if address.is_unspecified() => format!("No router has been heard on {name}"),
            address => format!("Link-local address {address} on {name}"),
        }),
        it.range.map(|range| format!("Dynamic neighbor of range {range}")),
        (!ases.is_empty()).then(|| format!("Remote AS may be: {}", ases.join(", "))),
        it.shutdown_message.as_ref().map(|text| format!("Shutdown message: {text}")),
        it.md5.then(|| match &it.key_chain {
            Some(chain) => format!("TCP-MD5 with key chain {chain}"),
            None => "TCP-MD5 with a password".to_owned(),
        }),
        it.tcp_mss.map(|mss| format!("Configured TCP MSS: {mss}")),
        Some(match it.dscp % 8 {
            0 => format!("Precedence: {}", it.dscp / 8),
            _ => format!("DSCP: {}", it.dscp),
        }),
    ];
    lines.into_iter().flatten().try_for_each(|line| writeln!(out, "  {line}"))
}
