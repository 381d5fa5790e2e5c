//! What the engine has to say to the operator.

mod limits;

use std::fmt;

use bgp_wire::{ErrorKind, Family, Malformed, VrfName};
use config::NeighborId;
use ipnet::IpNet;
use oper::bgp::IdleReason;
use oper::debug::Flow;
use serde::{Deserialize, Serialize};

pub use self::limits::{Level, LimitNotice};

/// A log line. It prints with its XR-style tag.
#[derive(Debug, PartialEq)]
pub enum Notice {
    /// With its AS, as `as-format` has it.
    NeighborUp(NeighborId, String),
    NeighborDown(NeighborId, String, ResetReason),
    /// A connection ended before it was established, for another reason than the last one.
    OpenFailed(NeighborId, ResetReason),
    /// With the first of its prefixes, and how many more it has.
    MalformedUpdate(NeighborId, Malformed, Vec<IpNet>, usize),
    /// Part of that UPDATE's body, and its offset there.
    MalformedBytes(NeighborId, usize, Vec<u8>),
    UpdateFiltered(NeighborId, Malformed),
    /// So many of the neighbour's paths are stale, and this is what becomes of them.
    StalePaths(NeighborId, Family, u64, &'static str),
    /// With the reason.
    UpdateDelayOver(&'static str),
    /// One of the neighbours of an update group, and the group's limit.
    OutboundLimit(NeighborId, Family, u32),
    /// The neighbour's prefix filter is beyond our limits, and is ignored.
    FilterTooLarge(NeighborId, Family),
    /// The route's attributes fit no message, so it was withdrawn instead.
    RouteTooLong(IpNet),
    /// Part of a message that has made the other speaker panic, and its offset in the message.
    PoisonMessage(NeighborId, usize, Vec<u8>),
    /// A caller was turned away from a range that has its `maximum-peers`.
    RangeFull(NeighborId, IpNet, u32),
    NoRouterId,
    /// The text was refused, and the configuration before it stays.
    BadConfiguration(String),
    /// For `debug bgp update`. Without a route, it is a withdrawal.
    DebugUpdate {
        flow: Flow,
        neighbor: NeighborId,
        prefix: bgp_wire::Destination,
        route: Option<String>,
    },
    DebugEvent(NeighborId, String),
    DebugLimited(u32),
    DebugStopped(String),
    Limit(LimitNotice),
    Rpki(std::net::IpAddr, rtr::Report),
    OutOfLabels,
    /// From another VRF than the default one.
    InVrf(VrfName, Box<Self>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
    Info,
}

impl Notice {
    /// The bytes of a message that go in one log line.
    pub(crate) const BYTES_IN_LINE: usize = 1024;

    /// The VRF, and what has happened there.
    pub fn located(&self) -> (VrfName, &Self) {
        match self {
            Self::InVrf(vrf, notice) => (*vrf, notice),
            _ => (VrfName::DEFAULT, self),
        }
    }

    pub fn severity(&self) -> Severity {
        match self {
            Self::InVrf(_, notice) => notice.severity(),
            Self::OutOfLabels => Severity::Error,
            Self::Limit(notice) => notice.severity(),
            Self::Rpki(_, rtr::Report::Up { .. }) => Severity::Info,
            Self::Rpki(..) => Severity::Warning,
            Self::MalformedUpdate(..)
            | Self::MalformedBytes(..)
            | Self::PoisonMessage(..)
            | Self::BadConfiguration(_) => Severity::Error,
            Self::RouteTooLong(_) | Self::NoRouterId | Self::RangeFull(..) => Severity::Warning,
            Self::OutboundLimit(..) | Self::FilterTooLarge(..) => Severity::Warning,
            Self::UpdateFiltered(..) | Self::StalePaths(..) | Self::UpdateDelayOver(_) => {
                Severity::Info
            }
            Self::NeighborUp(..) | Self::NeighborDown(..) | Self::OpenFailed(..) => Severity::Info,
            Self::DebugUpdate { .. }
            | Self::DebugEvent(..)
            | Self::DebugLimited(_)
            | Self::DebugStopped(_) => Severity::Info,
        }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (vrf, notice) = self.located();
        f.write_str("%ROUTING-BGP-")?;
        notice.write(f)?;
        match notice {
            Self::NeighborUp(_, asn) | Self::NeighborDown(_, asn, _) => {
                write!(f, " (VRF: {vrf}) (AS: {asn})")
            }
            _ if vrf.is_default() => Ok(()),
            _ => write!(f, " (VRF: {vrf})"),
        }
    }
}

impl Notice {
    fn write(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InVrf(_, notice) => notice.write(f),
            Self::OutOfLabels => f.write_str(
                "3-NO_LABELS : The label range is used up; routes that lack a label are withheld",
            ),
            Self::NeighborUp(address, _) => {
                write!(f, "5-ADJCHANGE : neighbor {address} Up")
            }
            Self::NeighborDown(address, _, why) => {
                write!(f, "5-ADJCHANGE : neighbor {address} Down - {why}")
            }
            Self::OpenFailed(address, why) => {
                write!(f, "5-OPEN_FAILED : neighbor {address} did not come up - {why}")
            }
            Self::MalformedUpdate(address, damage, prefixes, more) => {
                write!(
                    f,
                    "3-MALFORM_UPDATE : Malformed UPDATE from neighbor {address}: {damage}. NLRIs:"
                )?;
                prefixes.iter().try_for_each(|prefix| write!(f, " {prefix}"))?;
                if *more > 0 { write!(f, " and {more} more") } else { Ok(()) }
            }
            Self::MalformedBytes(address, offset, bytes) => {
                write!(
                    f,
                    "3-MALFORM_BYTES : The UPDATE from neighbor {address}, from byte {offset} of its body: "
                )?;
                bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
            Self::UpdateFiltered(who, action) => {
                write!(f, "5-UPDATE_FILTERED : UPDATE from neighbor {who}: {action}")
            }
            Self::StalePaths(who, family, count, fate) => {
                write!(f, "5-STALE_PATHS : neighbor {who} has {count} stale {family} paths, {fate}")
            }
            Self::UpdateDelayOver(why) => write!(f, "5-UPDATE_DELAY : Advertising starts: {why}"),
            Self::OutboundLimit(who, family, limit) => {
                write!(
                    f,
                    "4-MAXPFX_OUT : The update group of {who} is at its limit of {limit} {family} routes; more are withheld"
                )
            }
            Self::FilterTooLarge(who, family) => {
                write!(
                    f,
                    "4-ORF_TOO_LARGE : The {family} prefix filter of neighbor {who} is too large, and is ignored"
                )
            }
            Self::RouteTooLong(prefix) => {
                write!(f, "4-UPDATE_TOO_LONG : {prefix} fits no UPDATE and was withdrawn instead")
            }
            Self::PoisonMessage(address, offset, bytes) => {
                write!(
                    f,
                    "2-POISON_MESSAGE : A message from neighbor {address} crashed BGP; from byte {offset}: "
                )?;
                bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
            Self::RangeFull(caller, range, limit) => {
                write!(
                    f,
                    "4-MAX_PEERS : {caller} was refused: range {range} has its limit of {limit} neighbors"
                )
            }
            Self::NoRouterId => f.write_str(
                "4-NO_ROUTER_ID : No session can start without 'bgp router-id' \
                 or an IPv4 address on a Loopback interface",
            ),
            Self::DebugUpdate { flow, neighbor, prefix, route } => {
                let way = if *flow == Flow::In { "from" } else { "to" };
                let route = route.as_deref().unwrap_or("withdrawn");
                write!(f, "6-DEBUG_UPDATE : {way} {neighbor}: {prefix} {route}")
            }
            Self::DebugEvent(neighbor, text) => write!(f, "6-DEBUG_EVENT : {neighbor}: {text}"),
            Self::DebugLimited(lines) => {
                write!(f, "6-DEBUG_LIMIT : Over {lines} lines in a second; the rest are left out")
            }
            Self::Limit(notice) => write!(f, "{notice}"),
            Self::Rpki(cache, rtr::Report::Up { version }) => {
                write!(f, "5-RPKI_ADJCHANGE : RPKI server {cache} Up (version {version})")
            }
            Self::Rpki(cache, rtr::Report::Down(why)) => {
                write!(f, "4-RPKI_ADJCHANGE : RPKI server {cache} Down - {why}")
            }
            Self::Rpki(cache, rtr::Report::Expired) => {
                write!(f, "4-RPKI_EXPIRED : The records of RPKI server {cache} are dropped")
            }
            Self::DebugStopped(why) => write!(f, "5-DEBUG_OFF : Debugging is turned off: {why}"),
            Self::BadConfiguration(why) => {
                write!(f, "3-BAD_CONFIG : The committed configuration cannot be applied: {why}")
            }
        }
    }
}

/// Why a connection ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ResetReason {
    NotificationSent(ErrorKind),
    /// With the peer's own words, if it gave any.
    NotificationReceived(ErrorKind, Option<String>),
    /// TCP ended, in the words of the caller.
    Disconnected(String),
    /// Something other than the operator has made the neighbour idle.
    Idle(IdleReason),
}

impl fmt::Display for ResetReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotificationSent(kind) => write!(f, "BGP Notification sent, {kind}"),
            // Escaped, so that the peer can neither forge a log line nor steer a terminal.
            Self::NotificationReceived(kind, Some(text)) => {
                write!(f, "BGP Notification received, {kind}: {text:?}")
            }
            Self::NotificationReceived(kind, None) => {
                write!(f, "BGP Notification received, {kind}")
            }
            Self::Disconnected(why) => f.write_str(why),
            Self::Idle(why) => why.fmt(f),
        }
    }
}
