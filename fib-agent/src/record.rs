//! What we have done to interfaces, kept in the state folder so that it can be undone.
//!
//! A change is recorded before it is made. The record need not survive a power cut, since what it
//! describes does not.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use ipc::fib::LinkIndex;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

const FILE: &str = "fib-agent.json";
const VERSION: u32 = 1;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Record {
    version: u32,
    /// The boot and the network namespace. Anywhere else the record means nothing.
    place: String,
    pub addresses: Vec<ManagedAddress>,
    /// The links that we have moved into VRFs.
    #[serde(default)]
    pub in_vrfs: BTreeSet<LinkIndex>,
    /// The values that we found in the sysctls that we changed.
    pub sysctls: BTreeMap<PathBuf, String>,
}

/// A configured address.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ManagedAddress {
    /// The name in the configuration.
    pub interface: String,
    pub index: LinkIndex,
    pub address: IpNet,
    /// It was there before we wanted it.
    pub adopted: bool,
}

impl ManagedAddress {
    pub fn key(&self) -> (LinkIndex, IpNet) {
        (self.index, self.address)
    }
}

impl Record {
    pub fn load(state_dir: &Path) -> io::Result<Self> {
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id")?;
        let place = format!("{} {}", boot.trim(), fs::metadata("/proc/thread-self/ns/net")?.ino());
        let (addresses, in_vrfs, sysctls) = Default::default();
        let empty = Self { version: VERSION, place, addresses, in_vrfs, sysctls };
        let path = state_dir.join(FILE);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(empty),
            bytes => bytes?,
        };
        let problem = match serde_json::from_slice::<Self>(&bytes) {
            Ok(record) if record.version != VERSION => format!("it has version {}", record.version),
            Ok(record) => return Ok(if record.place == empty.place { record } else { empty }),
            Err(error) => error.to_string(),
        };
        tracing::warn!(
            "%ROUTING-FIB-4-RECORD : Ignored {}: {problem}. Addresses and sysctls that were set \
             earlier will stay at shutdown",
            path.display()
        );
        Ok(empty)
    }

    pub fn save(&self, state_dir: &Path) -> io::Result<()> {
        let draft = state_dir.join(FILE).with_extension("new");
        fs::write(&draft, serde_json::to_vec_pretty(self)?)?;
        fs::rename(draft, state_dir.join(FILE))
    }

    pub fn delete(state_dir: &Path) -> io::Result<()> {
        unless_absent(fs::remove_file(state_dir.join(FILE)))
    }
}

pub fn unless_absent(result: io::Result<()>) -> io::Result<()> {
    result
        .or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
