//! What is to happen to a flow's packets, as extended communities say it (RFC 8955 7).

use std::fmt;
use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use crate::ExtendedCommunity;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FlowAction {
    /// A rate of 0 drops them all.
    BytesPerSecond(f32),
    PacketsPerSecond(f32),
    /// `goes_on` is the RFC's terminal bit, which is set if later rules apply too.
    Traffic {
        sample: bool,
        goes_on: bool,
    },
    /// To the VRF that imports this route target.
    Redirect(ExtendedCommunity),
    /// No RFC has this one. With no address, it means the next hop.
    RedirectToAddress(Option<Ipv4Addr>),
    Mark {
        dscp: u8,
    },
}

impl ExtendedCommunity {
    pub fn flow_action(self) -> Option<FlowAction> {
        // A negative rate counts as 0, and so does one that is no number.
        let rate = |bytes| match f32::from_be_bytes(bytes) {
            rate if rate > 0.0 => rate.min(f32::MAX),
            _ => 0.0,
        };
        Some(match self.0 {
            [0x80, 0x06, _, _, bytes @ ..] => FlowAction::BytesPerSecond(rate(bytes)),
            [0x80, 0x0c, _, _, bytes @ ..] => FlowAction::PacketsPerSecond(rate(bytes)),
            [0x80, 0x07, .., bits] => {
                FlowAction::Traffic { sample: bits & 2 != 0, goes_on: bits & 1 != 0 }
            }
            [kind @ 0x80..=0x82, 0x08, a, b, c, d, e, f] => {
                FlowAction::Redirect(Self([kind - 0x80, 0x02, a, b, c, d, e, f]))
            }
            [0x80, 0x09, .., dscp] => FlowAction::Mark { dscp: dscp & 0x3f },
            [0x01, 0x0c, a, b, c, d, ..] => {
                FlowAction::RedirectToAddress(Some([a, b, c, d].into()))
            }
            [0x08, 0x00, ..] => FlowAction::RedirectToAddress(None),
            _ => return None,
        })
    }

    pub fn byte_rate(bytes_per_second: f32) -> Self {
        let [a, b, c, d] = bytes_per_second.to_be_bytes();
        Self([0x80, 0x06, 0, 0, a, b, c, d])
    }

    pub fn packet_rate(packets_per_second: f32) -> Self {
        let [a, b, c, d] = packets_per_second.to_be_bytes();
        Self([0x80, 0x0c, 0, 0, a, b, c, d])
    }
}

impl fmt::Display for FlowAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::BytesPerSecond(rate) => write!(f, "Traffic-rate: {} bps", f64::from(rate) * 8.0),
            Self::PacketsPerSecond(rate) => write!(f, "Traffic-rate: {rate} pps"),
            Self::Traffic { sample, goes_on } => {
                let sample = if sample { "sample, " } else { "" };
                write!(f, "Traffic-action: {sample}{}", if goes_on { "continue" } else { "stop" })
            }
            Self::Redirect(target) => write!(f, "Redirect: {target}"),
            Self::RedirectToAddress(Some(address)) => write!(f, "Nexthop: {address}"),
            Self::RedirectToAddress(None) => f.write_str("Nexthop: that of the route"),
            Self::Mark { dscp } => write!(f, "DSCP: {dscp}"),
        }
    }
}
