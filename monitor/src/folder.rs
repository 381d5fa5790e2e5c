//! The files of dumps. One grows under a hidden name, and gets its own only when it is whole.

use std::fs::{self, DirBuilder, File};
use std::io::{self, BufReader, ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bgp_wire::mrt;
use config::FilePattern;
use nix::libc::{ENOSPC, O_DIRECTORY, O_NOFOLLOW};
use nix::sys::statvfs::fstatvfs;

/// Dumps leave this much of their disk free, or a tenth of a small one: the store may share it.
const SPARE_BYTES: u64 = 256 << 20;
/// A process cannot end while it waits for the disk, and a takeover waits for its end. So no
/// sync has more than this to write.
const SYNC_BYTES: u64 = 2 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Table,
    Updates,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Table => "table",
            Self::Updates => "updates",
        }
    }

    /// How the name of an unfinished file ends.
    fn mark(self) -> String {
        format!(".{}-part", self.name())
    }
}

/// It is held open, so that no rename can lead elsewhere.
pub(crate) struct Folder(File);

/// An unfinished file. It is locked for as long as its writer lives.
pub(crate) struct Part {
    folder: Folder,
    name: String,
    kind: Kind,
    file: File,
    len: u64,
}

impl Folder {
    /// Makes the pattern's folders inside `files`, and follows no symbolic link there.
    pub fn open(files: &Path, pattern: &FilePattern) -> io::Result<Self> {
        DirBuilder::new().recursive(true).mode(0o700).create(files)?;
        pattern.folders().try_fold(Self(File::open(files)?), |above, name| {
            let path = above.path(name);
            match fs::create_dir(&path) {
                Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
                _ => File::options().read(true).custom_flags(O_DIRECTORY | O_NOFOLLOW).open(path),
            }
            .map(Self)
        })
    }

    fn path(&self, name: &str) -> PathBuf {
        format!("/proc/self/fd/{}/{name}", self.0.as_raw_fd()).into()
    }

    fn part_path(&self, name: &str, kind: Kind) -> PathBuf {
        self.path(&format!(".{name}{}", kind.mark()))
    }

    /// Of the regular files.
    fn names(&self) -> io::Result<Vec<String>> {
        let entries = fs::read_dir(self.path(""))?.filter_map(Result::ok);
        let files = entries.filter(|entry| entry.file_type().is_ok_and(|it| it.is_file()));
        Ok(files.filter_map(|entry| entry.file_name().into_string().ok()).collect())
    }

    pub fn begin(self, name: &str, kind: Kind) -> io::Result<Part> {
        let file = File::create_new(self.part_path(name, kind))?;
        file.lock()?;
        Ok(Part { folder: self, name: name.to_owned(), kind, file, len: 0 })
    }

    /// Deals with what an earlier speaker left unfinished: a table goes, and updates are kept.
    pub fn clear_up(&self, kind: Kind) -> io::Result<()> {
        let (names, mark) = (self.names()?, kind.mark());
        for name in names.iter().filter_map(|it| it.strip_prefix('.')?.strip_suffix(&mark)) {
            match self.adopt(name, kind) {
                // The earlier speaker has lived to finish it.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn adopt(&self, name: &str, kind: Kind) -> io::Result<()> {
        let path = self.part_path(name, kind);
        let file = File::options().read(true).write(true).custom_flags(O_NOFOLLOW).open(&path)?;
        file.lock()?;
        path.symlink_metadata()?;
        if kind == Kind::Table {
            return fs::remove_file(path);
        }
        let (folder, len) = (Self(self.0.try_clone()?), whole_records_len(&file)?);
        Part { folder, name: name.to_owned(), kind, file, len }.publish().map(drop)
    }

    /// Deletes all but the newest of the pattern's files.
    pub fn prune(&self, pattern: &FilePattern, keep: usize) -> io::Result<()> {
        let mut names = self.names()?;
        names.retain(|name| pattern.matches(name));
        names.sort_by_cached_key(|name| {
            (self.path(name).metadata().and_then(|it| it.modified()).ok(), name.clone())
        });
        names.iter().rev().skip(keep).try_for_each(|name| fs::remove_file(self.path(name)))
    }
}

impl Part {
    /// After a failure, none of `records` counts.
    pub fn append(&mut self, records: &[u8]) -> io::Result<()> {
        if let Err(error) = self.write(records) {
            return self.file.set_len(self.len).and(Err(error));
        }
        self.len += records.len() as u64;
        Ok(())
    }

    fn write(&self, records: &[u8]) -> io::Result<()> {
        let (disk, added) = (fstatvfs(&self.file)?, records.len() as u64);
        let spare = SPARE_BYTES.min(disk.blocks() * disk.fragment_size() / 10);
        // A file system with no set size reports no blocks.
        if disk.blocks() > 0 && disk.blocks_available() * disk.fragment_size() < added + spare {
            return Err(io::Error::from_raw_os_error(ENOSPC));
        }
        self.file.write_all_at(records, self.len)?;
        if self.len % SYNC_BYTES + added >= SYNC_BYTES {
            self.file.sync_data()?;
        }
        Ok(())
    }

    /// Returns the name. A table replaces its namesake, while updates get a number after theirs.
    pub fn publish(self) -> io::Result<(Folder, String)> {
        let Self { folder, name, kind, file, len } = self;
        file.set_len(len)?;
        file.sync_all()?;
        let numbered = (1u64..).map(|number| format!("{name}.{number}"));
        let is_free = |it: &String| kind == Kind::Table || !folder.path(it).exists();
        let free = [name.clone()].into_iter().chain(numbered).find(is_free).unwrap_or_default();
        fs::rename(folder.part_path(&name, kind), folder.path(&free))?;
        Ok((folder, free))
    }

    pub fn discard(self) {
        // If it stays, the next dump clears it up.
        let _ = fs::remove_file(self.folder.part_path(&self.name, self.kind));
    }
}

fn whole_records_len(file: &File) -> io::Result<u64> {
    let (total, mut reader) = (file.metadata()?.len(), BufReader::new(file));
    let (mut len, mut header) = (0, [0; mrt::HEADER_LEN]);
    while len + mrt::HEADER_LEN as u64 <= total {
        reader.read_exact(&mut header)?;
        let record_len = mrt::record_len(header);
        if len + record_len > total {
            break;
        }
        reader.seek_relative(record_len as i64 - mrt::HEADER_LEN as i64)?;
        len += record_len;
    }
    Ok(len)
}
