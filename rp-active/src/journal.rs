//! The journal: all that the standby needs to stay an exact copy of the active.

use bgp_speaker::{ConnectionId, Input, Time};
use ipc::sysdb::RunningConfig;
use oper::nsr::Switchover;
use serde::{Deserialize, Serialize};

use crate::stream::{Handshake, Marks};

#[derive(Serialize, Deserialize)]
pub enum Entry {
    Engine(Input),
    Commit(RunningConfig),
    /// A TCP connection has been made. It is protected from here on.
    Opened(ConnectionId, Handshake),
    /// The kernel has moved on with a connection.
    Marked(ConnectionId, Marks),
    /// For the history.
    BecameActive(Switchover),
    /// The hooks have taken the events up to this serial number.
    EventTaken(u64),
}

/// A sync point and the entries that lead up to it. The standby holds all of one or none.
#[derive(Serialize, Deserialize)]
pub struct PostIt {
    pub entries: Vec<Entry>,
    /// The active's clock, from which the standby's runs on after a takeover.
    pub time: Time,
    /// The active's [checksum](crate::Replica::checksum) after these entries. There is none if the
    /// next entry has made it panic.
    pub checksum: Option<u64>,
}
