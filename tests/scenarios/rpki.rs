//! Origin validation and ASPA with StayRTR, through switchovers.

use std::io::{self, Read};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread;

use anyhow::{Result, ensure};
use lab::{Holdfast, Host, Roa, Stayrtr, Table, eventually};
use serde_json::{Value, json};

use crate::common::*;

const CONFIGURATION: &str = "route-policy CHECKED
 if validation-state is invalid or aspa-state is invalid then
  drop
 endif
 pass
end-policy
router bgp 64500
 neighbor 198.18.1.2
  local-role provider
  address-family ipv4 unicast
   route-policy CHECKED in
 neighbor 2001:db8:0:1::2
  address-family ipv6 unicast
   route-policy CHECKED in
";
const SERVER: &str = "router bgp 64500\n rpki server 127.0.0.1\n  transport tcp port 3323\n";
/// Where the first answer stops, in the middle of a record.
const CUT: u64 = 30_003;

/// Passes calls on to the cache. The first hears only the start of its answer.
fn start_relay(host: &Host) -> Result<()> {
    let (listener, host) = (host.enter(|| TcpListener::bind("127.0.0.1:3323"))?, host.clone());
    thread::spawn(move || -> Result<()> {
        for limit in [CUT, u64::MAX, u64::MAX] {
            let router = listener.accept()?.0;
            let cache = host.enter(|| TcpStream::connect(Stayrtr::ADDRESS))?;
            thread::scope(|scope| {
                scope.spawn(|| io::copy(&mut (&cache).take(limit), &mut &router));
                _ = io::copy(&mut &router, &mut &cache);
                cache.shutdown(Shutdown::Both)
            })?;
        }
        Ok(())
    });
    Ok(())
}

fn expect_server(router: &Holdfast, field: &str, value: Value) -> Result<()> {
    eventually(|| {
        let shown = router.show("show bgp rpki server 127.0.0.1")?;
        ensure!(
            shown["servers"][0].pointer(field) == Some(&value),
            "no {field} of {value}: {shown}"
        );
        Ok(())
    })
}

/// More than one page of them, and two that allow `origin` what the feed announces.
fn roas(origin: u32) -> Result<Vec<Roa>> {
    let others = "64.0.0.0/11".parse::<ipnet::IpNet>()?.subnets(24)?.take(5000);
    let ours = [("32.0.0.0/16".parse()?, 24, origin), ("2a00::/32".parse()?, 48, origin)];
    Ok(others.map(|prefix| (prefix, 24, 1)).chain(ours).collect())
}

#[test]
fn validity_follows_stayrtr_through_switchovers() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).configure(CONFIGURATION).start()?;
    let (router, sink) = (lab.router(), lab.peer("sink"));
    let of_7 = Table::of(&["32.0.7.0/24", "2a00:0:7::/48"], "7")?;
    let of_8 = Table::of(&["32.0.8.0/24", "2a00:0:8::/48"], "8")?;
    let of_9 = Table::of(&["33.0.0.0/24"], "9")?;
    let all = of_7.clone().and(&of_8).and(&of_9);
    lab.speaker("feed").announce(&all);

    let cache = Stayrtr::start(lab.router_host(), &roas(7)?, &[(9, &[1])])?;
    start_relay(lab.router_host())?;
    router.commit(SERVER)?;
    expect_server(router, "/counters/bytes_read", json!(CUT))?;
    sink.expect_routes(&relayed(&all))?;
    router.kill_active_speaker()?;
    sink.expect_routes(&relayed(&of_7))?;

    // The next active goes on from the serial number, and no peer hears a thing.
    let updates = lab.speaker("sink").updates_received();
    router.kill_active_speaker()?;
    expect_server(router, "/counters/serial_queries", json!(1))?;
    expect_server(router, "/state", json!("established"))?;
    ensure!(lab.speaker("sink").updates_received() == updates);

    cache.serve(&roas(8)?, &[])?;
    sink.expect_routes(&relayed(&of_8.and(&of_9)))?;
    expect_server(router, "/counters/reset_queries", json!(2))?;
    ensure!(lab.speaker("feed").refreshes_received() == 0);

    cache.serve(&roas(8)?, &[(9, &[1, FEED_AS])])?;
    for (command, expected) in [
        ("show bgp 33.0.0.0/24", "Origin-AS validity: not-found\n      ASPA validity: valid"),
        ("show bgp rpki aspa", "  9                 1 64496"),
        ("show bgp rpki server summary", "127.0.0.1               TCP:3323        ESTAB"),
        ("show bgp rpki server", "Protocol version: 2"),
        ("show bgp rpki summary standby", "Total IPv4 net/path: 5001/5001"),
        ("show bgp rpki table", "Processed 5001 RPKI entries"),
        (
            "show bgp rpki table ipv6",
            "2a00::/32             48              8                 127.0.0.1",
        ),
        ("show bgp rpki table 32.0.0.0/16 | json", r#""max_length":24,"origin_as":8"#),
        ("show bgp origin-as validity not-found", "Path\nN*> 33.0.0.0/24"),
        ("show bgp ipv6 unicast origin-as validity", "V*> 2a00:0:8::/48"),
        ("show bgp aspa validity unknown", "U*> 32.0.8.0/24"),
    ] {
        eventually(|| {
            let shown = router.cli(&[command])?;
            ensure!(shown.contains(expected), "{command} lacks '{expected}':\n{shown}");
            Ok(())
        })?;
    }

    router.commit("router bgp 64500\n rpki server 127.0.0.1\n  transport tcp port 8282\n")?;
    expect_server(router, "/counters/reset_queries", json!(3))?;
    router.cli(&["clear bgp rpki server all"])?;
    expect_server(router, "/counters/reset_queries", json!(4))?;
    drop(cache);
    expect_server(router, "/last_error", json!("Connection refused"))?;
    expect_server(router, "/in_use", json!(true))?;
    lab.expect_no_session_reset()
}
