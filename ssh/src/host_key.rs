//! The key by which clients know this router.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, ensure};
use nix::unistd::Uid;
use russh::keys::PrivateKey;
use russh::keys::ssh_key::LineEnding;
use russh::keys::ssh_key::private::Ed25519Keypair;

const FILE_NAME: &str = "ssh-host-key";

/// Makes a key only if there is none: a new one would alarm every client.
pub fn load_or_make(state_dir: &Path) -> anyhow::Result<PrivateKey> {
    let path = state_dir.join(FILE_NAME);
    match File::open(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => make(&path),
        opened => opened.map_err(Into::into).and_then(read),
    }
    .with_context(|| format!("cannot use {} as the SSH host key", path.display()))
}

fn read(mut file: File) -> anyhow::Result<PrivateKey> {
    let metadata = file.metadata()?;
    let is_private = metadata.uid() == Uid::effective().as_raw() && metadata.mode() & 0o077 == 0;
    ensure!(is_private, "it must belong to the router's user, with mode 0600");
    let mut text = Vec::new();
    file.read_to_end(&mut text)?;
    let key = PrivateKey::from_openssh(text)?;
    ensure!(!key.is_encrypted(), "it has a passphrase");
    Ok(key)
}

fn make(path: &Path) -> anyhow::Result<PrivateKey> {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).map_err(|error| io::Error::other(error.to_string()))?;
    let key = PrivateKey::from(Ed25519Keypair::from_seed(&seed));
    let draft = path.with_extension("draft");
    let _ = fs::remove_file(&draft);
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
    file.write_all(key.to_openssh(LineEnding::LF)?.as_bytes())?;
    file.sync_all()?;
    fs::rename(draft, path)?;
    Ok(key)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn the_key_is_kept_and_never_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(FILE_NAME);
        let load = || load_or_make(folder.path()).map_err(|error| format!("{error:#}"));
        assert_eq!(load().unwrap().public_key(), load().unwrap().public_key());

        fs::write(&path, "damaged").unwrap();
        assert!(load().unwrap_err().contains(FILE_NAME));
        fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
        assert!(load().unwrap_err().contains("0600"));
        assert_eq!(fs::read(&path).unwrap(), b"damaged");
    }
}
