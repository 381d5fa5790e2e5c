//! Notices when somebody else removes our rules, as the `flush ruleset` of a firewall script does.

use std::io;
use std::os::fd::{AsRawFd, RawFd};

use netfilter::netlink;
use netlink_sys::Socket;

use super::rules::{Rules, TABLE};

pub(super) struct Sentry {
    events: Socket,
    /// The netlink port from which our own changes come.
    own_port: u32,
}

impl Sentry {
    pub fn watch(rules: &Rules) -> io::Result<Self> {
        let events = netlink::open_socket()?;
        events.add_membership(libc::NFNLGRP_NFTABLES as u32)?;
        Ok(Self { events, own_port: rules.port()? })
    }

    /// Whether the rules may have been damaged since the last call.
    pub fn has_seen_damage(&self) -> bool {
        let removals = [
            libc::NFT_MSG_DELTABLE,
            libc::NFT_MSG_DELCHAIN,
            libc::NFT_MSG_DELRULE,
            libc::NFT_MSG_DELSETELEM,
        ];
        let mut is_damaged = false;
        let outcome = netlink::receive(&self.events, |message| {
            // The table's name is the first attribute of every object.
            let table = message.attributes().next().and_then(|(_, name)| name.strip_suffix(&[0]));
            is_damaged |= message.sender != self.own_port
                && removals.contains(&(message.kind & 0xff))
                && table == Some(TABLE.as_bytes());
        });
        // An error means that events were lost.
        is_damaged || outcome.is_err()
    }

    pub fn fd(&self) -> RawFd {
        self.events.as_raw_fd()
    }
}
