//! What the next process needs to carry the sessions on.
//!
//! It lies among the sockets, so it goes when the router is started afresh.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::mpsc;
use std::{fs, io, thread};

use anyhow::ensure;
use bytes::Bytes;
use ipc::Site;
use oper::Node;
use oper::bfd::{Owner, Path, Timers};
use serde::{Deserialize, Serialize};

use crate::session::Standing;

const VERSION: u16 = 2;

#[derive(Default, Serialize, Deserialize)]
pub struct Record {
    /// The router's addresses belonged on the host that wrote it.
    pub is_speaking: bool,
    pub sessions: Vec<SavedSession>,
}

#[derive(Serialize, Deserialize)]
pub struct SavedSession {
    pub path: Path,
    pub owners: BTreeMap<Owner, Timers>,
    pub standing: Standing,
}

impl Record {
    pub fn encode(&self) -> anyhow::Result<Bytes> {
        Ok(ipc::encode(&(VERSION, self))?.into())
    }

    pub fn decode(bytes: &[u8]) -> anyhow::Result<Self> {
        let (version, rest) = bytes.split_at_checked(size_of_val(&VERSION)).unwrap_or_default();
        let version: u16 = ipc::decode(version)?;
        ensure!(version == VERSION, "it has version {version}");
        Ok(ipc::decode(rest)?)
    }
}

/// Writes from a thread of its own, so that no packet waits for a disk.
pub struct Keeper(mpsc::SyncSender<Bytes>);

impl Keeper {
    /// Also returns what the last process left.
    pub fn open(site: &Site, node: Node) -> io::Result<(Self, Record)> {
        let file = site.state_dir().join(Site::SOCKET_DIR).join(format!("{node}-bfd.sessions"));
        let record = match fs::read(&file) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Record::default()),
            Err(error) => Err(error.into()),
            Ok(bytes) => Record::decode(&bytes),
        };
        let record = record.unwrap_or_else(|error| {
            tracing::warn!("%L2-BFD-4-RECORD : Ignored {}: {error}", file.display());
            Record::default()
        });
        let (sender, records) = mpsc::sync_channel(1);
        thread::Builder::new().name("record".into()).spawn(move || keep(file, records))?;
        Ok((Self(sender), record))
    }

    /// Returns `false` if the disk is too far behind to take it.
    pub fn save(&self, record: Bytes) -> bool {
        self.0.try_send(record).is_ok()
    }
}

fn keep(file: PathBuf, records: mpsc::Receiver<Bytes>) {
    let (draft, mut has_failed) = (file.with_extension("sessions-draft"), false);
    for record in records {
        let outcome = fs::write(&draft, record).and_then(|()| fs::rename(&draft, &file));
        if let Err(error) = &outcome
            && !has_failed
        {
            // An old one would bring back what is no longer so.
            let _ = fs::remove_file(&file);
            tracing::error!(
                "%L2-BFD-3-RECORD : Cannot write {}: {error}. A restart would reset the sessions",
                file.display()
            );
        }
        has_failed = outcome.is_err();
    }
}
