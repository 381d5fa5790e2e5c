//! The capabilities of an OPEN (RFC 5492).

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::reader::Reader;
use crate::refresh::PREFIX_ORF;
use crate::{Asn, Family, PerFamily};

pub(crate) mod code {
    pub const MULTIPROTOCOL: u8 = 1;
    pub const ROUTE_REFRESH: u8 = 2;
    pub const OUTBOUND_FILTERS: u8 = 3;
    pub const EXTENDED_NEXT_HOP: u8 = 5;
    pub const EXTENDED_MESSAGES: u8 = 6;
    pub const ROLE: u8 = 9;
    pub const GRACEFUL_RESTART: u8 = 64;
    pub const FOUR_BYTE_AS: u8 = 65;
    pub const ADD_PATH: u8 = 69;
    pub const ENHANCED_REFRESH: u8 = 70;
    pub const LONG_LIVED_RESTART: u8 = 71;
}

/// IPv4, unicast, over IPv6 (RFC 8950 4).
const IPV4_OVER_IPV6: [u8; 6] = [0, 1, 0, 1, 0, 2];
const RESTARTING: u16 = 0x8000;
const SURVIVES_NOTIFICATION: u16 = 0x4000;
const FORWARDING_PRESERVED: u8 = 0x80;

/// The capabilities that we know; others are ignored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Capabilities {
    /// A speaker that names no family at all speaks IPv4 unicast, and decodes so.
    pub families: PerFamily<bool>,
    pub route_refresh: bool,
    /// RFC 7313.
    pub enhanced_refresh: bool,
    pub four_byte_as: bool,
    /// RFC 8654.
    pub extended_messages: bool,
    /// They are to go in extended parameters, however short (RFC 9072 2). Decoding does not set it.
    pub extended_parameters: bool,
    /// It takes IPv4 routes with IPv6 next hops (RFC 8950).
    pub extended_next_hop: bool,
    /// RFC 7911.
    pub add_path: PerFamily<Ways>,
    /// RFC 5292.
    pub prefix_orf: PerFamily<Ways>,
    pub role: Option<Role>,
    pub graceful_restart: Option<GracefulRestart>,
    /// RFC 9494. With no family, the speaker only takes stale routes and keeps those of others.
    pub long_lived: Option<PerFamily<Option<LongLived>>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ways {
    pub send: bool,
    pub receive: bool,
}

impl Ways {
    /// What we may do, given what the peer has offered.
    pub fn agreed_with(self, theirs: Self) -> Self {
        Self { send: self.send && theirs.receive, receive: self.receive && theirs.send }
    }

    /// Other values than these three are to be ignored (RFC 7911 4).
    fn from_code(code: u8) -> Self {
        Self { send: matches!(code, 2 | 3), receive: matches!(code, 1 | 3) }
    }

    fn code(self) -> Option<u8> {
        Some(u8::from(self.send) << 1 | u8::from(self.receive)).filter(|&code| code != 0)
    }
}

/// What a speaker is to its peer (RFC 9234).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Role(pub u8);

impl Role {
    pub const PROVIDER: Self = Self(0);
    pub const ROUTE_SERVER: Self = Self(1);
    pub const ROUTE_SERVER_CLIENT: Self = Self(2);
    pub const CUSTOMER: Self = Self(3);
    pub const PEER: Self = Self(4);

    pub const NAMES: [(Self, &str); 5] = [
        (Self::PROVIDER, "provider"),
        (Self::ROUTE_SERVER, "rs-server"),
        (Self::ROUTE_SERVER_CLIENT, "rs-client"),
        (Self::CUSTOMER, "customer"),
        (Self::PEER, "peer"),
    ];

    /// The role that the other end must have.
    pub fn counterpart(self) -> Self {
        match self {
            Self::PROVIDER => Self::CUSTOMER,
            Self::CUSTOMER => Self::PROVIDER,
            Self::ROUTE_SERVER => Self::ROUTE_SERVER_CLIENT,
            Self::ROUTE_SERVER_CLIENT => Self::ROUTE_SERVER,
            _ => self,
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMES.iter().find(|(role, _)| role == self) {
            Some((_, name)) => f.write_str(name),
            None => write!(f, "role {}", self.0),
        }
    }
}

/// RFC 4724.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct GracefulRestart {
    /// The speaker has just restarted, so its End-of-RIB must not be waited for.
    pub restarting: bool,
    /// Routes are kept after a NOTIFICATION too (RFC 8538).
    pub survives_notification: bool,
    /// In seconds, up to [`Self::MAX_TIME`].
    pub restart_time: u16,
    /// The families whose routes are to be kept, and whether forwarding has survived for each.
    pub preserved: PerFamily<Option<bool>>,
}

impl GracefulRestart {
    pub const MAX_TIME: u16 = 0x0fff;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LongLived {
    pub preserved: bool,
    /// In seconds, in three bytes.
    pub stale_time: u32,
}

/// The entries of `N` bytes that start with a family that we speak, if `value` is a list of such.
fn entries<const N: usize>(value: &[u8]) -> Option<impl Iterator<Item = (Family, [u8; N])>> {
    let (entries, []) = value.as_chunks::<N>() else { return None };
    let family = |it: &[u8; N]| Family::from_padded_bytes([it[0], it[1], 0, it[2]]);
    Some(entries.iter().filter_map(move |entry| Some((family(entry)?, *entry))))
}

impl Capabilities {
    /// `None` if the value is malformed.
    pub(crate) fn learn(&mut self, code: u8, value: &[u8]) -> Option<()> {
        match code {
            code::MULTIPROTOCOL => {
                if let Some(family) = Family::from_padded_bytes(value.try_into().ok()?) {
                    self.families[family] = true;
                }
            }
            code::ROUTE_REFRESH => self.route_refresh = true,
            code::ENHANCED_REFRESH => self.enhanced_refresh = true,
            code::FOUR_BYTE_AS => self.four_byte_as = true,
            code::EXTENDED_MESSAGES => self.extended_messages = true,
            code::EXTENDED_NEXT_HOP => {
                self.extended_next_hop |= value.as_chunks().0.contains(&IPV4_OVER_IPV6);
            }
            code::ADD_PATH => {
                for (family, [_, _, _, ways]) in entries(value)? {
                    self.add_path[family] = Ways::from_code(ways);
                }
            }
            code::OUTBOUND_FILTERS => self.learn_filters(value)?,
            code::ROLE => self.role = Some(Role(u8::from_be_bytes(value.try_into().ok()?))),
            code::GRACEFUL_RESTART => self.graceful_restart = Some(GracefulRestart::decode(value)?),
            code::LONG_LIVED_RESTART => {
                let families = self.long_lived.insert(PerFamily::default());
                for (family, [_, _, _, flags, high, middle, low]) in entries(value)? {
                    families[family] = Some(LongLived {
                        preserved: flags & FORWARDING_PRESERVED != 0,
                        stale_time: u32::from_be_bytes([0, high, middle, low]),
                    });
                }
            }
            _ => {}
        }
        Some(())
    }

    fn learn_filters(&mut self, value: &[u8]) -> Option<()> {
        let mut reader = Reader(value);
        while !reader.is_empty() {
            let family = Family::from_padded_bytes(reader.array()?);
            for _ in 0..reader.u8()? {
                if let (Some(family), [PREFIX_ORF, ways]) = (family, reader.array()?) {
                    self.prefix_orf[family] = Ways::from_code(ways);
                }
            }
        }
        Some(())
    }

    pub(crate) fn encode(&self, asn: Asn) -> Vec<u8> {
        let mut out = Vec::new();
        let mut put = |code: u8, value: Option<Vec<u8>>| {
            out.extend(value.into_iter().flat_map(|it| [vec![code, it.len() as u8], it].concat()));
        };
        for (family, &spoken) in self.families.iter() {
            put(code::MULTIPROTOCOL, spoken.then(|| family.to_padded_bytes().into()));
            let filter = |ways| [&family.to_padded_bytes()[..], &[1, PREFIX_ORF, ways]].concat();
            put(code::OUTBOUND_FILTERS, self.prefix_orf[family].code().map(filter));
        }
        put(code::ROUTE_REFRESH, self.route_refresh.then(Vec::new));
        put(code::ENHANCED_REFRESH, self.enhanced_refresh.then(Vec::new));
        put(code::FOUR_BYTE_AS, self.four_byte_as.then(|| asn.0.to_be_bytes().into()));
        put(code::EXTENDED_MESSAGES, self.extended_messages.then(Vec::new));
        put(code::EXTENDED_NEXT_HOP, self.extended_next_hop.then(|| IPV4_OVER_IPV6.into()));
        let add_path = list(|family| Some([self.add_path[family].code()?]));
        put(code::ADD_PATH, Some(add_path).filter(|it| !it.is_empty()));
        put(code::ROLE, self.role.map(|role| vec![role.0]));
        put(code::GRACEFUL_RESTART, self.graceful_restart.map(GracefulRestart::encode));
        let long_lived = self.long_lived.map(|it| list(|family| Some(it[family]?.to_bytes())));
        put(code::LONG_LIVED_RESTART, long_lived);
        out
    }
}

/// The counterpart of [`entries`].
fn list<const N: usize>(rest: impl Fn(Family) -> Option<[u8; N]>) -> Vec<u8> {
    let entry = |family: Family| Some([&family.to_bytes()[..], &rest(family)?].concat());
    Family::ALL.into_iter().filter_map(entry).flatten().collect()
}

impl GracefulRestart {
    fn decode(value: &[u8]) -> Option<Self> {
        let mut reader = Reader(value);
        let head = reader.u16()?;
        let mut preserved = PerFamily::default();
        for (family, [_, _, _, flags]) in entries(reader.rest())? {
            preserved[family] = Some(flags & FORWARDING_PRESERVED != 0);
        }
        Some(Self {
            restarting: head & RESTARTING != 0,
            survives_notification: head & SURVIVES_NOTIFICATION != 0,
            restart_time: head & Self::MAX_TIME,
            preserved,
        })
    }

    fn encode(self) -> Vec<u8> {
        let head = (RESTARTING * u16::from(self.restarting))
            | (SURVIVES_NOTIFICATION * u16::from(self.survives_notification))
            | self.restart_time.min(Self::MAX_TIME);
        let families = list(|it| Some([FORWARDING_PRESERVED * u8::from(self.preserved[it]?)]));
        [&head.to_be_bytes()[..], &families].concat()
    }
}

impl LongLived {
    fn to_bytes(self) -> [u8; 4] {
        let [_, high, middle, low] = self.stale_time.to_be_bytes();
        [FORWARDING_PRESERVED * u8::from(self.preserved), high, middle, low]
    }
}
