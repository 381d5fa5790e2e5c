//! Framing: the header, and the messages too small for a file of their own.

use crate::{ErrorKind, Notification, Open, Refresh};

pub const PORT: u16 = 179;
pub const HEADER_LEN: usize = 19;
pub const MAX_MESSAGE_LEN: usize = 4096;
/// Where both ends have offered it (RFC 8654).
pub const MAX_EXTENDED_MESSAGE_LEN: usize = 65535;

const MARKER: [u8; 16] = [0xff; 16];

pub(crate) const OPEN: u8 = 1;
pub(crate) const UPDATE: u8 = 2;
pub(crate) const NOTIFICATION: u8 = 3;
const KEEPALIVE: u8 = 4;
pub(crate) const ROUTE_REFRESH: u8 = 5;

#[derive(Debug, PartialEq, Eq)]
pub enum Message<'a> {
    Open(Open),
    /// The body, for [`Update::decode`](crate::Update::decode), which needs to know the session.
    Update(&'a [u8]),
    Notification(Notification),
    Keepalive,
    /// `None` for a family or subtype that we do not speak, which is ignored (RFC 2918 4).
    RouteRefresh(Option<Refresh>),
}

impl<'a> Message<'a> {
    /// The message at the front of `stream` and its length, or `None` until all of it is there.
    pub fn decode(stream: &'a [u8]) -> Result<Option<(Self, usize)>, Notification> {
        Self::decode_up_to(MAX_MESSAGE_LEN, stream)
    }

    /// The same, on a session whose messages may be `max_len` bytes long.
    pub fn decode_up_to(
        max_len: usize,
        stream: &'a [u8],
    ) -> Result<Option<(Self, usize)>, Notification> {
        let Some(&[marker @ .., high, low, kind]) = stream.first_chunk::<HEADER_LEN>() else {
            return Ok(None);
        };
        if marker != MARKER {
            return Err(ErrorKind::NOT_SYNCHRONIZED.into());
        }
        let bad_length = || Notification::with_data(ErrorKind::BAD_MESSAGE_LENGTH, &[high, low]);
        let len = usize::from(u16::from_be_bytes([high, low]));
        if !(HEADER_LEN..=max_len).contains(&len) {
            return Err(bad_length());
        }
        let Some(body) = stream.get(HEADER_LEN..len) else { return Ok(None) };
        let message = match (kind, body) {
            (OPEN, _) if body.len() >= 10 && len <= MAX_MESSAGE_LEN => {
                Self::Open(Open::decode(body)?)
            }
            (UPDATE, _) if body.len() >= 4 => Self::Update(body),
            (NOTIFICATION, [code, subcode, data @ ..]) => {
                Self::Notification(Notification::with_data(ErrorKind(*code, *subcode), data))
            }
            (KEEPALIVE, []) => Self::Keepalive,
            (ROUTE_REFRESH, _) if let Some((head, rest)) = body.split_first_chunk() => {
                Self::RouteRefresh(Refresh::decode(*head, rest)?)
            }
            (OPEN..=ROUTE_REFRESH, _) => return Err(bad_length()),
            _ => return Err(Notification::with_data(ErrorKind::BAD_MESSAGE_TYPE, &[kind])),
        };
        Ok(Some((message, len)))
    }
}

pub fn encode_keepalive(out: &mut Vec<u8>) {
    frame(out, KEEPALIVE, |_| {});
}

/// Appends a header and whatever `body` writes.
#[inline]
pub(crate) fn frame(out: &mut Vec<u8>, kind: u8, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend_from_slice(&MARKER);
    out.extend([0, 0, kind]);
    body(out);
    let len = (out.len() - start) as u16;
    out[start + MARKER.len()..][..2].copy_from_slice(&len.to_be_bytes());
}

/// Appends whatever `field` writes, behind its two-byte length.
#[inline]
pub(crate) fn long_field(out: &mut Vec<u8>, field: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend([0, 0]);
    field(out);
    let len = (out.len() - start - 2) as u16;
    out[start..][..2].copy_from_slice(&len.to_be_bytes());
}
