//! Configuration text for the rig.

pub const LOCAL_AS: u32 = 64500;

/// A router with both families and a policy PASS. `top` is configuration beside `router bgp`;
/// each of `bgp` is a line or block inside it.
pub fn config(top: &str, bgp: &[&str]) -> String {
    let inside: String =
        bgp.iter().flat_map(|block| block.lines()).map(|line| format!(" {line}\n")).collect();
    format!(
        "route-policy PASS\n  pass\nend-policy\n{top}\nrouter bgp {LOCAL_AS}\n bgp router-id 10.0.0.254\n \
         address-family ipv4 unicast\n address-family ipv6 unicast\n{inside}"
    )
}

/// Neighbour `n`, with both families, no advertisement interval and PASS both ways. `session` and
/// `family` are further lines, which override those.
pub fn neighbor(n: u8, asn: u32, session: &[&str], family: &[&str]) -> String {
    let mut text = format!("neighbor 10.0.0.{n}\n remote-as {asn}\n advertisement-interval 0\n");
    text.extend(session.iter().map(|line| format!(" {line}\n")));
    for afi in ["ipv4", "ipv6"] {
        text += &format!(
            " address-family {afi} unicast\n  route-policy PASS in\n  route-policy PASS out\n"
        );
        text.extend(family.iter().map(|line| format!("  {line}\n")));
    }
    text
}
