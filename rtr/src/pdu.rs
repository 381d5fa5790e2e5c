//! The protocol's messages (RFC 8210 5): those of a cache from bytes, and ours to bytes.

use std::fmt;
use std::net::IpAddr;

use bgp_wire::{Asn, Vrp};
use ipnet::IpNet;
use oper::rpki::Session;

pub const NEWEST_VERSION: u8 = 2;
const HEADER_LEN: usize = 8;
const MAX_LEN: usize = 65535;
/// The most that is kept of a cache's own words, in bytes.
const MAX_TEXT_LEN: usize = 200;

const SERIAL_NOTIFY: u8 = 0;
const SERIAL_QUERY: u8 = 1;
const RESET_QUERY: u8 = 2;
const CACHE_RESPONSE: u8 = 3;
const IPV4_PREFIX: u8 = 4;
const IPV6_PREFIX: u8 = 6;
const END_OF_DATA: u8 = 7;
const CACHE_RESET: u8 = 8;
const ROUTER_KEY: u8 = 9;
const ERROR_REPORT: u8 = 10;
const ASPA: u8 = 11;

/// Codes of error reports.
pub const NO_DATA: u16 = 2;
pub const UNSUPPORTED_VERSION: u16 = 4;

pub enum Pdu {
    SerialNotify,
    CacheResponse {
        session: u16,
    },
    Announce(Vrp),
    Withdraw(Vrp),
    /// No providers is a withdrawal.
    Aspa {
        customer: Asn,
        providers: Vec<Asn>,
    },
    /// A record that we have no use for.
    Unused,
    /// From version 1 on, with the seconds to refresh, retry and expire.
    EndOfData {
        session: u16,
        serial: u32,
        intervals: Option<[u32; 3]>,
    },
    CacheReset,
    ErrorReport {
        code: u16,
        text: String,
    },
}

/// What we end a session for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Malformed,
    OutOfTurn,
    OtherSession,
    TooManyRecords,
    UnknownType,
    UnknownWithdrawal,
    OtherVersion,
}

/// The length of the message at the front, if it has come whole.
pub fn frame(bytes: &[u8]) -> Result<Option<usize>, Fault> {
    let Some(len) = number(bytes, 4).map(|len| len as usize) else { return Ok(None) };
    if !(HEADER_LEN..=MAX_LEN).contains(&len) {
        return Err(Fault::Malformed);
    }
    Ok((len <= bytes.len()).then_some(len))
}

/// One whole message, and its version.
pub fn decode(bytes: &[u8]) -> Result<(u8, Pdu), Fault> {
    let (&[version, kind, high, low, ..], body) =
        bytes.split_first_chunk::<HEADER_LEN>().ok_or(Fault::Malformed)?;
    let field = u16::from_be_bytes([high, low]);
    let pdu = match kind {
        SERIAL_NOTIFY => (body.len() == 4).then_some(Pdu::SerialNotify),
        CACHE_RESPONSE => body.is_empty().then_some(Pdu::CacheResponse { session: field }),
        IPV4_PREFIX => prefix::<4>(body),
        IPV6_PREFIX => prefix::<16>(body),
        END_OF_DATA => end_of_data(version, field, body),
        CACHE_RESET => body.is_empty().then_some(Pdu::CacheReset),
        ROUTER_KEY if version >= 1 => Some(Pdu::Unused),
        ERROR_REPORT => {
            Some(Pdu::ErrorReport { code: field, text: text(body).unwrap_or_default() })
        }
        ASPA if version >= 2 => aspa(high, body),
        _ => return Err(Fault::UnknownType),
    };
    Ok((version, pdu.ok_or(Fault::Malformed)?))
}

fn prefix<const WIDTH: usize>(body: &[u8]) -> Option<Pdu>
where
    IpAddr: From<[u8; WIDTH]>,
{
    let (&[flags, len, max_len, _], rest) = body.split_first_chunk()?;
    let (&address, origin) = rest.split_first_chunk::<WIDTH>()?;
    let origin = Asn(u32::from_be_bytes(origin.try_into().ok()?));
    let vrp = Vrp::new(IpNet::new(address.into(), len).ok()?, max_len, origin)?;
    Some(if flags & 1 == 1 { Pdu::Announce(vrp) } else { Pdu::Withdraw(vrp) })
}

fn end_of_data(version: u8, session: u16, body: &[u8]) -> Option<Pdu> {
    let (serial, intervals) = match (version, &numbers(body)?[..]) {
        (0, &[serial]) => (serial, None),
        (1.., &[serial, refresh, retry, expire]) => (serial, Some([refresh, retry, expire])),
        _ => return None,
    };
    Some(Pdu::EndOfData { session, serial, intervals })
}

fn aspa(flags: u8, body: &[u8]) -> Option<Pdu> {
    let asns: Vec<_> = numbers(body)?.into_iter().map(Asn).collect();
    let (customer, providers) = match (flags & 1 == 1, &asns[..]) {
        (false, &[customer]) => (customer, &[][..]),
        (true, &[customer, ref providers @ ..]) if !providers.is_empty() => (customer, providers),
        // Caches that follow revision 10 of the draft, as StayRTR 0.5 does, put the flags, a family
        // and a count first. They send each ASPA once for IPv4 and once more for IPv6.
        (false, &[head, customer, ref providers @ ..]) => match head.0.to_be_bytes() {
            [_, _, high, low]
                if usize::from(u16::from_be_bytes([high, low])) != providers.len() =>
            {
                return None;
            }
            [_, family, ..] if family & 1 == 1 => return Some(Pdu::Unused),
            [flags, ..] if flags & 1 == 0 => (customer, &[][..]),
            _ if providers.is_empty() => (customer, &[Asn(0)][..]),
            _ => (customer, providers),
        },
        _ => return None,
    };
    Some(Pdu::Aspa { customer, providers: providers.to_vec() })
}

/// The words of an error report, which follow a copy of our message.
fn text(body: &[u8]) -> Option<String> {
    let text = body.get(8..)?.get(number(body, 0)? as usize..)?;
    let kept = String::from_utf8_lossy(&text[..text.len().min(MAX_TEXT_LEN)]);
    Some(kept.trim_end_matches('\0').to_owned())
}

fn number(bytes: &[u8], at: usize) -> Option<u32> {
    bytes.get(at..)?.first_chunk().copied().map(u32::from_be_bytes)
}

fn numbers(body: &[u8]) -> Option<Vec<u32>> {
    let (words, rest) = body.as_chunks();
    rest.is_empty().then(|| words.iter().copied().map(u32::from_be_bytes).collect())
}

pub fn reset_query(version: u8) -> Vec<u8> {
    encode(version, RESET_QUERY, 0, &[])
}

pub fn serial_query(session: Session) -> Vec<u8> {
    encode(session.version, SERIAL_QUERY, session.id, &session.serial.to_be_bytes())
}

fn encode(version: u8, kind: u8, field: u16, body: &[u8]) -> Vec<u8> {
    let len = (HEADER_LEN + body.len()) as u32;
    [&[version, kind][..], &field.to_be_bytes(), &len.to_be_bytes(), body].concat()
}

impl Fault {
    /// `culprit` starts with the message at fault. An error report is never answered by another.
    pub fn report(self, version: u8, culprit: &[u8]) -> Option<Vec<u8>> {
        let code = match self {
            Self::Malformed | Self::OutOfTurn | Self::OtherSession => 0,
            Self::TooManyRecords => 1,
            Self::UnknownType => 5,
            Self::UnknownWithdrawal => 6,
            Self::OtherVersion => 8,
        };
        let whole = frame(culprit).ok().flatten().filter(|&len| len <= MAX_TEXT_LEN);
        let (copy, text) = (culprit.get(..whole.unwrap_or(HEADER_LEN))?, self.to_string());
        let counted = |part: &[u8]| [&(part.len() as u32).to_be_bytes()[..], part].concat();
        let body = [counted(copy), counted(text.as_bytes())].concat();
        (copy[1] != ERROR_REPORT).then(|| encode(version, ERROR_REPORT, code, &body))
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Malformed => "Malformed message",
            Self::OutOfTurn => "Message out of turn",
            Self::OtherSession => "The session ID has changed",
            Self::TooManyRecords => "Too many records",
            Self::UnknownType => "Unknown type of message",
            Self::UnknownWithdrawal => "Withdrawal of an unknown record",
            Self::OtherVersion => "Unexpected protocol version",
        })
    }
}
