//! The processes of a router.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Node;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ProcessName {
    Sysmgr,
    Sysdb,
    FibAgent,
    Rib,
    Bfd,
    Bgp,
    Relay,
    Ssh,
    Metrics,
    Hooks,
}

impl ProcessName {
    pub const ALL: [Self; 10] = [
        Self::Sysmgr,
        Self::Sysdb,
        Self::FibAgent,
        Self::Rib,
        Self::Bfd,
        Self::Bgp,
        Self::Relay,
        Self::Ssh,
        Self::Metrics,
        Self::Hooks,
    ];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Sysmgr => "sysmgr",
            Self::Sysdb => "sysdb",
            Self::FibAgent => "fib-agent",
            Self::Rib => "rib",
            Self::Bfd => "bfd",
            Self::Bgp => "bgp",
            Self::Relay => "relay",
            Self::Ssh => "ssh",
            Self::Metrics => "metrics",
            Self::Hooks => "hooks",
        }
    }
}

impl fmt::Display for ProcessName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl std::str::FromStr for ProcessName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = Self::ALL.into_iter().find(|name| name.as_str() == text);
        name.ok_or_else(|| {
            format!("'{text}' is not a process: use {}", Self::ALL.map(Self::as_str).join(", "))
        })
    }
}

/// One process, as its sysmgr knows it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Process {
    pub name: ProcessName,
    pub node: Node,
    /// `None` while it waits to be started again.
    pub pid: Option<u32>,
    pub restarts: u32,
    pub uptime_seconds: u64,
    /// How its last run ended, such as `signal: 9 (SIGKILL)`.
    pub last_exit: Option<String>,
}
