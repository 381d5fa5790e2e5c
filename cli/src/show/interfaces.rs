//! `show interfaces` and `show ipv4|ipv6 interface brief`.

use std::io::{self, Write};

use bgp_wire::Family;
use config::syntax::Phrase;
use ipc::fib::{Answer, Query};
use ipnet::IpNet;
use oper::Interface;
use oper::kernel::{Counters, InterfaceState, LinkKind, LinkState};
use serde_json::json;

use super::{Output, family, or_blank, unexpected_reply, vrf, write_obstacle, write_obstacles};
use crate::error::{Error, Result};
use crate::router::Router;

const BRIEF_HEAD: &str = "
               Intf       Intf        LineP              Encap  MTU        BW
               Name       State       State               Type (byte)    (Kbps)
--------------------------------------------------------------------------------";
const IPV4_HEAD: &str = "
Interface                      IP-Address      Status          Protocol Vrf-Name";
const ETHERNET_HEADER: u32 = 14;
const VLAN_TAG: u32 = 4;

pub fn interfaces(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let all = fetch(router, phrase.text("name"))?;
    out.answer(&json!({ "interfaces": all }), |_, out| {
        if !phrase.has("brief") {
            return all.iter().try_for_each(|it| write_detail(it, out));
        }
        writeln!(out, "{BRIEF_HEAD}")?;
        all.iter().try_for_each(|it| write_brief(it, out))?;
        write_stranded(&all, out)
    })
}

pub fn addresses(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let (mut all, family) = (fetch(router, phrase.text("name"))?, family(phrase));
    // Here XR's `all` takes the default VRF in.
    if phrase.has("vrf") && !vrf::is_all(phrase) {
        let vrfs = vrf::named(router, phrase)?;
        all.retain(|it| vrfs.contains(&it.vrf));
    }
    all.iter_mut().for_each(|it| it.addresses.retain(|&address| Family::of(address) == family));
    out.answer(&json!({ "interfaces": all }), |_, out| {
        match family {
            Family::Ipv4Unicast => write_ipv4(&all, out),
            _ => write_ipv6(&all, out),
        }?;
        write_stranded(&all, out)
    })
}

fn write_stranded(all: &[InterfaceState], out: &mut dyn Write) -> io::Result<()> {
    write_obstacles(all.iter().filter_map(|it| it.not_programmed).collect(), "interfaces", out)
}

/// All of them, or the one that has this name here or in Linux; never none for a name.
pub fn fetch(router: &mut Router, name: Option<&str>) -> Result<Vec<InterfaceState>> {
    let Answer::Interfaces(all) = router.fib_agent()?.ask(Query::Interfaces)? else {
        return Err(unexpected_reply());
    };
    let Some(name) = name else { return Ok(all) };
    let in_linux = |it: &&InterfaceState| {
        let link = it.link.as_ref();
        Interface::linux_spellings(name).any(|name| link.is_some_and(|it| it.linux_name == name))
    };
    let found = all.iter().find(|it| it.name == name).or_else(|| all.iter().find(in_linux));
    Ok(vec![found.cloned().ok_or_else(|| Error::failed(format!("Interface {name} not found")))?])
}

fn state(it: &InterfaceState, [shutdown, up, down]: [&'static str; 3]) -> &'static str {
    match it {
        InterfaceState { shutdown: true, .. } => shutdown,
        InterfaceState { up: true, .. } => up,
        _ => down,
    }
}

/// The hardware, the encapsulation, and the MTU as XR counts it.
fn medium(it: &InterfaceState, link: &LinkState) -> (&'static str, &'static str, u32) {
    match link.kind {
        LinkKind::Ethernet if it.vlan.is_some() => {
            ("VLAN sub-interface(s)", "802.1Q", link.mtu.saturating_add(ETHERNET_HEADER + VLAN_TAG))
        }
        LinkKind::Ethernet => ("Ethernet", "ARPA", link.mtu.saturating_add(ETHERNET_HEADER)),
        LinkKind::Loopback => ("Loopback interface(s)", "Loopback", link.mtu),
        LinkKind::Other => ("Other", "Other", link.mtu),
    }
}

fn write_detail(it: &InterfaceState, out: &mut dyn Write) -> io::Result<()> {
    let state = state(it, ["administratively down", "up", "down"]);
    writeln!(out, "{} is {state}, line protocol is {state}", it.name.escape_debug())?;
    match &it.link {
        Some(link) => {
            let mac = or_blank(link.mac.as_ref().map(|mac| format!(", address is {mac}")));
            writeln!(out, "  Hardware is {}{mac}", medium(it, link).0)?;
            writeln!(out, "  Linux link is {}", link.linux_name.escape_debug())?;
        }
        None => writeln!(out, "  No Linux link has this name")?,
    }
    write_obstacle("  ", it.not_programmed, out)?;
    if !it.vrf.is_default() {
        writeln!(out, "  Vrf is {}", it.vrf)?;
    }
    if let Some(description) = &it.description {
        writeln!(out, "  Description: {description}")?;
    }
    let ipv4 = it.addresses.iter().find(|address| address.addr().is_ipv4());
    writeln!(out, "  Internet address is {}", ipv4.map_or("Unknown".into(), IpNet::to_string))?;
    if let Some(link) = &it.link {
        let (_, encapsulation, mtu) = medium(it, link);
        let bandwidth = or_blank(link.bandwidth_kbps.map(|it| format!(", BW {it} Kbit")));
        let vlan = or_blank(it.vlan.map(|id| format!(" Virtual LAN, VLAN Id {id}")));
        writeln!(out, "  MTU {mtu} bytes{bandwidth}\n  Encapsulation {encapsulation}{vlan},")?;
        link.counters.iter().try_for_each(|counters| write_counters(counters, out))?;
    }
    writeln!(out)
}

fn write_counters(counters: &Counters, out: &mut dyn Write) -> io::Result<()> {
    for (way, it) in [("input", counters.input), ("output", counters.output)] {
        write!(out, "     {} packets {way}, {} bytes, ", it.packets, it.bytes)?;
        writeln!(out, "{} total {way} drops\n     {} {way} errors", it.drops, it.errors)?;
    }
    writeln!(out, "     {} carrier transitions", counters.carrier_transitions)
}

fn write_brief(it: &InterfaceState, out: &mut dyn Write) -> io::Result<()> {
    let (name, state) =
        (it.name.escape_debug().to_string(), state(it, ["admin-down", "up", "down"]));
    write!(out, "{name:>19} {state:>11} {state:>11}")?;
    let Some(link) = &it.link else { return writeln!(out) };
    let (_, encapsulation, mtu) = medium(it, link);
    // XR too has 0 for a link without a speed.
    writeln!(out, " {encapsulation:>18} {mtu:5} {:10}", link.bandwidth_kbps.unwrap_or(0))
}

fn status_and_protocol(it: &InterfaceState) -> (&'static str, &'static str) {
    (state(it, ["Shutdown", "Up", "Down"]), state(it, ["Down", "Up", "Down"]))
}

fn write_ipv4(all: &[InterfaceState], out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "{IPV4_HEAD}")?;
    all.iter().try_for_each(|it| {
        let address = it.addresses.first().map_or("unassigned".into(), |it| it.addr().to_string());
        let (name, (status, protocol)) =
            (it.name.escape_debug().to_string(), status_and_protocol(it));
        writeln!(out, "{name:30} {address:15} {status:15} {protocol:8} {}", it.vrf)
    })
}

fn write_ipv6(all: &[InterfaceState], out: &mut dyn Write) -> io::Result<()> {
    for it in all {
        let (status, protocol) = status_and_protocol(it);
        writeln!(out, "{:22} [{status}/{protocol}]", it.name.escape_debug().to_string())?;
        it.addresses.iter().try_for_each(|address| writeln!(out, "    {}", address.addr()))?;
        if it.addresses.is_empty() {
            writeln!(out, "    unassigned")?;
        }
    }
    Ok(())
}
