//! BGP messages, attributes and NLRI, to and from bytes.
//!
//! Decoding borrows from the input, checks every length and never panics. An error is the
//! [`Notification`] that the peer should get; an UPDATE whose damage can be contained (RFC 7606)
//! decodes, and carries a [`Malformed`] that says what to do with it.

pub mod bmp;
pub mod mrt;

mod as_format;
mod as_path;
mod attributes;
mod capabilities;
mod community;
mod family;
mod message;
mod notification;
mod open;
mod pack;
mod reader;
mod refresh;
mod update;
mod validity;

pub use as_format::AsFormat;
pub use as_path::{AsPath, AsWidth, Asn, Segment, SegmentKind};
pub use attributes::{
    Aggregator, AttributeFilter, Attributes, Malformed, Origin, Remedy, UnknownAttribute,
};
pub use capabilities::{Capabilities, GracefulRestart, LongLived, Role, Ways};
pub use community::{Community, Cost, ExtendedCommunity, LargeCommunity};
pub use family::{Family, Nlri, PerFamily};
pub use message::{
    HEADER_LEN, MAX_EXTENDED_MESSAGE_LEN, MAX_MESSAGE_LEN, Message, PORT, encode_keepalive,
};
pub use notification::{ErrorKind, Notification};
pub use open::Open;
pub use pack::{Announcer, Entry, encode_end_of_rib, encode_withdrawals};
pub use refresh::{FilterChange, FilterEntry, Refresh, RefreshKind, encode_route_refresh};
pub use update::{NextHop, NlriBlock, Peering, Update, is_link_local};
pub use validity::{AspaState, OriginState, Validity, Vrp};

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
