//! Living on a disk that may fill up.
//!
//! A takeover or a rollback needs a small write, so each member keeps blocks allocated beyond what
//! it uses. A commit is refused before it could eat into them.

use std::cell::Cell;
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::statvfs::fstatvfs;

const RESERVE: u64 = 2 << 20;
/// Three members may share the disk. Each writes a text to its log and then to its history, and
/// redb rounds each up to a power of two.
const COPIES: u64 = 3 * 2 * 2;

pub struct Space {
    file: File,
    /// The file's length when the reserve was last made whole.
    reserved_at: Cell<Option<u64>>,
}

impl Space {
    pub fn of(path: &Path) -> io::Result<Self> {
        Ok(Self { file: File::options().write(true).open(path)?, reserved_at: Cell::default() })
    }

    pub fn has_room(&self, bytes: usize) -> bool {
        self.free() >= COPIES * bytes as u64 + RESERVE
    }

    /// redb's file is sparse, so this fills its holes too. It does what the file system allows.
    pub fn reserve(&self) {
        let Ok(file) = self.file.metadata() else { return };
        let wanted = file.len() + RESERVE;
        // The other members must be left room for the write that we have just made.
        let is_modest = || wanted.saturating_sub(file.blocks() * 512) <= self.free() / 4;
        if self.reserved_at.get() != Some(file.len()) && is_modest() {
            let done = fallocate(&self.file, FallocateFlags::FALLOC_FL_KEEP_SIZE, 0, wanted as i64);
            self.reserved_at.set(done.ok().map(|()| file.len()));
        }
    }

    fn free(&self) -> u64 {
        fstatvfs(&self.file).map_or(u64::MAX, |it| it.blocks_available() * it.fragment_size())
    }
}
