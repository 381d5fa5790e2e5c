//! Who is at the shell, and what they may do.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use ipc::sysdb::CommitInfo;
use nix::errno::Errno;
use nix::fcntl::{OFlag, OpenHow, ResolveFlag, openat2};
use nix::unistd::{Uid, User};

/// The default is the Unix user, with every right.
#[derive(Clone, Debug, Default)]
pub struct Login {
    pub user: Option<String>,
    /// Where the user comes from, such as `vty0`.
    pub line: Option<String>,
    pub read_only: bool,
    /// File commands stay inside this folder.
    pub files_in: Option<PathBuf>,
}

impl Login {
    /// For a commit that is made now.
    pub(crate) fn stamp(&self, client: &str) -> CommitInfo {
        let info = CommitInfo::now(&self.user(), client);
        CommitInfo { line: self.line.clone().unwrap_or(info.line), ..info }
    }

    /// Reads no more than it takes to see that a configuration is too large.
    pub(crate) fn read_file(&self, name: &str) -> io::Result<Vec<u8>> {
        let Some(folder) = &self.files_in else { return config::read_file(Path::new(name)) };
        let mut bytes = Vec::new();
        open_inside(folder, name)?.take(config::MAX_SIZE as u64 + 1).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// The path at which to make the file. It holds for as long as the folder is kept open.
    pub(crate) fn place_for(&self, name: &str) -> io::Result<(File, PathBuf)> {
        let (above, last) = name.split_at(name.rfind('/').map_or(0, |slash| slash + 1));
        let above = format!("{above}.");
        let folder = match &self.files_in {
            Some(folder) => open_inside(folder, &above)?,
            None => File::open(above)?,
        };
        let path = format!("/proc/self/fd/{}/{last}", folder.as_raw_fd());
        Ok((folder, path.into()))
    }

    fn user(&self) -> String {
        self.user.clone().unwrap_or_else(|| {
            let uid = Uid::current();
            User::from_uid(uid).ok().flatten().map_or_else(|| uid.to_string(), |user| user.name)
        })
    }
}

/// The kernel does the checking, so no rename can race with it.
fn open_inside(folder: &Path, name: &str) -> io::Result<File> {
    let how = OpenHow::new()
        .flags(OFlag::O_RDONLY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK)
        .resolve(ResolveFlag::RESOLVE_BENEATH);
    match openat2(File::open(folder)?, name, how) {
        Err(Errno::EXDEV) => Err(io::Error::other("it is outside the router's folder")),
        opened => Ok(opened?.into()),
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn files_stay_inside_their_folder() {
        let parent = tempfile::tempdir().unwrap();
        let (folder, outside) = (parent.path().join("files"), parent.path().join("outside"));
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join("inside"), "yes").unwrap();
        fs::write(&outside, "no").unwrap();
        std::os::unix::fs::symlink("../outside", folder.join("link")).unwrap();
        let login = Login { files_in: Some(folder), ..Login::default() };
        assert_eq!(login.read_file("inside").unwrap(), b"yes");
        for name in ["../outside", "link", outside.to_str().unwrap()] {
            assert!(login.read_file(name).unwrap_err().to_string().contains("outside the"));
        }
        let (_folder, place) = login.place_for("inside").unwrap();
        assert_eq!(fs::read(place).unwrap(), b"yes");
        for name in ["../new", "link/new", outside.to_str().unwrap()] {
            assert!(login.place_for(name).unwrap_err().to_string().contains("outside the"));
        }
    }
}
