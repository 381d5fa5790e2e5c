//! What travels in one ZeroMQ message: the protocol version, a session number and a frame.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::codec;

/// Rises with any change to a message that a released binary sends.
pub const PROTOCOL_VERSION: u16 = 3;

pub(super) type SessionNumber = u64;

#[derive(Serialize, Deserialize)]
pub(super) enum Frame<T> {
    /// From a client: a session starts.
    Hello,
    /// From a server: the session is over.
    Reset,
    /// From a server, to learn from the attempt whether the client is still there.
    Probe,
    Message(T),
}

pub(super) fn encode<T: Serialize>(session: SessionNumber, frame: &Frame<&T>) -> Option<Vec<u8>> {
    codec::encode(&(PROTOCOL_VERSION, session, frame))
        .inspect_err(|error| tracing::error!("%OS-IPC-3-ENCODE : Cannot encode a message: {error}"))
        .ok()
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<(SessionNumber, Frame<T>)> {
    let (version, rest) = bytes.split_first_chunk()?;
    let version = u16::from_le_bytes(*version);
    if version != PROTOCOL_VERSION {
        tracing::warn!(
            "%OS-IPC-4-VERSION : Ignored a message of protocol version {version}; \
             this binary speaks {PROTOCOL_VERSION}"
        );
        return None;
    }
    codec::decode(rest)
        .inspect_err(|error| tracing::warn!("%OS-IPC-4-DECODE : Ignored a message: {error}"))
        .ok()
}
