//! A simulated peer: it remembers every byte, so it notices any contradiction.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use anyhow::{bail, ensure};
use bgp_speaker::{Direction, Endpoints};
use bgp_wire::{
    Announcer, AsPath, AsWidth, Asn, Attributes, Capabilities, Family, Message, Open, Peering,
    PerFamily, Update, encode_keepalive, encode_withdrawals,
};
use ipnet::Ipv4Net;

use crate::stream::Handshake;

/// A segment that has passed the gate. Positions are offsets.
pub(super) struct Packet {
    pub start: u64,
    pub bytes: Vec<u8>,
    pub acknowledged: u64,
}

pub(super) struct Peer {
    pub number: u8,
    /// The epoch in which its connection was made.
    pub since_epoch: u64,
    pub sent: Vec<u8>,
    pub acknowledged: u64,
    pub received: Vec<u8>,
    decoded: usize,
    pub announced: BTreeMap<Ipv4Net, AsPath>,
    pub heard: BTreeMap<Ipv4Net, AsPath>,
}

impl Peer {
    pub fn connect(number: u8, since_epoch: u64) -> Self {
        let families = PerFamily::from_fn(|family| family == Family::Ipv4Unicast);
        let capabilities = Capabilities {
            families,
            route_refresh: true,
            four_byte_as: true,
            ..Capabilities::default()
        };
        let mut sent = Vec::new();
        Open {
            asn: Asn(number.into()),
            hold_time: 600,
            router_id: [10, 0, 0, number].into(),
            capabilities,
        }
        .encode(&mut sent);
        encode_keepalive(&mut sent);
        let (received, announced, heard) = Default::default();
        Self { number, since_epoch, sent, acknowledged: 0, received, decoded: 0, announced, heard }
    }

    fn address(&self) -> IpAddr {
        [10, 0, 0, self.number].into()
    }

    /// Both directions wrap early.
    pub fn handshake(&self) -> Handshake {
        let (local, remote) =
            (SocketAddr::from(([10, 0, 0, 254], 179)), SocketAddr::new(self.address(), 1024));
        Handshake {
            endpoints: Endpoints { local, remote, scope: None, vrf: Default::default() },
            direction: Direction::Accepted,
            first_sent: u32::MAX - 500,
            first_received: u32::MAX - 900,
            mss: 1460,
            window_scale: None,
            sack: false,
            timestamp: None,
        }
    }

    /// Announces or withdraws one of the prefixes that only this peer has.
    pub fn churn(&mut self, random: &mut fastrand::Rng) {
        let prefix = Ipv4Net::new_assert([32, self.number, random.u8(..32), 0].into(), 24);
        if random.u8(..3) == 0 {
            self.announced.remove(&prefix);
            encode_withdrawals([prefix], &mut self.sent);
            return;
        }
        let as_path = AsPath::sequence([self.number.into(), random.u32(100..200)].map(Asn));
        let mut attributes = Vec::new();
        Attributes { as_path: as_path.clone(), ..Attributes::default() }
            .encode(AsWidth::FourBytes, &mut attributes);
        Announcer { attributes: &attributes, next_hop: self.address().into() }
            .encode([prefix], &mut self.sent);
        self.announced.insert(prefix, as_path);
    }

    pub fn receive(&mut self, packet: &Packet) -> anyhow::Result<()> {
        self.acknowledged = self.acknowledged.max(packet.acknowledged);
        // Beyond a gap, it waits for the retransmission.
        let Some(known) = self.received.get(packet.start as usize..) else { return Ok(()) };
        let overlap = known.len().min(packet.bytes.len());
        ensure!(
            known[..overlap] == packet.bytes[..overlap],
            "peer {} got other bytes the second time",
            self.number
        );
        self.received.extend(&packet.bytes[overlap..]);
        while let Some((message, len)) = Message::decode(&self.received[self.decoded..])? {
            self.decoded += len;
            match message {
                Message::Notification(notification) => {
                    bail!("peer {} was reset: {notification}", self.number)
                }
                Message::Update(body) => {
                    let update =
                        Update::decode(body, Peering { external: true, ..Peering::default() })?;
                    for prefix in update.withdrawn.iter().flat_map(|block| block.prefixes()) {
                        self.heard.remove(&prefix);
                    }
                    let announced = update.announced.iter().flat_map(|(_, block)| block.prefixes());
                    self.heard.extend(
                        announced.map(|prefix| (prefix, update.attributes.as_path.clone())),
                    );
                }
                _ => {}
            }
        }
        Ok(())
    }
}
