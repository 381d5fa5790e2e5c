//! Checks and limits, in the expressions of nftables.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use ipnet::IpNet;
use netfilter::expression::{
    REGISTER, Value, bitwise, equals, expression, load_meta, load_payload,
};
use netfilter::netlink::Writer;

use super::checks::{Check, Place};

/// Beyond these the kernel's arithmetic fails, so a higher limit limits nothing.
const MAX_BYTES_PER_SECOND: u64 = 16_000_000_000;
const MAX_PACKETS_PER_SECOND: u64 = 1_000_000_000;
/// A bucket holds a second's worth and this, so that the lowest rate lets a whole packet pass.
const BURST_BYTES: i32 = 1500;

pub fn check(rule: &mut Writer, check: &Check) {
    match *check {
        Check::Address { prefix, .. } if prefix.prefix_len() == 0 => {}
        Check::Address { at, prefix, offset } => {
            let wanted = octets(prefix.network());
            let skipped = octets(IpNet::new_assert(prefix.addr(), offset).netmask());
            let mask =
                octets(prefix.netmask()).into_iter().zip(skipped).map(|(all, not)| all & !not);
            load(rule, Place::Network(at), wanted.len() as u8);
            keep_bits(rule, &mask.collect::<Vec<_>>());
            equals(rule, &wanted);
        }
        Check::Number { place, len, mask, ref ranges } => {
            let bytes = |number: u32| number.to_be_bytes()[4 - usize::from(len)..].to_vec();
            let range = |rule: &mut Writer, operator, range: RangeInclusive<u32>| {
                let [low, high] = [*range.start(), *range.end()].map(bytes);
                let values =
                    [REGISTER, Value::Number(operator), Value::Data(&low), Value::Data(&high)];
                expression(rule, "range", &values);
            };
            load(rule, place, len);
            keep_bits(rule, &bytes(mask));
            if let Some((first, last)) = ranges.first().zip(ranges.last()) {
                range(rule, libc::NFT_RANGE_EQ, *first.start()..=*last.end());
            }
            for [below, above] in ranges.array_windows() {
                range(rule, libc::NFT_RANGE_NEQ, below.end() + 1..=above.start() - 1);
            }
        }
    }
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

fn load(rule: &mut Writer, place: Place, len: u8) {
    const ONLY_PRESENCE: i32 = 1;
    let mut fragment_header = |offset, flags| {
        let kind = Value::Bytes(&[libc::IPPROTO_FRAGMENT as u8]);
        let [offset, len, flags] = [offset, len.into(), flags].map(Value::Number);
        expression(rule, "exthdr", &[REGISTER, kind, offset, len, flags]);
    };
    match place {
        Place::Fragment => fragment_header(2, 0),
        Place::HasFragmentHeader => fragment_header(0, ONLY_PRESENCE),
        Place::Protocol => load_meta(rule, libc::NFT_META_L4PROTO),
        Place::Network(at) => {
            load_payload(rule, libc::NFT_PAYLOAD_NETWORK_HEADER, at.into(), len.into());
        }
        Place::Transport(at) => {
            load_payload(rule, libc::NFT_PAYLOAD_TRANSPORT_HEADER, at.into(), len.into());
        }
    }
}

fn keep_bits(rule: &mut Writer, mask: &[u8]) {
    if mask.iter().any(|&byte| byte != u8::MAX) {
        bitwise(rule, mask, &vec![0; mask.len()]);
    }
}

pub fn count(rule: &mut Writer) {
    expression(rule, "counter", &[]);
}

#[derive(Clone, Copy)]
pub struct Limit {
    per_second: u64,
    burst: i32,
    unit: i32,
}

impl Limit {
    pub fn of_bytes(per_second: u64) -> Option<Self> {
        let limit = Self { per_second, burst: BURST_BYTES, unit: libc::NFT_LIMIT_PKT_BYTES };
        (per_second <= MAX_BYTES_PER_SECOND).then_some(limit)
    }

    pub fn of_packets(per_second: u64) -> Option<Self> {
        let limit = Self { per_second, burst: per_second as i32, unit: libc::NFT_LIMIT_PKTS };
        (per_second <= MAX_PACKETS_PER_SECOND).then_some(limit)
    }

    pub fn is_exceeded(self, rule: &mut Writer) {
        let [rate, seconds] = [self.per_second, 1].map(u64::to_be_bytes);
        let [burst, unit, flags] =
            [self.burst, self.unit, libc::NFT_LIMIT_F_INV].map(Value::Number);
        expression(
            rule,
            "limit",
            &[Value::Bytes(&rate), Value::Bytes(&seconds), burst, unit, flags],
        );
    }
}
