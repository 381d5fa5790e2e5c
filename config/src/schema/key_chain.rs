//! The declarations under `key chain`.

use super::{Command, Mode};

pub(super) fn key_chain() -> Command {
    let settings = [
        Command::new(
            "accept-lifetime <start:moment> (infinite|duration <seconds:1-2147483646>|<end:moment>)",
            "When the key is accepted, in UTC (always)",
        ),
        Command::new(
            "key-string (clear=password <key:clear-key>|password <key:encrypted-key>)",
            "The key itself; it is stored and shown in type 7 form",
        ),
        Command::new(
            "send-lifetime <start:moment> (infinite|duration <seconds:1-2147483646>|<end:moment>)",
            "When the key signs, in UTC (always)",
        ),
        Command::new("cryptographic-algorithm MD5", "Use the key for TCP-MD5 (RFC 2385)"),
    ];
    let key = Command::new("key <id:0-4294967295>", "Configure a key")
        .keyed(&["id"])
        .opens(Mode::new("config-keychain-key", settings));
    Command::new("key chain <name:name>", "Keys that take turns")
        .keyed(&["name"])
        .opens(Mode::new("config-keychain", [key]))
}
