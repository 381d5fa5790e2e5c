//! The messages of the BGP Monitoring Protocol (RFC 7854, 8671, 9069), to bytes.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use crate::message::long_field;
use crate::{Asn, Family, HEADER_LEN};

const VERSION: u8 = 3;

const ROUTE_MONITORING: u8 = 0;
const STATISTICS: u8 = 1;
const PEER_DOWN: u8 = 2;
const PEER_UP: u8 = 3;
const INITIATION: u8 = 4;
const TERMINATION: u8 = 5;

const IPV6: u8 = 0x80;
const POST_POLICY: u8 = 0x40;
const ADJ_RIB_OUT: u8 = 0x10;

/// Whom a message is about.
#[derive(Clone, Copy)]
pub struct Peer {
    pub kind: PeerKind,
    pub address: IpAddr,
    pub asn: Asn,
    pub router_id: Ipv4Addr,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PeerKind {
    Global,
    /// With a number that tells it from others of the same address.
    Local(u64),
    /// Stands for the router's own best paths.
    LocRib,
}

/// Which of a peer's tables a route is in. The Loc-RIB has only the first.
#[derive(Clone, Copy)]
pub enum Stage {
    Plain = 0,
    InboundPostPolicy = POST_POLICY as isize,
    OutboundPostPolicy = (ADJ_RIB_OUT | POST_POLICY) as isize,
}

/// Why a peer is down. A NOTIFICATION is a whole message.
#[derive(Clone)]
pub enum Downfall {
    NotificationSent(Vec<u8>),
    ClosedByUs,
    NotificationReceived(Vec<u8>),
    ClosedByPeer,
    NoLongerMonitored,
}

#[derive(Clone, Copy)]
pub enum Statistic {
    Rejected(u64),
    TreatedAsWithdraw(u64),
    /// The size of a table: of one family, or else of all.
    AdjRibIn(Option<Family>, u64),
    LocRib(Option<Family>, u64),
    AdjRibOut(Option<Family>, u64),
}

impl Peer {
    /// `opens` are whole messages: the one that we sent, and the one that we received.
    pub fn encode_up(
        &self,
        unix_ms: u64,
        (local, remote_port): (SocketAddr, u16),
        opens: [&[u8]; 2],
        out: &mut Vec<u8>,
    ) {
        const TABLE_NAME: u16 = 3;
        self.frame(PEER_UP, Stage::Plain, unix_ms, out, |out| {
            put_address(out, local.ip());
            out.extend(local.port().to_be_bytes());
            out.extend(remote_port.to_be_bytes());
            out.extend(opens.concat());
            if self.kind == PeerKind::LocRib {
                put_field(out, TABLE_NAME, b"global");
            }
        });
    }

    pub fn encode_down(&self, unix_ms: u64, downfall: &Downfall, out: &mut Vec<u8>) {
        let (reason, data): (u8, &[u8]) = match downfall {
            Downfall::NotificationSent(message) => (1, message),
            Downfall::ClosedByUs => (2, &[0, 0]),
            Downfall::NotificationReceived(message) => (3, message),
            Downfall::ClosedByPeer => (4, &[]),
            Downfall::NoLongerMonitored => (5, &[]),
        };
        self.frame(PEER_DOWN, Stage::Plain, unix_ms, out, |out| {
            out.push(reason);
            out.extend_from_slice(data);
        });
    }

    /// Wraps each of `updates`, which have four-byte AS numbers. Returns how many there were.
    pub fn encode_routes(
        &self,
        unix_ms: u64,
        stage: Stage,
        mut updates: &[u8],
        out: &mut Vec<u8>,
    ) -> u64 {
        let mut count = 0;
        while let Some(&[.., high, low, _]) = updates.first_chunk::<HEADER_LEN>()
            && let Some(update) = updates.split_off(..usize::from(u16::from_be_bytes([high, low])))
        {
            self.frame(ROUTE_MONITORING, stage, unix_ms, out, |out| out.extend_from_slice(update));
            count += 1;
        }
        count
    }

    pub fn encode_statistics(&self, unix_ms: u64, statistics: &[Statistic], out: &mut Vec<u8>) {
        self.frame(STATISTICS, Stage::Plain, unix_ms, out, |out| {
            out.extend((statistics.len() as u32).to_be_bytes());
            statistics.iter().for_each(|statistic| statistic.put(out));
        });
    }

    fn frame(
        &self,
        kind: u8,
        stage: Stage,
        unix_ms: u64,
        out: &mut Vec<u8>,
        body: impl FnOnce(&mut Vec<u8>),
    ) {
        let (peer_type, distinguisher) = match self.kind {
            PeerKind::Global => (0, 0),
            PeerKind::Local(number) => (2, number),
            PeerKind::LocRib => (3, 0),
        };
        frame(out, kind, |out| {
            out.extend([peer_type, stage as u8 | if self.address.is_ipv6() { IPV6 } else { 0 }]);
            out.extend(distinguisher.to_be_bytes());
            put_address(out, self.address);
            out.extend(self.asn.0.to_be_bytes());
            out.extend(self.router_id.octets());
            out.extend(((unix_ms / 1000) as u32).to_be_bytes());
            out.extend(((unix_ms % 1000 * 1000) as u32).to_be_bytes());
            body(out);
        });
    }
}

impl Statistic {
    fn put(self, out: &mut Vec<u8>) {
        // Counters wrap at four bytes, and gauges have eight.
        let mut counter = |code, count| put_field(out, code, &(count as u32).to_be_bytes());
        let ([of_all, of_family], family, size) = match self {
            Self::Rejected(count) => return counter(0, count),
            Self::TreatedAsWithdraw(count) => return counter(11, count),
            Self::AdjRibIn(family, size) => ([7, 9], family, size),
            Self::LocRib(family, size) => ([8, 10], family, size),
            Self::AdjRibOut(family, size) => ([15, 17], family, size),
        };
        match family.map(Family::to_bytes) {
            Some(family) => put_field(out, of_family, &[&family[..], &size.to_be_bytes()].concat()),
            None => put_field(out, of_all, &size.to_be_bytes()),
        }
    }
}

pub fn encode_initiation(description: &str, name: &str, out: &mut Vec<u8>) {
    frame(out, INITIATION, |out| {
        put_field(out, 1, description.as_bytes());
        put_field(out, 2, name.as_bytes());
    });
}

/// Gives "administratively closed" as the reason, and `text` for people.
pub fn encode_termination(text: &str, out: &mut Vec<u8>) {
    frame(out, TERMINATION, |out| {
        put_field(out, 0, text.as_bytes());
        put_field(out, 1, &[0, 0]);
    });
}

fn frame(out: &mut Vec<u8>, kind: u8, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend([VERSION, 0, 0, 0, 0, kind]);
    body(out);
    let len = (out.len() - start) as u32;
    out[start + 1..][..4].copy_from_slice(&len.to_be_bytes());
}

fn put_field(out: &mut Vec<u8>, code: u16, value: &[u8]) {
    out.extend(code.to_be_bytes());
    long_field(out, |out| out.extend_from_slice(value));
}

fn put_address(out: &mut Vec<u8>, address: IpAddr) {
    out.extend(match address {
        IpAddr::V4(address) => address.to_ipv6_compatible().octets(),
        IpAddr::V6(address) => address.octets(),
    });
}
