//! BGP messages, attributes and NLRI, to and from bytes.
//!
//! Decoding borrows from the input, checks every length and never panics. An error is the
//! [`Notification`] that the peer should get; an UPDATE whose damage can be contained (RFC 7606)
//! decodes, and carries a [`Malformed`] that says what to do with it.

pub mod bmp;
pub mod flow;
pub mod mrt;

mod as_format;
mod as_path;
mod attributes;
mod capabilities;
mod community;
mod family;
mod label;
mod message;
mod next_hop;
mod nlri;
mod notification;
mod open;
mod pack;
mod reader;
mod refresh;
mod text;
mod update;
mod validity;
mod vrf_name;

pub use as_format::AsFormat;
pub use as_path::{AsPath, AsWidth, Asn, Segment, SegmentKind};
pub use attributes::{
    Aggregator, AttrSet, AttributeFilter, Attributes, Malformed, Origin, Remedy, UnknownAttribute,
};
pub use capabilities::{Capabilities, GracefulRestart, LongLived, Role, Ways};
pub use community::{Community, Cost, ExtendedCommunity, LargeCommunity};
pub use family::{Family, PerFamily};
pub use flow::{BadFlow, Flow, FlowAction};
pub use label::Label;
pub use message::{
    HEADER_LEN, MAX_EXTENDED_MESSAGE_LEN, MAX_MESSAGE_LEN, Message, PORT, encode_keepalive,
};
pub use next_hop::{NextHop, is_link_local};
pub use nlri::{
    Destination, Entry, Membership, Nlri, NlriBlock, RouteDistinguisher, Unicast, VpnPrefix,
};
pub use notification::{ErrorKind, Notification};
pub use open::Open;
pub use pack::{Announcer, encode_end_of_rib, encode_withdrawals, encode_withdrawn_entries};
pub use refresh::{FilterChange, FilterEntry, Refresh, RefreshKind, encode_route_refresh};
pub use update::{Peering, Update};
pub use validity::{AspaState, OriginState, Validity, Vrp};
pub use vrf_name::VrfName;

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
