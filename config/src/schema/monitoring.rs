//! The declarations for BMP servers and MRT dumps.

use super::{Command, Mode};

pub(super) fn bmp() -> [Command; 2] {
    let server = [
        Command::new("host <address:address> port <port:1-65535>", "Where the station listens"),
        Command::new("shutdown", "Keep the connection down"),
        Command::new("description <text:text>", "Describe the station"),
        Command::new("update-source <interface:interface>", "Call from this interface's address"),
        Command::new(
            "flapping-delay <seconds:60-3600>",
            "The pause after a connection that lasted under a minute (1 s, doubling to 30)",
        ),
        Command::new("initial-delay <seconds:1-3600>", "The pause before the first call (none)"),
        Command::new("stats-reporting-period <seconds:1-3600>", "Send statistics this often"),
    ];
    [
        Command::new("bmp server all", "The modes of the BMP servers that name none")
            .opens(Mode::new("config-bmp-all", modes())),
        Command::new("bmp server <id:1-8>", "Report to a BMP station")
            .keyed(&["id"])
            .opens(Mode::new("config-bmp", server.into_iter().chain(modes())).defining(&["vrf"])),
    ]
}

fn modes() -> [Command; 5] {
    [
        Command::new(
            "route-monitoring inbound pre-policy",
            "Report routes as they were received (the default, if no mode is given)",
        ),
        Command::new("route-monitoring inbound post-policy", "Report routes as they were accepted"),
        Command::new("route-monitoring policy post inbound", "The same, in the older spelling"),
        Command::new("route-monitoring outbound post-policy", "Report routes as they were sent"),
        Command::new("route-monitoring local-rib", "Report the best paths"),
    ]
}

pub(super) fn activation() -> Command {
    Command::new("bmp-activate server <id:1-8>", "Report the neighbour to this BMP server")
        .keyed(&["id"])
}

pub(super) fn dumps() -> [Command; 2] {
    let mode = |name| {
        let commands = [
            Command::new(
                "file <pattern:text>",
                "The name under files/ in the state folder; %Y %m %d %H %M %S give the time in UTC",
            ),
            Command::new(
                "interval <seconds:1-604800>",
                "Start a file this often (7200 s for the table, 900 s for updates)",
            ),
            Command::new("keep <count:1-100000>", "Delete all but the newest files (keep all)"),
        ];
        Mode::new(name, commands)
    };
    [
        Command::new("dump table", "Write the table to MRT files")
            .opens(mode("config-bgp-dump-table")),
        Command::new("dump updates", "Write the UPDATEs received to MRT files")
            .opens(mode("config-bgp-dump-updates").like("The commands of `dump table`.")),
    ]
}
