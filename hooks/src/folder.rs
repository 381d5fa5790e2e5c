//! Which programs may run. Whoever can commit chooses only among what the administrator has put in
//! the hooks folder.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

const WRITABLE_BY_OTHERS: u32 = 0o022;

pub fn program(folder: &Path, name: &str) -> anyhow::Result<PathBuf> {
    let path = folder.join(name);
    let unusable = |path: &Path| format!("cannot use {}", path.display());
    guarded(folder.metadata()).with_context(|| unusable(folder))?;
    let link = path.symlink_metadata().with_context(|| unusable(&path))?;
    ensure!(link.is_file(), "{} is not a plain file", path.display());
    guarded(Ok(link)).with_context(|| unusable(&path))?;
    Ok(path)
}

fn guarded(metadata: std::io::Result<Metadata>) -> anyhow::Result<()> {
    let metadata = metadata?;
    let owners = [0, nix::unistd::geteuid().as_raw()];
    ensure!(owners.contains(&metadata.uid()), "it belongs to neither root nor the router's user");
    ensure!(metadata.mode() & WRITABLE_BY_OTHERS == 0, "others than its owner may write to it");
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::fs::{self, Permissions};
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn only_what_the_owner_alone_can_change_is_run() {
        let folder = tempfile::tempdir().unwrap();
        let (folder, file) = (folder.path(), &folder.path().join("hook"));
        let chmod = |path, mode| fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
        let refusal = |name| format!("{:#}", program(folder, name).unwrap_err());
        fs::write(file, "").unwrap();
        symlink(file, folder.join("link")).unwrap();
        chmod(folder, 0o755);
        chmod(file, 0o755);
        assert_eq!(program(folder, "hook").unwrap(), *file);
        assert!(refusal("absent").contains("No such file"));
        assert!(refusal("link").contains("not a plain file"));
        chmod(file, 0o775);
        assert!(refusal("hook").contains("hook: others than its owner"));
        chmod(file, 0o755);
        chmod(folder, 0o1777);
        assert!(refusal("hook").contains("others than its owner"));
    }
}
