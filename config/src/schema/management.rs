//! The declarations for logging, users and SSH.

use super::{Command, Mode};

/// They must print straight after `hostname`: see [`Management::from_text`](crate::Management).
pub(super) fn commands() -> [Command; 6] {
    [
        Command::new(
            "logging <host:address> [vrf default] [severity \
             (emergencies|alerts|critical|error|warning|notifications|info|debugging)] \
             [port (<port:1-65535>|default)]",
            "Send the log to a syslog server, over UDP (info, port 514)",
        )
        .keyed(&["host"]),
        Command::new("username <name:name>", "Configure a user of the SSH server")
            .keyed(&["name"])
            .opens(user()),
        Command::new("ssh server [v2|vrf default]", "Serve the shell over SSH"),
        Command::new("ssh server port <port:1-65535>", "The SSH server's TCP port (22)"),
        Command::new("ssh server rate-limit <rate:1-600>", "New SSH connections a minute (60)"),
        Command::new("ssh server session-limit <limit:1-1024>", "SSH logins at one time (64)"),
    ]
}

fn user() -> Mode {
    let commands = [
        Command::new(
            "group <name:name>",
            "root-lr, root-system, netadmin and sysadmin may change things; others only read",
        )
        .keyed(&["name"]),
        Command::new(
            "secret <hash:password>",
            "The password, in the clear or as a type 8, 9 or 10 hash; it is stored hashed",
        ),
        Command::new(
            "keystring <key:public-key> [<comment:text>]",
            "A public key that logs the user in, as the line of an OpenSSH .pub file",
        )
        .keyed(&["key"]),
    ];
    Mode::new("config-un", commands)
}
