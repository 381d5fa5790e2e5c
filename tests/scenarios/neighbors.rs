//! Groups, ranges, socket options, key chains and unnumbered links, against BIRD and FRR.

use anyhow::{Context, Result, ensure};
use bgp_wire::Family;
use lab::{Host, Lab, Member, PeerPlan, Plan, Target, eventually};

use crate::common::{BIRD_AS, FRR_AS, holdfast, share_machine};

const SHARED: &str = "fe80::1";
const SPOKES: &str = "\
key chain KEYS
 key 1
  key-string clear sesame
  cryptographic-algorithm MD5
router bgp 64500
 as-list SPOKES
  64490
  64498
 af-group V4 address-family ipv4 unicast
  route-policy PASS in
  route-policy PASS out
 session-group SIGNED
  keychain KEYS
  timers 1 60
  tcp mss 1000
  dscp af41
 neighbor-group SPOKE
  remote-as-list SPOKES
  use session-group SIGNED
  advertisement-interval 0
 neighbor 198.18.1.0/24
  use neighbor-group SPOKE
  address-family ipv4 unicast
   use af-group V4
 neighbor 2001:db8:0:1::/64
  use neighbor-group SPOKE
  address-family ipv6 unicast
   route-policy PASS in
   route-policy PASS out
";

#[test]
fn callers_from_a_range_keep_their_keys_and_options_through_a_switchover() -> Result<()> {
    let _turn = share_machine();
    let spoke = PeerPlan::bird("spoke", BIRD_AS).dual_stack().password("sesame").unconfigured();
    let dialled =
        PeerPlan::frr("dialled", FRR_AS).listening().router_session("tcp mss 1000\ndscp af41");
    let lab = Plan::new(holdfast())
        .printing_logs()
        .hold_time(60)
        .peer(spoke)
        .peer(dialled)
        .configure(SPOKES)
        .start()?;
    lab.daemon("spoke").announce(&lab.peer("spoke").own_routes())?;

    lab.check_across_switchover(|| {
        lab.daemon("dialled").expect_path("198.19.1.0/24", "as_path 64500 64498")?;
        expect_socket_options(lab.router_host())?;
        let shown = lab.router().show("show bgp neighbors 198.18.1.0/24")?;
        let caller = &shown["neighbors"][0];
        ensure!(
            caller["remote_as"] == BIRD_AS && caller["access"]["key_chain"] == "KEYS",
            "{shown}"
        );
        Ok(())
    })?;
    let shown = lab.router().cli(&["show bgp neighbors 198.18.1.0/24 configuration"])?;
    ensure!(shown.contains("[n:SPOKE s:SIGNED]") && shown.contains("[a:V4]"), "{shown}");
    roll_the_key_over_and_back(&lab)?;
    exchange_shutdown_messages(&lab)
}

fn expect_socket_options(router: &Host) -> Result<()> {
    let sockets = router
        .run("ss", &["-HOtin", "--tos", "state", "established", "( sport 179 or dport 179 )"])?;
    ensure!(sockets.lines().count() == 3, "{sockets}");
    for socket in sockets.lines() {
        let mss = socket.split_whitespace().find_map(|it| it.strip_prefix("mss:"));
        ensure!(
            mss.context("no MSS")?.parse::<u32>()? <= 1000 && socket.contains(":0x88"),
            "{socket}"
        );
    }
    Ok(())
}

/// BIRD has one key. It sees ours change when their time comes, and loses no session by it.
fn roll_the_key_over_and_back(lab: &Lab) -> Result<()> {
    let add_key = |id: u8, secret: &str| {
        let soon = lab.router_host().run("date", &["-u", "-d", "2 seconds", "+%T %b %d %Y"])?;
        lab.router().commit(&format!(
            "key chain KEYS key {id}\nkey-string clear {secret}\ncryptographic-algorithm MD5\nsend-lifetime {} infinite",
            soon.trim()
        ))
    };
    add_key(2, "other")?;
    eventually(|| {
        let counters = lab.peer("spoke").host.run("nstat", &["-as", "TcpExtTCPMD5Failure"])?;
        ensure!(counters.contains("MD5Failure"), "BIRD has seen no other key");
        Ok(())
    })?;
    add_key(3, "sesame")?;
    lab.daemon("dialled").announce(&lab.peer("dialled").own_routes())?;
    lab.daemon("spoke").expect_path("198.19.2.0/24", "as_path 64500 64499")?;
    ensure!(lab.router().show("show key chain KEYS")?["keys"][2]["in_use"] == true);
    lab.expect_no_session_reset()
}

fn exchange_shutdown_messages(lab: &Lab) -> Result<()> {
    lab.router()
        .commit("router bgp 64500 neighbor 2001:db8:0:1::/64 shutdown message back at noon")?;
    lab.daemon("spoke").expect_sessions_to_show(&["back at noon"])?;
    lab.daemon("spoke").client("disable session0 \"new optics\"")?;
    eventually(|| {
        let shown = lab.router().cli(&["show bgp neighbors 198.18.1.2", "show logging"])?;
        ensure!(shown.matches("administrative shutdown: \"new optics\"").count() >= 2, "{shown}");
        Ok(())
    })
}

#[test]
fn the_example_fabric_finds_its_leaves_and_forwards_through_a_switchover() -> Result<()> {
    let _turn = share_machine();
    let lab = Plan::new(holdfast())
        .printing_logs()
        .configuration(include_str!("../../examples/fabric.cfg"))
        .peer(PeerPlan::frr("leaf1", 65001).unnumbered())
        .peer(PeerPlan::frr("leaf2", 65002).unnumbered().listening())
        .peer(PeerPlan::bird("leaf3", 65003).unnumbered().listening())
        .start()?;
    for leaf in ["leaf1", "leaf2"] {
        move_to_the_shared_address(&lab, leaf)?;
    }
    for leaf in lab.peers() {
        leaf.forgive_resets()?;
        lab.daemon(&leaf.name).announce(&leaf.own_routes())?;
    }

    let mut pings = Vec::new();
    for family in Family::UNICAST {
        for (from, to) in [("leaf1", "leaf2"), ("leaf2", "leaf3")] {
            pings.push(lab.ping(from, to, family)?);
        }
    }
    lab.check_across_switchover(|| {
        for family in Family::UNICAST {
            for leaf in ["leaf1", "leaf2"] {
                let network = lab.peer(leaf).link.far_network(family);
                lab.kernel()
                    .expect_route(&network.to_string(), Some(Target::Gateway(SHARED.parse()?)))?;
                lab.daemon("leaf3").expect_path(&network.to_string(), "next_hop")?;
            }
        }
        Ok(())
    })?;
    pings.into_iter().try_for_each(lab::Ping::expect_no_loss)
}

fn move_to_the_shared_address(lab: &Lab, name: &str) -> Result<()> {
    let (leaf, daemon) = (lab.peer(name), lab.daemon(name));
    let (interface, old) = (leaf.link.interface(), format!("{}/64", leaf.link.peer_link_local()));
    daemon.kill();
    // With the old address gone, the router would go on repeating its FIN.
    eventually(|| {
        let sockets = lab.router_host().run(
            "ss",
            &["-Htn", "state", "established", "state", "close-wait", "state", "last-ack"],
        )?;
        ensure!(!sockets.contains(&leaf.link.peer_link_local().to_string()), "{sockets}");
        Ok(())
    })?;
    leaf.host
        .run("ip", &["address", "add", &format!("{SHARED}/64"), "dev", &interface, "nodad"])?;
    leaf.host.run("ip", &["address", "del", &old, "dev", &interface])?;
    daemon.restart()
}

/// The journal names the link by a number that neither host's kernel knows.
#[test]
fn a_link_local_session_moves_to_another_host() -> Result<()> {
    let _turn = share_machine();
    let session = format!(
        "protocol bgp session9 {{ local as {BIRD_AS}; neighbor {SHARED} as 64500; interface \"eth1\"; direct;
         connect delay time 1; error wait time 1, 1; ipv6 {{ import all; export none; }}; }}"
    );
    let router = format!(
        "interface eth1 ipv6 address {SHARED}/64
router bgp 64500 neighbor eth1 remote-as {BIRD_AS}
router bgp 64500 neighbor eth1 advertisement-interval 0
router bgp 64500 neighbor eth1 address-family ipv6 unicast route-policy PASS out
"
    );
    let bird = PeerPlan::bird("bird", BIRD_AS).global(&session);
    let lab = Plan::new(holdfast())
        .printing_logs()
        .several_hosts()
        .peer(bird)
        .configure(&router)
        .start()?;
    let expect_one_session = |rp: &Member| {
        eventually(|| {
            let shown = &rp.router.show("show bgp neighbors eth1")?["neighbors"][0];
            ensure!(
                shown["state"] == "Established" && shown["connections_established"] == 1,
                "{shown}"
            );
            Ok(())
        })
    };
    let [active, standby] = lab.cluster().wait_for_nsr()?;
    expect_one_session(active)?;

    active.router.cli(&["redundancy switchover"])?;
    standby.router.commit("router bgp 64500 address-family ipv6 unicast network 2001:db8:9::/48\nrouter static address-family ipv6 unicast 2001:db8:9::/48 Null0")?;
    lab.daemon("bird").expect_path("2001:db8:9::/48", "as_path 64500")?;
    expect_one_session(standby)?;
    lab.expect_no_session_reset()
}
