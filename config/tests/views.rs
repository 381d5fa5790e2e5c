//! Parts of a configuration, and differences between two.

use config::{Document, Section};

const TEXT: &str = "interface eth0\ninterface eth1\n shutdown\nroute-policy P($a)\n pass\nend-policy\n\
    router bgp 1\n nsr\n neighbor ::2\n  remote-as 2\n neighbor ::3\n  remote-as 3\n";

fn section(name: &str) -> Option<String> {
    let part = Document::from_text(TEXT).unwrap().section(&Section::parse(name).unwrap());
    part.map(|part| part.to_string())
}

#[test]
fn a_section_is_what_starts_with_its_name() {
    assert_eq!(section("int").unwrap(), "interface eth0\n!\ninterface eth1\n shutdown\n!\nend\n");
    assert_eq!(
        section("route-policy P").unwrap(),
        "route-policy P($a)\n  pass\nend-policy\n!\nend\n"
    );
    let neighbor = "router bgp 1\n neighbor ::3\n  remote-as 3\n !\n!\nend\n";
    assert_eq!(section("router bgp 1 nei ::3").unwrap(), neighbor);
    assert_eq!(section("router static"), None);
    assert!(Section::parse("router ospf").is_err() && Section::parse("no router").is_err());
}

#[test]
fn a_marked_diff_shows_each_change_inside_its_blocks() {
    let changes = "route-policy P($a)\n drop\nend-policy\nrouter bgp 1 neighbor ::3 remote-as 4\n";
    let [from, to] = [TEXT, &format!("{TEXT}{changes}")].map(|it| Document::from_text(it).unwrap());
    let expected = "   route-policy P($a)
-    pass
+    drop
   end-policy
   !
   router bgp 1
    neighbor ::3
-    remote-as 3
+    remote-as 4
    !
   !
";
    assert_eq!(from.marked_diff(&to), expected);
}

#[test]
fn the_forwarding_part_needs_no_policy_but_its_own() {
    // No other policy is compiled, or this would be refused.
    let text = "route-policy P\n pass\nend-policy\nrouter bgp 1\n address-family ipv6 unicast
  table-policy MISSING\n  redistribute kernel route-policy MISSING\n  nexthop route-policy P\n";
    let family = bgp_wire::Family::Ipv6Unicast;
    let config = config::ForwardingConfig::from_text(text).unwrap();
    assert_eq!(config.kernel_families, [family]);
    assert!(config.next_hop_policies[family].is_some());
    let unparsable = text.replace("pass", "nonsense");
    assert!(config::ForwardingConfig::without_policies(&unparsable).is_ok());
}
