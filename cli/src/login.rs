//! Who is at the shell, and what they may do.

use std::path::PathBuf;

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
    pub(crate) fn user(&self) -> String {
        self.user.clone().unwrap_or_else(|| {
            let uid = Uid::current();
            User::from_uid(uid).ok().flatten().map_or_else(|| uid.to_string(), |user| user.name)
        })
    }
}
