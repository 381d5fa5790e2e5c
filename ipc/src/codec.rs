//! The one way in which serde types become bytes.

use std::io::Write;

use bincode::config::{Config, standard};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The most memory that decoding one value may claim. A speaker's snapshot is the largest.
const DECODE_LIMIT: usize = 64 << 30;

#[derive(Debug, thiserror::Error)]
pub enum CodecError {
    #[error(transparent)]
    Encode(#[from] bincode::error::EncodeError),
    #[error(transparent)]
    Decode(#[from] bincode::error::DecodeError),
    #[error("{0} bytes follow the value")]
    TrailingBytes(usize),
}

fn format() -> impl Config {
    standard().with_fixed_int_encoding().with_limit::<DECODE_LIMIT>()
}

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>, CodecError> {
    Ok(bincode::serde::encode_to_vec(value, format())?)
}

pub fn encode_into(value: &impl Serialize, out: &mut impl Write) -> Result<(), CodecError> {
    bincode::serde::encode_into_std_write(value, out, format())?;
    Ok(())
}

/// Decodes a value that must take up all of `bytes`.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, CodecError> {
    let (value, used) = bincode::serde::borrow_decode_from_slice(bytes, format())?;
    match bytes.len() - used {
        0 => Ok(value),
        extra => Err(CodecError::TrailingBytes(extra)),
    }
}
