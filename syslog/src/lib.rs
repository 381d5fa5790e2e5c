//! The log buffer, and the log hosts.
//!
//! There is no logging process that could fail. Each process has a [`Keeper`], which adds its
//! lines to its node's [`buffer`] and sends them to the [`hosts`]. Both go through files among
//! the sockets, which outlive any process.

pub mod buffer;
pub mod hosts;

mod keeper;

use std::path::{Path, PathBuf};

use oper::Node;
use oper::log::Entry;

pub use keeper::Keeper;

/// With its head, a line fits in the 4096 bytes that a pipe takes in one piece.
const MESSAGE_LIMIT: usize = 4000;

/// A line of this process, stamped now. Its severity is that of its tag, if it has one.
pub fn entry(node: Node, process: &str, untagged_severity: u8, text: &str) -> Entry {
    let mut message = String::new();
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') {
            message.extend(character.escape_default());
        } else {
            message.push(character);
        }
    }
    if message.len() > MESSAGE_LIMIT {
        message.truncate(message.floor_char_boundary(MESSAGE_LIMIT - "...".len()));
        message.push_str("...");
    }
    Entry {
        time_microseconds: jiff::Timestamp::now().as_microsecond(),
        node,
        process: process.to_owned(),
        pid: std::process::id(),
        severity: severity_in_tag(&message).unwrap_or(untagged_severity),
        message,
    }
}

/// The 5 of `%ROUTING-BGP-5-ADJCHANGE : ...`.
fn severity_in_tag(message: &str) -> Option<u8> {
    let (tag, _) = message.strip_prefix('%')?.split_once(' ')?;
    tag.rsplit('-').nth(1)?.parse().ok().filter(|&severity| severity <= 7)
}

fn file(state_dir: &Path, node: Node, name: &str) -> PathBuf {
    state_dir.join(ipc::Site::SOCKET_DIR).join(format!("{node}-{name}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_has_xr_s_form_and_no_control_characters() {
        let entry = entry(Node::Rp1, "bgp", 6, "%A-B-5-C : né\n\x1b[2J");
        let entry = Entry { time_microseconds: 1_797_732_666_123_400, pid: 7, ..entry };
        assert_eq!(entry.severity, 5);
        assert_eq!(
            entry.to_string(),
            "RP/0/RP1/CPU0:Dec 20 02:11:06.123 UTC: bgp[7]: %A-B-5-C : né\\n\\u{1b}[2J"
        );
    }

    #[test]
    fn a_long_line_is_cut() {
        let line = entry(Node::Lc0, "fib-agent", 6, &"é".repeat(5000)).to_string();
        assert!(line.starts_with("LC/0/0/CPU0:") && line.ends_with("é..."));
        assert!(format!("<6>{line}\n").len() <= 4096);
    }
}
