//! A whole [`Replica`] as bytes, from which a new standby starts.

use std::io::{self, BufWriter, Write};
use std::sync::mpsc::{self, Receiver, SyncSender};

use anyhow::{Context, ensure};
use bytes::Bytes;

use crate::Replica;

/// Rises with any change to what a released binary writes here.
pub const FORMAT_VERSION: u32 = 1;
const MAGIC: [u8; 4] = *b"HFSS";
const PIECE_LEN: usize = 1 << 20;

/// Encodes a copy of `replica` on another thread, so that sessions wait only for the copying.
/// The pieces end with an empty one; dropping the receiver stops the work.
pub(crate) fn take(replica: &Replica) -> io::Result<Receiver<Bytes>> {
    let replica = replica.clone();
    let (sender, receiver) = mpsc::sync_channel(8);
    std::thread::Builder::new().name("snapshot".into()).spawn(move || {
        if write(&replica, Pieces(&sender)).is_ok() {
            let _ = sender.send(Bytes::new());
        }
    })?;
    Ok(receiver)
}

fn write(replica: &Replica, out: impl Write) -> anyhow::Result<()> {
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

struct Pieces<'a>(&'a SyncSender<Bytes>);

impl Write for Pieces<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(PIECE_LEN)];
        if !piece.is_empty() {
            self.0.send(Bytes::copy_from_slice(piece)).map_err(|_| io::ErrorKind::BrokenPipe)?;
        }
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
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
            "snapshot format 2; this binary reads 1"
        );
    }
}
