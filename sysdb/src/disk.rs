//! A member's [`Image`] in a redb file.
//!
//! The format's version is in the file's name, where damage to the file cannot disguise it. Each
//! commit has a row of its own, so that compaction writes only the new ones.

mod damage;
mod space;
#[cfg(test)]
mod tests;

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use oper::Node;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction};
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::space::Space;
use crate::image::{Image, Write};
use crate::state::State;

/// Rises with any change to the tables or to a type that is stored in them.
pub const FORMAT_VERSION: u32 = 1;

type Table = TableDefinition<'static, u64, &'static [u8]>;
/// One row, at 0.
const BALLOT: Table = Table::new("ballot");
/// One row, at 0: the base, without its history.
const BASE: Table = Table::new("base");
/// The base's history, by commit.
const COMMITS: Table = Table::new("commits");
/// By index.
const LOG: Table = Table::new("log");

/// The image is read once, so a cache would only take memory.
const CACHE_BYTES: usize = 1 << 20;

/// Fails if `node` has a store that another version of Holdfast wrote.
pub fn check_format(state_dir: &Path, node: Node) -> anyhow::Result<()> {
    for file in fs::read_dir(state_dir.join(node.name())).into_iter().flatten().flatten() {
        let name = file.file_name().to_string_lossy().into_owned();
        let version = name.strip_prefix("sysdb-v").and_then(|rest| rest.strip_suffix(".redb"));
        if let Some(version) = version.filter(|&it| it != FORMAT_VERSION.to_string()) {
            bail!(
                "{} is a store of format version {version}, and this binary reads only version \
                 {FORMAT_VERSION}",
                file.path().display()
            );
        }
    }
    Ok(())
}

/// Whether `node` has a store, if only an empty one.
pub fn exists(state_dir: &Path, node: Node) -> bool {
    state_dir.join(node.name()).join(file_name()).exists()
}

fn file_name() -> String {
    format!("sysdb-v{FORMAT_VERSION}.redb")
}

pub struct Disk {
    database: Database,
    path: PathBuf,
    pub space: Space,
}

impl Disk {
    /// There is no image if the store is new, or was damaged and has been set aside.
    pub fn open(state_dir: &Path, node: Node) -> anyhow::Result<(Self, Option<Image>)> {
        check_format(state_dir, node)?;
        let folder = state_dir.join(node.name());
        let path = folder.join(file_name());
        let open = || {
            DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
            let (database, image) = match damage::guard(&path, || load(&path)) {
                Err(error) if damage::is_shown_by(&error) => {
                    damage::set_aside(&path, &error)?;
                    load(&path)?
                }
                other => other?,
            };
            if image.is_none() {
                // A new file is durable only with the names that lead to it.
                File::open(&folder)?.sync_all()?;
                File::open(state_dir)?.sync_all()?;
            }
            let space = Space::of(&path)?;
            space.reserve();
            anyhow::Ok((Self { database, path: path.clone(), space }, image))
        };
        open().with_context(|| format!("cannot open {}", path.display()))
    }

    /// Makes the next start rebuild the member.
    pub fn discard(&self, cause: &anyhow::Error) -> std::io::Result<()> {
        damage::set_aside(&self.path, cause)
    }

    pub fn write(&self, write: &Write) -> anyhow::Result<()> {
        let commit = || {
            let mut transaction = self.database.begin_write()?;
            // Otherwise redb takes damage to the last write for a crash, and silently undoes it.
            transaction.set_two_phase_commit(true);
            fill(&transaction, write)?;
            transaction.commit()?;
            self.space.reserve();
            anyhow::Ok(())
        };
        commit().with_context(|| format!("cannot write to {}", self.path.display()))
    }
}

fn fill(transaction: &WriteTransaction, write: &Write) -> anyhow::Result<()> {
    put(&mut transaction.open_table(BALLOT)?, 0, &write.ballot)?;
    let mut log = transaction.open_table(LOG)?;
    if let Some(base) = write.base {
        let head = State { history: Default::default(), ..base.clone() };
        put(&mut transaction.open_table(BASE)?, 0, &head)?;
        let mut commits = transaction.open_table(COMMITS)?;
        let oldest = base.history.front().map_or(0, |kept| kept.record.id);
        commits.retain_in(..oldest, |_, _| false)?;
        let newest = commits.last()?.map_or(0, |(id, _)| id.value());
        for kept in base.history.iter().filter(|kept| kept.record.id > newest) {
            put(&mut commits, kept.record.id, kept)?;
        }
        log.retain(|_, _| false)?;
    }
    if let Some(first) = write.entries.first() {
        log.retain_in(first.index.., |_, _| false)?;
    }
    write.entries.iter().try_for_each(|entry| put(&mut log, entry.index, entry))
}

fn put(
    table: &mut redb::Table<u64, &'static [u8]>,
    key: u64,
    value: &impl Serialize,
) -> anyhow::Result<()> {
    table.insert(key, ipc::encode(value)?.as_slice())?;
    Ok(())
}

fn load(path: &Path) -> Result<(Database, Option<Image>), redb::Error> {
    let mut database = Database::builder().set_cache_size(CACHE_BYTES).create(path)?;
    // Reading alone verifies no checksum. What this can repair is only redb's own bookkeeping.
    database.check_integrity()?;
    let image = read_image(&database.begin_read()?)?;
    Ok((database, image))
}

fn read_image(transaction: &redb::ReadTransaction) -> Result<Option<Image>, redb::Error> {
    if transaction.list_tables()?.next().is_none() {
        return Ok(None);
    }
    let incomplete = || redb::Error::Corrupted("rows are missing".into());
    let ballot = rows(transaction, BALLOT)?.pop().ok_or_else(incomplete)?;
    let head = rows(transaction, BASE)?.pop().ok_or_else(incomplete)?;
    let base = State { history: rows(transaction, COMMITS)?.into(), ..head };
    let image = Image { ballot, base, entries: rows(transaction, LOG)? };
    image.is_consistent().then_some(Some(image)).ok_or_else(incomplete)
}

fn rows<T: DeserializeOwned>(
    transaction: &redb::ReadTransaction,
    table: Table,
) -> Result<Vec<T>, redb::Error> {
    let decode = |bytes: &[u8]| {
        ipc::decode(bytes).map_err(|error| redb::Error::Corrupted(error.to_string()))
    };
    transaction.open_table(table)?.iter()?.map(|row| decode(row?.1.value())).collect()
}
