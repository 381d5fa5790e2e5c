//! Telling a damaged store from one that is only out of reach, and moving it out of the way.

use std::cell::RefCell;
use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::{fs, panic};

thread_local! {
    static BEING_READ: RefCell<Option<PathBuf>> = const { RefCell::new(None) };
}

/// A full disk or a missing permission is no reason to give up a store.
pub fn is_shown_by(error: &redb::Error) -> bool {
    match error {
        redb::Error::Io(error) => {
            matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof)
        }
        redb::Error::Corrupted(_)
        | redb::Error::UpgradeRequired(_)
        | redb::Error::TableDoesNotExist(_)
        | redb::Error::TableTypeMismatch { .. } => true,
        _ => false,
    }
}

pub fn set_aside(path: &Path, cause: &dyn Display) -> io::Result<()> {
    let aside = path.with_extension("damaged");
    tracing::error!(
        "%SYSDB-STORE-3-DAMAGED : The store is damaged ({cause}); moving it to {}",
        aside.display()
    );
    fs::rename(path, aside)
}

/// Some damage makes redb panic, and a release build cannot catch that. So a panic in `read` sets
/// the file aside on its way out, and the next start does not meet it again.
pub fn guard<T>(path: &Path, read: impl FnOnce() -> T) -> T {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            previous(panic);
            if let Some(path) = BEING_READ.take() {
                let _ = set_aside(&path, &"reading it caused a panic");
            }
        }));
    });
    BEING_READ.set(Some(path.to_owned()));
    let outcome = read();
    BEING_READ.set(None);
    outcome
}
