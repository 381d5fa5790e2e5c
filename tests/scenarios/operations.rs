//! What operators look at: the log, the interfaces, the kernel's table, `ping` and `traceroute`.

use std::net::UdpSocket;
use std::time::Duration;

use anyhow::{Result, ensure};
use lab::{Lab, Table, eventually};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::common::*;

fn expect_text(lab: &Lab, command: &str, expected: &str) -> Result<()> {
    let text = lab.router().cli(&[command]).unwrap_or_else(|error| error.to_string());
    ensure!(text.contains(expected), "'{command}' lacks {expected:?}:\n{text}");
    Ok(())
}

fn expect_json(lab: &Lab, command: &str, pointer: &str, expected: Value) -> Result<()> {
    let answer = lab.router().show(command)?;
    ensure!(answer.pointer(pointer) == Some(&expected), "'{command}' at {pointer}: {answer}");
    Ok(())
}

#[test]
fn the_log_outlives_its_writers_and_reaches_a_host_beside_a_dead_one() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let router = lab.router();
    let collector = lab.peer("feed").host.enter(|| UdpSocket::bind("198.18.1.2:5514"))?;
    collector.set_read_timeout(Some(Duration::from_secs(120)))?;
    router.commit("logging 198.18.1.2 severity warning port 5514\nlogging 198.18.1.99")?;
    let first = router.active_speaker()?;
    let adjacency = format!("bgp[{}]: %ROUTING-BGP-5-ADJCHANGE", first.pid.unwrap());

    router.kill_active_speaker()?;
    for sysmgr in router.processes()?.iter().filter(|it| it.name == "sysmgr") {
        sysmgr.signal(Signal::SIGKILL)?;
    }
    eventually(|| expect_text(&lab, "show logging", &adjacency))?;
    eventually(|| expect_text(&lab, "show logging", "%OS-SYSMGR-4-ENDED : sysmgr on lc0"))?;
    assert_eq!(router.show("show logging last 2")?["entries"].as_array().map(Vec::len), Some(2));

    let mut datagram = [0; 8192];
    loop {
        let length = collector.recv(&mut datagram)?;
        let line = str::from_utf8(&datagram[..length])?;
        assert!(line[1..4].parse::<u8>()? <= 188, "less severe than a warning: {line}");
        if line.contains("%OS-SYSMGR-4-ENDED") {
            assert!(line.starts_with("<188>1 2") && line.contains("Z edge "), "{line}");
            return lab.expect_no_session_reset();
        }
    }
}

#[test]
fn interfaces_are_shown_as_the_kernel_has_them() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    lab.router_host().run("ip", &["link", "set", "eth1", "mtu", "1400"])?;
    lab.router().commit(
        "interface eth2\ndescription to the sink\nshutdown
         interface Loopback3\nipv4 address 192.0.2.3/32\ninterface Gi0/0/0/9",
    )?;
    for (command, expected) in [
        ("show interfaces eth1", "  MTU 1414 bytes, BW 10000000 Kbit\n"),
        ("show int eth2", "eth2 is administratively down, line protocol is"),
        ("show int eth2", "Description: to the sink\n  Internet address is 198.18.2.1/24\n"),
        ("show int gi0/0/0/9", "No Linux link"),
        ("show int eth9", "% Interface eth9 not found"),
        ("show int brief", " eth1          up          up               ARPA  1414   10000000\n"),
        ("sh ip int br", "\nLoopback3                      192.0.2.3       Up              Up  "),
        ("sh ipv4 int br", "\neth2                           198.18.2.1      Shutdown        Down"),
        ("sh ipv6 int br", "eth1                   [Up/Up]\n    2001:db8:0:1::1\n"),
    ] {
        eventually(|| expect_text(&lab, command, expected))?;
    }
    let shown = &lab.router().show("show interfaces eth1")?["interfaces"][0]["link"];
    let real = lab.router_host().run("ip", &["-json", "-stats", "link", "show", "eth1"])?;
    let real = &serde_json::from_str::<Value>(&real)?[0];
    let digits = |mac: &Value| mac.to_string().replace(['.', ':'], "");
    assert_eq!(digits(&shown["mac"]), digits(&real["address"]));
    let counts = [&shown["counters"]["input"]["bytes"], &real["stats64"]["rx"]["bytes"]];
    assert!(counts[0].as_u64() > Some(0) && counts[0].as_u64() <= counts[1].as_u64(), "{counts:?}");
    Ok(())
}

#[test]
fn cef_is_the_kernel_s_table_and_routes_can_be_listed_by_source() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let table = Table::generate(20_000, 1);
    lab.speaker("feed").announce(&table);
    lab.kernel().expect_routes(&table, lab.peer("feed").link)?;
    let count = |command: &str, field: &str, value: &str| -> Result<usize> {
        let routes = lab.router().show(command)?["routes"].take();
        Ok(routes.as_array().into_iter().flatten().filter(|it| it[field] == value).count())
    };
    let ours = |command| count(command, "source", "holdfast");
    assert_eq!(ours("show cef")? + ours("show cef ipv6")?, 20_000);
    let bgp = |command| count(command, "protocol", "bgp");
    assert_eq!(bgp("show ip route bgp")? + bgp("show route ipv6 bgp")?, 20_000);
    expect_text(&lab, "show route static", "% No matching routes found")?;

    lab.router().commit(
        "router static\naddress-family ipv4 unicast\n10.1.0.0/16 Null0
         10.2.0.0/16 198.18.1.2\n10.2.0.0/16 198.18.2.2",
    )?;
    lab.router_host().run("ip", &["route", "add", "10.1.1.0/24", "via", "198.18.2.2"])?;
    for (command, expected) in [
        ("show route static", "\nS    10.1.0.0/16 is directly connected"),
        ("show cef", "\n10.1.0.0/16         drop\n"),
        ("show cef", "\n198.18.1.1/32       receive             eth1\n"),
        ("show cef 10.1.1.1", "10.1.1.0/24\n Prefix Len 24, source 3, metric 0\n"),
        ("show cef 10.1.0.0/16", "10.1.0.0/16, drop\n"),
        ("show cef 10.1.0.0/17", "% Network not in table"),
        ("show cef 10.2.0.1", "   via 198.18.1.2/32, eth1\n"),
        ("show cef 10.2.0.1", "   via 198.18.2.2/32, eth2\n"),
    ] {
        eventually(|| expect_text(&lab, command, expected))?;
    }
    Ok(())
}

#[test]
fn ping_and_traceroute_start_from_the_router() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    lab.router().commit(
        "router static\naddress-family ipv4 unicast\n198.19.9.0/24 198.18.1.2
         address-family ipv6 unicast\n2001:db8:1:9::/64 2001:db8:0:1::2",
    )?;
    // A host behind the feed.
    let (feed, far) = (&lab.peer("feed").host, lab::Host::new()?);
    let mut holder = far.enter(|| std::process::Command::new("sleep").arg("600").spawn())?;
    let script = format!(
        "ip link add far type veth peer name near netns {}; ip link set far up
         ip address add 198.19.9.1/24 dev far; ip address add 2001:db8:1:9::1/64 dev far
         cd /proc/sys/net; echo 1 >ipv4/ip_forward; echo 1 >ipv6/conf/all/forwarding",
        holder.id()
    );
    feed.run("sh", &["-ec", &script])?;
    holder.kill().and_then(|()| holder.wait())?;
    let script = "ip link set near up
        ip address add 198.19.9.2/24 dev near; ip address add 2001:db8:1:9::2/64 dev near
        ip route add default via 198.19.9.1; ip route add default via 2001:db8:1:9::1";
    far.run("sh", &["-ec", script])?;

    for (first, last) in [("198.18.1.2", "198.19.9.2"), ("2001:db8:0:1::2", "2001:db8:1:9::2")] {
        let ping = format!("ping {last} source eth1 size 3000 count 3");
        eventually(|| expect_text(&lab, &ping, "\n!!!\nSuccess rate is 100 percent (3/3), round"))?;
        let trace = format!("traceroute {last} probe 1");
        eventually(|| expect_text(&lab, &trace, &format!("\n 1  {first} ")))?;
        expect_json(&lab, &trace, "/hops/1/probes/0/from", json!(last))?;
        expect_json(&lab, &trace, "/hops/1/probes/0/outcome", json!("reply"))?;
    }
    expect_text(&lab, "ping 198.19.77.1", "\nUUUUU\nSuccess rate is 0 percent (0/5)\n")?;
    expect_text(&lab, "ping 198.18.1.99 count 1 timeout 1", "\n.\nSuccess rate is 0 percent")?;
    expect_text(&lab, "ping 198.18.1.2 source 198.19.9.2", "is no address of the router's")
}
