//! A whole [`Replica`] as bytes, from which a new standby starts.

mod fork;

use std::io::{self, BufWriter, Read, Write};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use anyhow::{Context, ensure};
use bytes::Bytes;

use self::fork::Child;
use crate::Replica;

/// Rises with any change to what a released binary writes here.
pub const FORMAT_VERSION: u32 = 3;
const MAGIC: [u8; 4] = *b"HFSS";
const PIECE_LEN: usize = 1 << 20;
/// A child that writes nothing for so long is given up.
const PATIENCE: Duration = Duration::from_secs(60);

/// Encodes `replica` as it is now, in a child process, while the sessions go on. The pieces of a
/// whole snapshot end with an empty one; dropping the receiver stops the work.
pub(crate) fn take(replica: &Replica) -> io::Result<Receiver<Bytes>> {
    let child = Child::start(|out| write(replica, out).is_ok())?;
    child.output.set_read_timeout(Some(PATIENCE))?;
    let (sender, receiver) = mpsc::sync_channel(8);
    std::thread::Builder::new().name("snapshot".into()).spawn(move || relay(child, &sender))?;
    Ok(receiver)
}

fn relay(mut child: Child, pieces: &SyncSender<Bytes>) -> anyhow::Result<()> {
    loop {
        let mut piece = Vec::with_capacity(PIECE_LEN);
        let is_last = (&child.output).take(PIECE_LEN as u64).read_to_end(&mut piece)? == 0;
        ensure!(!is_last || child.wait(), "the snapshot is cut short");
        pieces.send(piece.into())?;
        if is_last {
            return Ok(());
        }
    }
}

pub(crate) fn write(replica: &Replica, out: impl Write) -> anyhow::Result<()> {
    let mut out = BufWriter::with_capacity(PIECE_LEN, out);
    ipc::encode_into(&(MAGIC, FORMAT_VERSION, replica), &mut out)?;
    Ok(out.flush()?)
}

pub fn load(bytes: &[u8]) -> anyhow::Result<Replica> {
    let rest = bytes.strip_prefix(&MAGIC).context("not a snapshot")?;
    let (version, rest) = rest.split_first_chunk().context("the snapshot is cut short")?;
    let version = u32::from_le_bytes(*version);
    ensure!(
        version == FORMAT_VERSION,
        "snapshot format {version}; this binary reads {FORMAT_VERSION}"
    );
    let mut replica: Replica = ipc::decode(rest).context("the snapshot is damaged")?;
    replica.engine.reindex();
    Ok(replica)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_snapshot_loads_only_whole_and_in_its_own_format() {
        let replica = Replica::new(7);
        let mut bytes: Vec<u8> = take(&replica).unwrap().iter().flatten().collect();
        assert_eq!(load(&bytes).unwrap().checksum(), replica.checksum());
        assert!((0..bytes.len()).all(|len| load(&bytes[..len]).is_err()));

        bytes[MAGIC.len()] += 1;
        assert_eq!(
            load(&bytes).err().unwrap().to_string(),
            format!("snapshot format {}; this binary reads {FORMAT_VERSION}", FORMAT_VERSION + 1)
        );
    }
}
