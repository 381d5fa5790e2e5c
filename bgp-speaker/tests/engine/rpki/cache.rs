//! The far end of an RPKI session.

use std::net::IpAddr;
use std::time::Duration;

use bgp_speaker::{CacheEvent, CacheOrder, Input};
use ipnet::IpNet;
use oper::rpki::Server;

use crate::rig::{Rig, address, net};

pub const SERIAL_QUERY: u8 = 1;
pub const RESET_QUERY: u8 = 2;
pub const SESSION: u16 = 77;

/// [`Cache::send`] fills in the version.
pub fn pdu(kind: u8, field: u16, words: &[u32]) -> Vec<u8> {
    let head = [2 << 24 | u32::from(kind) << 16 | u32::from(field), 8 + 4 * words.len() as u32];
    head.iter().chain(words).flat_map(|word| word.to_be_bytes()).collect()
}

pub fn roa(prefix: &str, max_len: u8, origin: u32) -> Vec<u8> {
    let head = u32::from_be_bytes([1, net(prefix).prefix_len(), max_len, 0]);
    match net(prefix) {
        IpNet::V4(it) => pdu(4, 0, &[head, it.addr().to_bits(), origin]),
        IpNet::V6(it) => {
            let [a, b, c, d] = [96, 64, 32, 0].map(|shift| (it.addr().to_bits() >> shift) as u32);
            pdu(6, 0, &[head, a, b, c, d, origin])
        }
    }
}

pub fn withdrawn(mut roa: Vec<u8>) -> Vec<u8> {
    roa[8] = 0;
    roa
}

/// With no providers, a withdrawal.
pub fn aspa(customer: u32, providers: &[u32]) -> Vec<u8> {
    pdu(11, u16::from(!providers.is_empty()) << 8, &[&[customer], providers].concat())
}

pub fn error_report(code: u16) -> Vec<u8> {
    pdu(10, code, &[0, 4, u32::from_be_bytes(*b"a\nb!")])
}

pub struct Cache {
    address: IpAddr,
    pub version: u8,
    serial: u32,
}

impl Cache {
    pub fn new(n: u8) -> Self {
        Self { address: address(n), version: 2, serial: 0 }
    }

    pub fn shown(&self, rig: &Rig) -> Server {
        rig.view().rpki().servers.into_iter().find(|it| it.address == self.address).unwrap()
    }

    pub fn tell(&self, rig: &mut Rig, event: CacheEvent) {
        rig.apply(Input::Cache(self.address, event));
    }

    pub fn say(&self, rig: &mut Rig, bytes: Vec<u8>) {
        self.tell(rig, CacheEvent::Received(bytes));
    }

    pub fn send(&self, rig: &mut Rig, pdus: &[Vec<u8>]) {
        self.say(rig, pdus.iter().flat_map(|it| [&[self.version], &it[1..]].concat()).collect());
    }

    pub fn orders(&self, rig: &mut Rig) -> Vec<CacheOrder> {
        let own = rig.cache_orders.extract_if(.., |(address, _)| *address == self.address);
        own.map(|(_, order)| order).collect()
    }

    /// Waits for a query, taking a call if one comes. Returns its version and type.
    pub fn await_query(&self, rig: &mut Rig) -> [u8; 2] {
        for _ in 0..10_000 {
            match self.orders(rig).pop() {
                Some(CacheOrder::Send(query)) => return [query[0], query[1]],
                Some(CacheOrder::Connect { .. }) => self.tell(rig, CacheEvent::Connected),
                _ => rig.wait(Duration::from_secs(1)),
            }
        }
        panic!("the router asks nothing");
    }

    pub fn begin(&self, rig: &mut Rig) {
        self.send(rig, &[pdu(3, SESSION, &[])]);
    }

    /// From version 1 on, with a refresh in 300 s and an expiry in 900.
    pub fn end(&mut self, rig: &mut Rig) {
        self.serial += 1;
        let words = [self.serial, 300, 600, 900];
        self.send(rig, &[pdu(7, SESSION, if self.version == 0 { &words[..1] } else { &words })]);
    }

    pub fn answer(&mut self, rig: &mut Rig, records: &[Vec<u8>]) {
        self.begin(rig);
        self.finish(rig, records);
    }

    pub fn finish(&mut self, rig: &mut Rig, records: &[Vec<u8>]) {
        self.send(rig, records);
        self.end(rig);
        rig.settle();
    }

    pub fn load(&mut self, rig: &mut Rig, records: &[Vec<u8>]) {
        assert_eq!(self.await_query(rig), [self.version, RESET_QUERY]);
        self.answer(rig, records);
    }

    pub fn begin_update(&self, rig: &mut Rig) {
        self.send(rig, &[pdu(0, SESSION, &[self.serial + 1])]);
        assert_eq!(self.await_query(rig), [self.version, SERIAL_QUERY]);
        self.begin(rig);
    }

    pub fn update(&mut self, rig: &mut Rig, records: &[Vec<u8>]) {
        self.begin_update(rig);
        self.finish(rig, records);
    }
}
