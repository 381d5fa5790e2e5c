//! Which speaker is active, and whether the other may take over. Only raft changes this.
//!
//! Every change names the revision that it was decided on and is void at any other. So a proposal
//! may be repeated, or arrive late, and two speakers that decide at once cannot both win.

use std::fs;
use std::io;

use oper::Node;
use serde::{Deserialize, Serialize};

/// Rises each time another speaker becomes active. The RIB and the FIB agent refuse an old one.
pub type Epoch = u64;

/// One run of one speaker process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SpeakerId {
    pub node: Node,
    pub process: ProcessId,
}

/// A process, told apart from a later one with the same number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ProcessId {
    pub pid: u32,
    boot: u128,
    started_at_tick: u64,
}

impl ProcessId {
    pub fn current() -> io::Result<Self> {
        Self::of(std::process::id())
    }

    /// Fails for a process that has ended, even if it has not been reaped.
    pub fn of(pid: u32) -> io::Result<Self> {
        Self::with_state(pid).map(|(process, _)| process)
    }

    fn with_state(pid: u32) -> io::Result<(Self, String)> {
        let stat = fs::read_to_string(format!("/proc/{pid}/stat"))?;
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id")?.replace(['-', '\n'], "");
        // The fields that follow the name, which may hold anything: see proc_pid_stat(5).
        let fields: Vec<_> =
            stat.rsplit(')').next().unwrap_or_default().split_whitespace().collect();
        let (Some(state), Some(threads), Some(start)) =
            (fields.first(), fields.get(17), fields.get(19))
        else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        // Its descriptors stay open until the last thread has gone.
        if matches!(*state, "Z" | "X") && matches!(*threads, "0" | "1") {
            return Err(io::ErrorKind::NotFound.into());
        }
        let boot = u128::from_str_radix(&boot, 16).map_err(io::Error::other)?;
        let started_at_tick = start.parse().map_err(io::Error::other)?;
        Ok((Self { pid, boot, started_at_tick }, (*state).to_owned()))
    }

    /// By a signal or by a debugger.
    pub fn is_stopped(self) -> bool {
        Self::with_state(self.pid)
            .is_ok_and(|(now, state)| now == self && state.eq_ignore_ascii_case("t"))
    }

    pub fn is_running(self) -> bool {
        Self::of(self.pid).is_ok_and(|now| now == self)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Roles {
    pub revision: u64,
    pub epoch: Epoch,
    pub active: Option<SpeakerId>,
    /// Set only while the standby is in step: it holds all that any peer has been told.
    pub standby: Option<SpeakerId>,
    /// A speaker that cannot reach the other asks for a sign of life. Any other change is one.
    pub challenged: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Proposal {
    pub revision: u64,
    pub by: SpeakerId,
    pub change: RoleChange,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum RoleChange {
    /// Become active with no sessions, since no speaker that holds any is left.
    ColdStart,
    /// The standby becomes active, with the sessions.
    TakeOver,
    /// The active vouches for a standby.
    StandbyInStep(SpeakerId),
    /// The active wants to go on alone.
    StandbyOutOfStep,
    /// Sets [`Roles::challenged`].
    Challenge,
}

impl Roles {
    pub fn propose(&self, by: SpeakerId, change: RoleChange) -> Proposal {
        Proposal { revision: self.revision, by, change }
    }

    /// The roles after `proposal`, or `None` if it is void.
    pub fn after(&self, Proposal { revision, by, change }: Proposal) -> Option<Self> {
        let next = Self { revision: self.revision + 1, challenged: false, ..*self };
        let promoted = Self { epoch: self.epoch + 1, active: Some(by), standby: None, ..next };
        let by_active = self.active == Some(by);
        match change {
            _ if revision != self.revision => None,
            RoleChange::ColdStart => Some(promoted),
            RoleChange::TakeOver => (self.standby == Some(by)).then_some(promoted),
            RoleChange::StandbyInStep(standby) => {
                by_active.then_some(Self { standby: Some(standby), ..next })
            }
            RoleChange::StandbyOutOfStep => by_active.then_some(Self { standby: None, ..next }),
            RoleChange::Challenge => Some(Self { challenged: true, ..next }),
        }
    }

    pub fn active_node(&self) -> Option<Node> {
        self.active.map(|speaker| speaker.node)
    }
}
