//! The store's file: what is written comes back, and what is done when it cannot.

use ipc::sysdb::{Commit, Order};

use super::*;
use crate::image::{Ballot, Entry};

fn entries(indexes: std::ops::Range<u64>, term: u64) -> Vec<Entry> {
    indexes.map(|index| Entry { index, term, command: vec![index as u8; 900].into() }).collect()
}

fn state_after(commits: u64) -> State {
    let mut state = State { index: commits, term: 1, ..State::default() };
    for base in 0..commits {
        let text = format!("hostname r{base}\n");
        state.obey(base, Order::Commit(Commit { base, text, info: Default::default() })).unwrap();
    }
    state
}

fn image_after(commits: u64) -> Image {
    let ballot = Ballot { term: 2, vote: 1, committed: commits };
    Image { ballot, base: state_after(commits), entries: entries(commits + 1..commits + 9, 1) }
}

fn open(folder: &Path) -> (Disk, Option<Image>) {
    Disk::open(folder, Node::Rp0).unwrap()
}

#[test]
fn what_was_written_is_read_back() {
    let folder = tempfile::tempdir().unwrap();
    let (first, later, overwrite) = (image_after(30), image_after(120), entries(124..126, 2));
    let overwrite = Write { ballot: later.ballot, base: None, entries: &overwrite };
    let mut expected = None;
    for write in [first.as_write(), later.as_write(), overwrite] {
        let (disk, image) = open(folder.path());
        assert_eq!(image, expected);
        disk.write(&write).unwrap();
        expected.get_or_insert_default().apply(&write);
    }
    assert_eq!(open(folder.path()).1, expected);
}

#[test]
fn another_version_is_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("rp0")).unwrap();
    fs::write(folder.path().join("rp0/sysdb-v2.redb"), "future").unwrap();
    let error = Disk::open(folder.path(), Node::Rp0).err().unwrap().to_string();
    assert!(error.contains("format version 2"), "{error}");
    assert_eq!(fs::read_dir(folder.path().join("rp0")).unwrap().count(), 1);
}

#[test]
fn a_store_in_use_is_not_taken_for_damaged() {
    let folder = tempfile::tempdir().unwrap();
    let (disk, _) = open(folder.path());
    assert!(Disk::open(folder.path(), Node::Rp0).is_err());
    assert!(disk.path.exists());
}

#[test]
fn damage_never_gives_a_wrong_image_or_stops_a_second_start() {
    let folder = tempfile::tempdir().unwrap();
    let image = image_after(30);
    let path = {
        let (disk, _) = open(folder.path());
        disk.write(&image.as_write()).unwrap();
        disk.path
    };
    let sound = fs::read(&path).unwrap();
    let used: Vec<_> = (0..sound.len()).filter(|&at| sound[at] != 0).collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut noticed = 0;
    for round in 0..24 {
        let mut bytes = sound.clone();
        match round % 4 {
            0 => bytes.truncate(random.usize(1..sound.len())),
            1 => bytes[random.usize(..320)] ^= 0xff,
            _ => bytes[used[random.usize(..used.len())]] ^= 0xff,
        }
        fs::write(&path, bytes).unwrap();
        let start = || open(folder.path()).1;
        match std::panic::catch_unwind(start).unwrap_or_else(|_| start()) {
            Some(read) => assert_eq!(read, image),
            None => noticed += 1,
        }
    }
    assert!(noticed > 0 && path.with_extension("damaged").exists());
}
