//! `dump bgp table`. The shell writes the file, with its user's rights, from slices that it asks
//! the speaker for.

use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use config::syntax::Phrase;
use ipc::speaker::{Query, Reply};
use tempfile::NamedTempFile;

use crate::error::{Error, Result};
use crate::login::Login;
use crate::router::Router;
use crate::show::unexpected_reply;

pub const TABLE: &str = "dump [ip] bgp table <file:text>";

pub fn table(router: &mut Router, login: &Login, phrase: &Phrase, out: &mut dyn Write) -> Result {
    let name = phrase.text("file").unwrap_or_default();
    let unwritable = |error: io::Error| Error::failed(format!("cannot write {name}: {error}"));
    let (_folder, path) = login.place_for(name).map_err(unwritable)?;
    let mut file = begin(&path).map_err(unwritable)?;
    let (mut cursor, mut paths) = (None, 0);
    loop {
        let Reply::Dump(slice) = router.ask_speaker(Query::Dump(cursor))? else {
            return Err(unexpected_reply());
        };
        file.as_file_mut().write_all(&slice.bytes).map_err(unwritable)?;
        (cursor, paths) = (slice.next, paths + slice.paths);
        if cursor.is_none() {
            break;
        }
    }
    file.as_file().sync_all().map_err(unwritable)?;
    file.persist(&path).map_err(|failure| unwritable(failure.error))?;
    Ok(writeln!(out, "Dumped {paths} paths to {name}")?)
}

fn begin(path: &Path) -> io::Result<NamedTempFile> {
    // The rename would replace a device, or a link such as /dev/stdout.
    if path.symlink_metadata().is_ok_and(|it| !it.is_file()) {
        return Err(io::Error::other("it is not a regular file"));
    }
    let folder = path.parent().unwrap_or(path);
    tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder)
}
