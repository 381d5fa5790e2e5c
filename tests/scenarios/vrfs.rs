//! VRFs as the shell shows them, on a kernel that may lack them.

use anyhow::{Result, ensure};
use lab::eventually;

use crate::common::*;

const VRFS: &str = "\
vrf blue address-family ipv4 unicast import route-target 64500:1
root
vrf red
root
interface Loopback7
 vrf blue
 ipv4 address 192.0.2.7 255.255.255.255
interface Loopback8
 vrf green
router static
 vrf blue
  address-family ipv4 unicast
   203.0.113.0/24 Null0
   0.0.0.0/0 vrf default 198.18.1.2";

#[test]
fn the_router_says_what_it_cannot_program_and_does_the_rest() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let router = lab.router();
    router.commit(VRFS)?;
    eventually(|| {
        let routes = &router.show("show route vrf all static")?["vrfs"]["blue"]["routes"];
        ensure!(routes[1]["prefix"] == "203.0.113.0/24", "{routes}");
        ensure!(router.show("show vrf all")?["vrfs"][1]["name"] == "red");
        let summary = router.show("show route summary")?;
        ensure!(summary["installed_version"] == summary["table_version"], "{summary}");
        Ok(())
    })?;
    let expect = |command, text: &str| -> Result<()> {
        let printed = router.cli(&[command])?;
        ensure!(printed.contains(text), "`{command}` lacks `{text}`:\n{printed}");
        Ok(())
    };
    expect("show route vrf blue", "0.0.0.0/0 [1/0] via 198.18.1.2 (nexthop in vrf default), ")?;
    expect("show route vrf all summary", "\nVRF: red\n")?;
    expect("show vrf all", "import  64500:1             IPV4  Unicast")?;
    expect("show vrf blue detail", "Interfaces:\n  Loopback7\n")?;
    expect("show interfaces Loopback8", "Not programmed: the VRF is not configured")?;
    assert!(router.show("show route 203.0.113.0/24")?["route"].is_null());
    assert!(router.cli(&["show route vrf green"]).is_err());

    if router.show("show vrf blue")?["vrfs"][0]["table"].is_number() {
        expect("show ipv4 vrf blue interface brief", "Up       blue")?;
        return eventually(|| expect("show cef vrf blue", "203.0.113.0/24"));
    }
    let lack = "this kernel has no VRF devices";
    expect("show ipv4 vrf blue interface brief", "Down     blue")?;
    ["show route vrf blue", "show vrf all", "show interfaces brief"]
        .into_iter()
        .try_for_each(|command| expect(command, lack))?;
    router.commit("no interface Loopback8")?;
    eventually(|| {
        ensure!(router.cli(&["show interfaces Loopback8"]).is_err());
        ensure!(router.cli(&["show logging"])?.matches(lack).count() == 1);
        Ok(())
    })
}
