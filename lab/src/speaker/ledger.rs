//! One direction of a session: the UPDATEs that passed, and the routes that they amount to.
//!
//! Messages are only stored as they pass, and decoded when somebody asks for the routes. So a
//! session costs little more than a copy while a router is being timed.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use bgp_wire::{
    Announcer, AsWidth, Attributes, Entry, Family, MAX_MESSAGE_LEN, Message, Nlri, NlriBlock,
    Peering, Update, VpnPrefix, encode_withdrawals, encode_withdrawn_entries,
};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::vpn;
use crate::{Path, Routes};

/// A keepalive waits for at most one chunk.
const CHUNK_LEN: usize = 32 * 1024;

/// Whole messages, back to back.
pub(super) type Chunk = Arc<[u8]>;

#[derive(Default)]
pub(super) struct Ledger {
    pub routes: Routes,
    /// When the last UPDATE that changed a route passed.
    pub last_change: Option<Instant>,
    /// The first UPDATE that was not well formed.
    pub fault: Option<String>,
    /// An announcement that fails this is a fault, even if another has replaced it.
    pub requirement: Option<fn(IpNet, &Attributes) -> bool>,
}

impl Ledger {
    pub fn apply(&mut self, mut messages: &[u8], peering: Peering, at: Instant) {
        while let Ok(Some((message, len))) = Message::decode(messages) {
            messages = &messages[len..];
            let Message::Update(body) = message else { continue };
            match Update::decode(body, peering) {
                Ok(update) => self.apply_update(update, at),
                Err(error) => _ = self.fault.get_or_insert(error.to_string()),
            }
        }
    }

    fn apply_update(&mut self, update: Update<'_>, at: Instant) {
        if let Some(malformed) = update.malformed {
            self.fault.get_or_insert(malformed.to_string());
        }
        let mut changed = false;
        for prefix in update.withdrawn.into_iter().flat_map(prefixes) {
            changed |= self.routes.remove(&prefix).is_some();
        }
        for (next_hop, block) in update.announced {
            let attributes = update.attributes.clone();
            let path = Arc::new(Path { attributes, next_hop: next_hop.address });
            let is_altered =
                |it: &Entry<VpnPrefix>| *it != vpn::entry(it.nlri.prefix, &path.attributes);
            if let Some(entry) = block.entries().find(is_altered) {
                self.fault.get_or_insert_with(|| format!("{entry:?} was not announced so"));
            }
            for prefix in prefixes(block) {
                if self.requirement.is_some_and(|is_met| !is_met(prefix, &path.attributes)) {
                    self.fault.get_or_insert_with(|| format!("{prefix} has {:?}", path.attributes));
                }
                changed |= self.routes.insert(prefix, path.clone()).is_none_or(|old| old != path);
            }
        }
        if changed {
            self.last_change = self.last_change.max(Some(at));
        }
    }
}

pub(super) fn prefixes(block: NlriBlock<'_>) -> impl Iterator<Item = IpNet> {
    block.networks().chain(block.prefixes::<VpnPrefix>().map(IpNet::from))
}

/// Writes the UPDATEs of one session, passing over prefixes of other families.
pub(super) struct Writer {
    family: Family,
    as_width: AsWidth,
    next_hop: IpAddr,
    chunks: Vec<Chunk>,
    messages: Vec<u8>,
}

impl Writer {
    pub fn new(family: Family, as_width: AsWidth, next_hop: IpAddr) -> Self {
        Self { family, as_width, next_hop, chunks: Vec::new(), messages: Vec::new() }
    }

    pub fn announce(&mut self, attributes: &Attributes, prefixes: &[IpNet]) {
        let mut encoded = Vec::with_capacity(128);
        attributes.encode(self.as_width, &mut encoded);
        let announcer = Announcer { attributes: &encoded, next_hop: self.next_hop.into() };
        let (family, out) = (self.family, &mut self.messages);
        let routes = prefixes.iter().map(|&prefix| (prefix, attributes));
        match family {
            Family::Ipv4Unicast => announcer.encode(only::<Ipv4Net>(routes), out),
            Family::Ipv6Unicast => announcer.encode(only::<Ipv6Net>(routes), out),
            _ => announcer.encode_entries(family, MAX_MESSAGE_LEN, in_vpns(family, routes), out),
        };
        self.cut_at(CHUNK_LEN);
    }

    pub fn withdraw(&mut self, routes: &[(IpNet, &Attributes)]) {
        for run in routes.chunks(CHUNK_LEN / Ipv6Net::MAX_ENCODED_LEN) {
            let (family, run, out) = (self.family, run.iter().copied(), &mut self.messages);
            match family {
                Family::Ipv4Unicast => encode_withdrawals(only::<Ipv4Net>(run), out),
                Family::Ipv6Unicast => encode_withdrawals(only::<Ipv6Net>(run), out),
                _ => encode_withdrawn_entries(family, in_vpns(family, run), out),
            };
            self.cut_at(CHUNK_LEN);
        }
    }

    pub fn finish(mut self) -> Vec<Chunk> {
        self.cut_at(1);
        self.chunks
    }

    fn cut_at(&mut self, len: usize) {
        if self.messages.len() >= len {
            self.chunks.push(self.messages[..].into());
            self.messages.clear();
        }
    }
}

fn only<'a, N: Nlri>(
    routes: impl Iterator<Item = (IpNet, &'a Attributes)>,
) -> impl Iterator<Item = N> {
    routes.filter_map(|(prefix, _)| N::from_prefix(prefix))
}

fn in_vpns<'a>(
    family: Family,
    routes: impl Iterator<Item = (IpNet, &'a Attributes)>,
) -> impl Iterator<Item = Entry<VpnPrefix>> {
    let routes = routes.filter(move |&(prefix, _)| Family::of(prefix) == family.unicast());
    routes.map(|(prefix, attributes)| vpn::entry(prefix, attributes))
}
