//! NOTIFICATION messages: why a session ends.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::message::{self, HEADER_LEN, MAX_MESSAGE_LEN};

/// An error code and subcode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ErrorKind(pub u8, pub u8);

macro_rules! error_kinds {
    ($($name:ident = $code:literal, $subcode:literal, $text:literal;)*) => {
        impl ErrorKind {
            $(pub const $name: Self = Self($code, $subcode);)*

            fn text(self) -> Option<&'static str> {
                match self {
                    $(Self::$name => Some($text),)*
                    _ => None,
                }
            }
        }
    };
}

error_kinds! {
    NOT_SYNCHRONIZED = 1, 1, "connection not synchronized";
    BAD_MESSAGE_LENGTH = 1, 2, "illegal header length";
    BAD_MESSAGE_TYPE = 1, 3, "bad message type";
    MALFORMED_OPEN = 2, 0, "malformed OPEN";
    UNSUPPORTED_VERSION = 2, 1, "unsupported version";
    BAD_PEER_AS = 2, 2, "peer in wrong AS";
    BAD_IDENTIFIER = 2, 3, "BGP identifier wrong";
    UNSUPPORTED_PARAMETER = 2, 4, "unsupported optional parameter";
    UNACCEPTABLE_HOLD_TIME = 2, 6, "unacceptable hold time";
    UNSUPPORTED_CAPABILITY = 2, 7, "unsupported/disjoint capability";
    ROLE_MISMATCH = 2, 11, "role mismatch";
    MALFORMED_ATTRIBUTE_LIST = 3, 1, "update malformed";
    UNKNOWN_WELL_KNOWN_ATTRIBUTE = 3, 2, "unrecognized well-known attribute";
    OPTIONAL_ATTRIBUTE_ERROR = 3, 9, "optional attribute error";
    INVALID_NETWORK = 3, 10, "illegal network";
    HOLD_TIMER_EXPIRED = 4, 0, "hold time expired";
    UNEXPECTED_IN_OPEN_SENT = 5, 1, "unexpected message in OpenSent";
    UNEXPECTED_IN_OPEN_CONFIRM = 5, 2, "unexpected message in OpenConfirm";
    UNEXPECTED_IN_ESTABLISHED = 5, 3, "unexpected message in Established";
    MAXIMUM_PREFIXES = 6, 1, "maximum number of prefixes reached";
    ADMINISTRATIVE_SHUTDOWN = 6, 2, "administrative shutdown";
    PEER_DECONFIGURED = 6, 3, "peer unconfigured";
    ADMINISTRATIVE_RESET = 6, 4, "administrative reset";
    CONNECTION_REJECTED = 6, 5, "connection rejected";
    CONFIGURATION_CHANGE = 6, 6, "configuration change";
    CONNECTION_COLLISION = 6, 7, "connection collision resolution";
    OUT_OF_RESOURCES = 6, 8, "out of resources";
    HARD_RESET = 6, 9, "hard reset";
    BFD_DOWN = 6, 10, "BFD down";
    BAD_REFRESH_LENGTH = 7, 1, "illegal ROUTE-REFRESH length";
    SEND_HOLD_TIMER_EXPIRED = 8, 0, "send hold time expired";
}

impl fmt::Display for ErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.text() {
            Some(text) => f.write_str(text),
            None => write!(f, "error {}/{}", self.0, self.1),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{kind}")]
pub struct Notification {
    pub kind: ErrorKind,
    pub data: Vec<u8>,
}

impl Notification {
    pub fn with_data(kind: ErrorKind, data: &[u8]) -> Self {
        let room = MAX_MESSAGE_LEN - HEADER_LEN - 2;
        Self { kind, data: data[..data.len().min(room)].to_vec() }
    }

    /// Wrapped so that a peer keeps no routes, whatever graceful restart says (RFC 8538 3).
    pub fn hard(&self) -> Self {
        let data = [&[self.kind.0, self.kind.1][..], &self.data].concat();
        Self::with_data(ErrorKind::HARD_RESET, &data)
    }

    /// What a hard reset wraps, or else the notification itself.
    pub fn unwrapped(self) -> Self {
        match (self.kind, &self.data[..]) {
            (ErrorKind::HARD_RESET, [code, subcode, data @ ..]) => {
                Self::with_data(ErrorKind(*code, *subcode), data)
            }
            _ => self,
        }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        message::frame(out, message::NOTIFICATION, |out| {
            out.extend([self.kind.0, self.kind.1]);
            out.extend_from_slice(&self.data);
        });
    }
}

impl From<ErrorKind> for Notification {
    fn from(kind: ErrorKind) -> Self {
        Self { kind, data: Vec::new() }
    }
}
