//! Claiming the state folder for one run of the router.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use ipc::Site;
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use oper::Node;

const PRIVATE: u32 = 0o700;
/// The processes of a run that was killed need a moment to go.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);
const LOCK_INTERVAL: Duration = Duration::from_millis(20);

/// Every process inherits its lock, so the folder is in use until the last has ended.
pub struct StateFolder {
    path: PathBuf,
    lock: File,
}

impl StateFolder {
    /// Makes the folder if need be, locks it, and clears away the last run's sockets.
    pub fn claim(path: &Path) -> anyhow::Result<Self> {
        let failed = || format!("cannot use {} as the state folder", path.display());
        let folder = open(path).with_context(failed)?;
        if !lock(&folder).with_context(failed)? {
            bail!("the state folder {} is in use by another router", path.display());
        }
        prepare(path).with_context(failed)?;
        Ok(Self { path: path.canonicalize().with_context(failed)?, lock: folder })
    }

    /// Takes over from the binary that this process ran before.
    pub(crate) fn inherit(path: PathBuf, lock: File) -> io::Result<Self> {
        fcntl(&lock, FcntlArg::F_SETFD(FdFlag::empty()))?;
        Ok(Self { path, lock })
    }

    pub(crate) fn lock(&self) -> BorrowedFd<'_> {
        self.lock.as_fd()
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

fn open(path: &Path) -> io::Result<File> {
    fs::create_dir_all(path)?;
    let folder = File::open(path)?;
    fcntl(&folder, FcntlArg::F_SETFD(FdFlag::empty()))?;
    Ok(folder)
}

fn lock(folder: &File) -> io::Result<bool> {
    let deadline = Instant::now() + LOCK_PATIENCE;
    loop {
        match folder.try_lock() {
            Ok(()) => return Ok(true),
            Err(TryLockError::WouldBlock) if Instant::now() >= deadline => return Ok(false),
            Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_INTERVAL),
            Err(TryLockError::Error(error)) => return Err(error),
        }
    }
}

fn prepare(path: &Path) -> io::Result<()> {
    let sockets = path.join(Site::SOCKET_DIR);
    if !is_shared(path)? {
        fs::set_permissions(path, Permissions::from_mode(PRIVATE))?;
    }
    DirBuilder::new().recursive(true).mode(PRIVATE).create(&sockets)?;
    let files = fs::read_dir(&sockets)?.collect::<io::Result<Vec<_>>>()?;
    if let Some(file) = files.iter().find(|file| !is_ours(&file.file_name().to_string_lossy())) {
        return Err(io::Error::other(format!("{} is not Holdfast's", file.path().display())));
    }
    fs::set_permissions(&sockets, Permissions::from_mode(PRIVATE))?;
    files.iter().try_for_each(|file| fs::remove_file(file.path()))
}

/// Whether a run could have left a file of this name among the sockets.
fn is_ours(name: &str) -> bool {
    name == Site::NODE_FILE
        || name.starts_with(crate::upgrade::SOCKET)
        || Node::ALL.iter().any(|node| name.starts_with(&format!("{node}-")))
}

/// Closing a folder such as `/tmp` or `/var/lib` would break the machine.
fn is_shared(path: &Path) -> io::Result<bool> {
    let ours: Vec<_> =
        Node::ALL.map(Node::name).into_iter().chain([Site::SOCKET_DIR, Site::FILES_DIR]).collect();
    let is_foreign_folder =
        |it: fs::DirEntry| it.path().is_dir() && !ours.iter().any(|&name| it.file_name() == name);
    let is_sticky = fs::metadata(path)?.permissions().mode() & libc::S_ISVTX != 0;
    Ok(is_sticky || fs::read_dir(path)?.flatten().any(is_foreign_folder))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mode(path: &Path) -> u32 {
        fs::metadata(path).unwrap().permissions().mode() & 0o777
    }

    #[test]
    fn a_folder_is_private_and_has_one_user() {
        let parent = tempfile::tempdir().unwrap();
        let path = parent.path().join("new/state");
        let _first = StateFolder::claim(&path).unwrap();
        assert_eq!((mode(&path), mode(&path.join("run"))), (PRIVATE, PRIVATE));
        assert!(StateFolder::claim(&path).err().unwrap().to_string().contains("in use"));
    }

    #[test]
    fn what_belongs_to_others_is_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
        fs::create_dir(folder.path().join("lib")).unwrap();
        fs::create_dir(folder.path().join("run")).unwrap();
        fs::write(folder.path().join("run/sshd.pid"), "1").unwrap();
        let error = StateFolder::claim(folder.path()).err().unwrap();
        assert!(format!("{error:#}").contains("sshd.pid is not Holdfast's"));
        assert!(folder.path().join("run/sshd.pid").exists());
        assert_eq!(mode(folder.path()), 0o755);
    }
}
