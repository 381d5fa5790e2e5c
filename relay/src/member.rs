//! One node's share of a cluster: the folder that is copied to its host.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use ipc::Site;
use oper::Node;
use serde::{Deserialize, Serialize};

use crate::cluster::{Cluster, name_of};
use crate::keys::{Authority, Keys};
use crate::tls;

const CLUSTER_FILE: &str = "cluster.toml";
/// The longest cluster file, certificate or key, in bytes.
const FILE_LIMIT: u64 = 64 << 10;

#[derive(Clone, Serialize, Deserialize)]
pub struct Member {
    pub(crate) node: Node,
    pub(crate) cluster: Cluster,
    pub(crate) keys: Keys,
}

/// Makes new keys, and a folder in `parent` for each host. Returns their cluster files.
pub fn create_folders(parent: &Path, cluster: Cluster) -> anyhow::Result<Vec<PathBuf>> {
    let folders = Node::ALL.map(|node| (node, parent.join(name_of(node))));
    for (_, folder) in &folders {
        ensure!(!folder.exists(), "{} exists; keys are never overwritten", folder.display());
    }
    let authority = Authority::new()?;
    let create = |(node, folder): (Node, PathBuf)| {
        let member = Member { node, cluster, keys: authority.issue(node)? };
        member.write(&folder).with_context(|| format!("cannot write {}", folder.display()))?;
        Ok(folder.join(CLUSTER_FILE))
    };
    folders.into_iter().map(create).collect()
}

impl Member {
    /// Reads a cluster file and the keys beside it, and checks that they are `node`'s.
    pub fn load(file: &Path, node: Node) -> anyhow::Result<Self> {
        let cluster = Cluster::parse(&read(file)?)
            .with_context(|| format!("{} is not a valid cluster file", file.display()))?;
        let [authority, certificate, private_key] =
            key_files(node).map(|name| read(&file.with_file_name(name)));
        let keys =
            Keys { authority: authority?, certificate: certificate?, private_key: private_key? };
        tls::check(&keys, node).with_context(|| {
            format!("the keys beside {} are not valid for {}", file.display(), name_of(node))
        })?;
        Ok(Self { node, cluster, keys })
    }

    fn write(&self, folder: &Path) -> anyhow::Result<()> {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        write_private(&folder.join(CLUSTER_FILE), &self.cluster.to_text()?)?;
        let Keys { authority, certificate, private_key } = &self.keys;
        let files = key_files(self.node).into_iter().zip([authority, certificate, private_key]);
        for (name, text) in files {
            write_private(&folder.join(name), text)?;
        }
        Ok(())
    }

    /// Makes the state folder that of this node alone. The relay gets a copy of what was checked,
    /// so that its restart does not depend on what has become of the files.
    pub fn install(&self, state_dir: &Path) -> anyhow::Result<()> {
        drop(self.listen()?);
        write_private(&installed_file(state_dir, self.node), &toml::to_string(self)?)?;
        Ok(fs::write(state_dir.join(Site::SOCKET_DIR).join(Site::NODE_FILE), self.node.name())?)
    }

    pub(crate) fn installed(state_dir: &Path, node: Node) -> anyhow::Result<Self> {
        let file = installed_file(state_dir, node);
        // The parser's complaint would quote the key.
        toml::from_str(&read(&file)?).ok().with_context(|| format!("{} is damaged", file.display()))
    }

    pub(crate) fn listen(&self) -> anyhow::Result<TcpListener> {
        let (name, address) = (name_of(self.node), self.address());
        TcpListener::bind(address)
            .with_context(|| format!("cannot listen on {address}, the cluster address of {name}"))
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.cluster.address(self.node)
    }

    pub(crate) fn others(&self) -> impl Iterator<Item = Node> {
        Node::ALL.into_iter().filter(|&node| node != self.node)
    }
}

fn key_files(node: Node) -> [String; 3] {
    let name = name_of(node);
    ["ca.crt".to_owned(), format!("{name}.crt"), format!("{name}.key")]
}

fn installed_file(state_dir: &Path, node: Node) -> PathBuf {
    state_dir.join(Site::SOCKET_DIR).join(format!("{node}-relay.member"))
}

fn read(path: &Path) -> anyhow::Result<String> {
    let text = File::open(path).and_then(|file| io::read_to_string(file.take(FILE_LIMIT + 1)));
    let text = text.with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(text.len() as u64 <= FILE_LIMIT, "{} is over {FILE_LIMIT} bytes", path.display());
    Ok(text)
}

fn write_private(path: &Path, text: &str) -> io::Result<()> {
    File::options().write(true).create_new(true).mode(0o600).open(path)?.write_all(text.as_bytes())
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    fn create(parent: &Path) -> anyhow::Result<Vec<PathBuf>> {
        let address = |host| SocketAddr::from(([192, 0, 2, host], 7179));
        create_folders(parent, Cluster::new(address(1), address(2), address(3))?)
    }

    #[test]
    fn each_folder_is_private_and_serves_one_node() {
        let parent = tempfile::tempdir().unwrap();
        for (file, owner) in create(parent.path()).unwrap().iter().zip(Node::ALL) {
            for node in Node::ALL {
                assert_eq!(Member::load(file, node).is_ok(), node == owner);
            }
            let files = fs::read_dir(file.parent().unwrap()).unwrap();
            let modes = files.map(|it| it.unwrap().metadata().unwrap().permissions().mode());
            assert_eq!(modes.map(|mode| mode & 0o777).collect::<Vec<_>>(), [0o600; 4]);
        }
        assert!(create(parent.path()).unwrap_err().to_string().contains("never overwritten"));
    }

    #[test]
    fn files_that_do_not_belong_together_are_refused() {
        for mix_up in [
            &[("b/rp0/ca.crt", "ca.crt")][..],
            &[("b/rp0/rp0.key", "rp0.key")],
            &[("a/rp1/rp1.key", "rp0.key"), ("a/rp1/rp1.crt", "rp0.crt")],
            &[("a/rp0/cluster.toml", "rp0.crt")],
        ] {
            let parent = tempfile::tempdir().unwrap();
            let [files, _] = ["a", "b"].map(|name| create(&parent.path().join(name)).unwrap());
            for (source, name) in mix_up {
                fs::copy(parent.path().join(source), files[0].with_file_name(name)).unwrap();
            }
            let error = Member::load(&files[0], Node::Rp0).err().unwrap();
            assert!(error.to_string().contains("not valid for rp0"), "{error}");
        }
    }
}
