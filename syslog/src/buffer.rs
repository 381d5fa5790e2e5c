//! A node's latest lines, in two files: when the newer is full, it replaces the older.
//!
//! Appending takes no lock, so a process that is frozen holds up no other.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use oper::Node;
use oper::log::Entry;

const FORMAT_VERSION: u16 = 1;
const FILE_LIMIT: u64 = 512 << 10;
const NEWER: &str = "log";
const OLDER: &str = "log.old";

pub(crate) fn append(state_dir: &Path, entry: &Entry) -> io::Result<()> {
    let path = crate::file(state_dir, entry.node, NEWER);
    let mut file = File::options().create(true).append(true).mode(0o600).open(&path)?;
    // The break comes first, so that a record which a full disk has cut spoils no other.
    let record = format!("\n{}", serde_json::to_string(&(FORMAT_VERSION, entry))?);
    file.write_all(record.as_bytes())?;
    let written = file.metadata()?;
    // Of those who find it full, only the first may move it.
    if written.len() >= FILE_LIMIT
        && file.try_lock().is_ok()
        && fs::metadata(&path)?.ino() == written.ino()
    {
        fs::rename(path, crate::file(state_dir, entry.node, OLDER))?;
    }
    Ok(())
}

/// Roughly in order of time.
pub fn read(state_dir: &Path, node: Node) -> Vec<Entry> {
    let read = |name| fs::read(crate::file(state_dir, node, name)).unwrap_or_default();
    // In this order, a file that is moved meanwhile is read twice and not missed.
    let (newer, older) = (read(NEWER), read(OLDER));
    let bytes = if older.starts_with(&newer) { older } else { [older, newer].concat() };
    let records = bytes.split(|&byte| byte == b'\n').map(serde_json::from_slice::<(u16, Entry)>);
    records.flatten().filter(|it| it.0 == FORMAT_VERSION).map(|it| it.1).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn state_dir() -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join(ipc::Site::SOCKET_DIR)).unwrap();
        folder
    }

    #[test]
    fn the_latest_lines_are_kept_within_the_limit() {
        let folder = state_dir();
        let entry = |number| crate::entry(Node::Rp0, "bgp", 6, &format!("{number:1000}"));
        let entries: Vec<_> = (0..2000).map(entry).collect();
        entries.iter().for_each(|entry| append(folder.path(), entry).unwrap());
        let kept = read(folder.path(), Node::Rp0);
        assert!((450..1000).contains(&kept.len()), "{}", kept.len());
        assert!(entries.ends_with(&kept));
    }

    #[test]
    fn a_torn_record_costs_only_itself() {
        let folder = state_dir();
        fs::write(crate::file(folder.path(), Node::Rp0, NEWER), b"\n[1,{\"time\xff").unwrap();
        let entry = crate::entry(Node::Rp0, "bgp", 6, "whole");
        append(folder.path(), &entry).unwrap();
        assert_eq!(read(folder.path(), Node::Rp0), [entry]);
    }
}
