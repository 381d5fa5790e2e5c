//! BGP messages, attributes and NLRI, to and from bytes.
//!
//! Decoding borrows from the input, checks every length and never panics. An error is the
//! [`Notification`] that the peer should get; an UPDATE whose damage can be contained (RFC 7606)
//! decodes, and carries a [`Malformed`] that says what to do with it.

mod as_path;
mod attributes;
mod community;
mod family;
mod message;
mod notification;
mod open;
mod pack;
mod reader;
mod update;

pub use as_path::{AsPath, AsWidth, Asn, Segment, SegmentKind};
pub use attributes::{Aggregator, Attributes, Malformed, Origin, Remedy, UnknownAttribute};
pub use community::{Community, ExtendedCommunity, LargeCommunity};
pub use family::{Family, Nlri, PerFamily};
pub use message::{
    HEADER_LEN, MAX_MESSAGE_LEN, Message, PORT, encode_keepalive, encode_route_refresh,
};
pub use notification::{ErrorKind, Notification};
pub use open::{Capabilities, Open};
pub use pack::{Announcer, encode_end_of_rib, encode_withdrawals};
pub use update::{NextHop, NlriBlock, Peering, Update, is_link_local};

/// Text that does not spell the value it should.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("'{text}' is not a valid {expected}")]
pub struct InvalidText {
    text: String,
    expected: &'static str,
}

impl InvalidText {
    fn new(text: &str, expected: &'static str) -> Self {
        Self { text: text.to_owned(), expected }
    }
}
