//! BMP server 1: it decodes what it is sent and keeps the tables.

use std::collections::BTreeMap;

use bgp_speaker::{Engine, Input, Now, Observer};
use bgp_wire::{AsWidth, Family, Message, Open, Peering, PerFamily, Update};
use ipnet::IpNet;

use super::peer::paths;
use super::{Rig, Route};

/// By prefix and path id.
pub type Table = BTreeMap<(IpNet, u32), Route>;

#[derive(Default)]
pub struct Watch {
    pub observer: Observer,
    pub station: Option<Station>,
}

/// Peers go by the last byte of their address, so the Loc-RIB is 0.
#[derive(Default)]
pub struct Station {
    /// It does not read.
    pub is_stuck: bool,
    /// Ours and the peer's.
    pub opens: BTreeMap<u8, [Vec<u8>; 2]>,
    /// By peer and flags.
    pub tables: BTreeMap<(u8, u8), Table>,
    pub statistics: BTreeMap<(u8, u16), Vec<u8>>,
    /// All but routes and statistics, in order.
    pub events: Vec<String>,
    pub routes_heard: usize,
}

fn now(engine: &Engine) -> Now {
    Now { time: engine.now(), unix_ms: 1_000_000_000_000 + engine.now().0 }
}

impl Watch {
    pub(super) fn follow(&mut self, input: &Input, engine: &mut Engine) {
        if matches!(input, Input::TookOver(_)) {
            *self = Self::default();
        }
        self.observer.catch_up(engine, now(engine));
        if matches!(input, Input::Configure(_)) {
            self.observer.follow_config(engine);
        }
        if matches!(input, Input::Work) {
            self.pass_slice(engine);
        }
    }

    /// Returns whether more is ready.
    fn pass_slice(&mut self, engine: &Engine) -> bool {
        let Some(station) = self.station.as_mut().filter(|it| !it.is_stuck) else { return false };
        let mut bytes = Vec::new();
        self.observer.produce(1, engine, now(engine), &mut bytes);
        station.read(&bytes);
        self.observer.deadline(1).is_some_and(|deadline| deadline <= engine.now())
    }
}

impl Rig {
    pub fn connect_station(&mut self) {
        self.watch.observer.open(1, &mut self.active);
        self.watch.station = Some(Station::default());
    }

    pub fn log_updates(&mut self) {
        self.watch.observer.set_logging(true, &mut self.active);
    }

    /// After it has read all that it will.
    pub fn station(&mut self) -> &mut Station {
        while self.watch.pass_slice(&self.active) {}
        self.watch.station.as_mut().unwrap()
    }
}

impl Station {
    pub const PRE: u8 = 0;
    pub const POST: u8 = 0x40;
    pub const OUT: u8 = 0x50;

    pub fn table(&self, peer: u8, flags: u8) -> Table {
        self.tables.get(&(peer, flags)).cloned().unwrap_or_default()
    }

    fn read(&mut self, mut bytes: &[u8]) {
        while let Some(&[version, a, b, c, d, kind]) = bytes.first_chunk() {
            assert_eq!(version, 3);
            let body = &bytes.split_off(..u32::from_be_bytes([a, b, c, d]) as usize).unwrap()[6..];
            if kind == 4 {
                self.events.push("initiation".to_owned());
                continue;
            }
            let (peer, flags, body) = (body[25], body[1], &body[42..]);
            assert_eq!(self.opens.contains_key(&peer), kind != 3, "type {kind} for peer {peer}");
            match kind {
                0 => self.learn(peer, flags, body),
                1 => self.note_statistics(peer, &body[4..]),
                2 => {
                    self.opens.remove(&peer);
                    self.tables.retain(|key, _| key.0 != peer);
                    let codes = body.get(20..22).unwrap_or_default();
                    self.events.push(format!("down {peer} {} {codes:?}", body[0]));
                }
                3 => {
                    let (ours, rest) = body[20..].split_at(open(&body[20..]).1);
                    self.opens.insert(peer, [ours, &rest[..open(rest).1]].map(<[u8]>::to_vec));
                    self.events.push(format!("up {peer}"));
                }
                _ => panic!("a message of type {kind}"),
            }
        }
    }

    fn note_statistics(&mut self, peer: u8, mut fields: &[u8]) {
        while let Some(&[a, b, _, len]) = fields.split_off(..4) {
            let value = fields.split_off(..len.into()).unwrap();
            self.statistics.insert((peer, u16::from_be_bytes([a, b])), value.to_vec());
        }
    }

    fn learn(&mut self, peer: u8, flags: u8, message: &[u8]) {
        let [ours, theirs] =
            self.opens[&peer].each_ref().map(|it| open(it).0.capabilities.add_path);
        let path_ids = PerFamily::from_fn(|family: Family| {
            let ways = ours[family].agreed_with(theirs[family]);
            if flags == Self::OUT { ways.send } else { ways.receive }
        });
        let Ok(Some((Message::Update(body), _))) = Message::decode(message) else { panic!() };
        let peering = Peering { as_width: AsWidth::FourBytes, external: false, path_ids };
        let update = Update::decode(body, peering).unwrap();
        assert_eq!(update.malformed, None);
        self.events.extend(update.end_of_rib.map(|it| format!("end {peer} {flags:#x} {it}")));
        let table = self.tables.entry((peer, flags)).or_default();
        for (id, prefix) in update.withdrawn.iter().copied().flat_map(paths) {
            assert!(table.remove(&(prefix, id)).is_some(), "{prefix} was never announced");
        }
        for &(next_hop, block) in &update.announced {
            for (id, prefix) in paths(block) {
                self.routes_heard += 1;
                let route = Route { next_hop, attributes: update.attributes.clone() };
                table.insert((prefix, id), route);
            }
        }
    }
}

fn open(bytes: &[u8]) -> (Open, usize) {
    let Ok(Some((Message::Open(open), len))) = Message::decode(bytes) else { panic!("no OPEN") };
    (open, len)
}
