//! The declarations under `vrf NAME`.

use super::commands::address_families;
use super::{Command, Mode};

pub(super) fn vrf() -> Command {
    let commands = [
        Command::new("description <text:text>", "Describe the VRF"),
        Command::new("vpn id <id:text>", "The VPN's identifier, OUI:INDEX in hex (RFC 2685)"),
        route_distinguisher(),
    ];
    let commands = commands.into_iter().chain(address_families(|_| family()));
    Command::new("vrf <name:vrf>", "Define a routing table apart from the default one")
        .keyed(&["name"])
        .opens(Mode::new("config-vrf", commands))
}

pub(super) fn route_distinguisher() -> Command {
    Command::new(
        "rd (<rd:community>|auto)",
        "What sets its prefixes apart in a VPN; auto is the router ID and a number",
    )
}

fn family() -> Mode {
    let targets = |name| {
        let target = Command::new("<target:community>", "A route target");
        Mode::new(name, [target.named("target").keyed(&["target"])])
    };
    let commands = [
        Command::new(
            "import from default-vrf route-policy <policy:policy> [advertise-as-vpn]",
            "Take routes of the default VRF, and if asked export them to the VPN too",
        ),
        Command::new("import route-policy <policy:policy>", "Filter the VPN routes imported"),
        Command::new("import route-target", "Import the VPN routes that have one of these")
            .opens(targets("config-vrf-import-rt")),
        Command::new(
            "export to default-vrf route-policy <policy:policy>",
            "Give routes to the default VRF",
        ),
        Command::new("export route-policy <policy:policy>", "Filter the routes exported"),
        Command::new("export route-target", "Mark the routes exported with all of these")
            .opens(targets("config-vrf-export-rt")),
    ];
    Mode::new("config-vrf-af", commands).protective(&["import", "export"])
}
