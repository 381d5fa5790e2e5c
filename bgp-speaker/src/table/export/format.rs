//! Adverts into UPDATE messages.

use std::borrow::Cow;

use bgp_wire::{
    Announcer, AsWidth, Attributes, Entry, Family, NextHop, Nlri, encode_withdrawn_entries,
};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::adverts::{OutboundId, OutboundStore};
use super::rewrite::Via;
use crate::session::Updates;
use crate::settings::Settings;
use crate::table::source::Peer;

/// What makes the same advert different bytes for different peers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Format {
    pub family: Family,
    own_next_hop: Option<NextHop>,
    as_width: AsWidth,
    max_len: usize,
}

impl Format {
    pub fn of(peer: &Peer, settings: &Settings) -> Self {
        let family = peer.family;
        let is_extended = family == Family::Ipv4Unicast && peer.capabilities.extended_next_hop;
        let over = if is_extended { Family::Ipv6Unicast } else { family };
        let own_next_hop = settings.own_next_hop(over, peer);
        Self { family, own_next_hop, as_width: peer.as_width, max_len: peer.max_message_len() }
    }

    /// A link-local address that comes or goes is not worth sending the table again.
    pub fn serves_as(&self, other: &Self) -> bool {
        self.own_next_hop.map(|it| it.address) == other.own_next_hop.map(|it| it.address)
    }

    pub fn next_hop(&self, via: Via) -> Option<NextHop> {
        match via {
            Via::Ourselves => self.own_next_hop,
            Via::Address(address) => Some(address.into()),
        }
    }

    /// Announces the prefixes. What cannot be announced is withdrawn; if that is for its length,
    /// one such prefix is returned.
    pub fn announce<N: Nlri>(
        &self,
        prefixes: &[Entry<N>],
        set: OutboundId,
        store: &OutboundStore,
        out: &mut Updates,
    ) -> Option<IpNet> {
        let next_hop = self.next_hop(*store.sets.header(set));
        let Some(next_hop) = next_hop else {
            self.withdraw(prefixes, out);
            return None;
        };
        let announcer = Announcer { attributes: &self.attributes(store.sets.bytes(set)), next_hop };
        out.counts.messages += announcer.encode_entries(
            self.family,
            self.max_len,
            prefixes.iter().copied(),
            &mut out.bytes,
        );
        out.counts.announced += prefixes.len() as u64;

        let room = announcer.room(self.family, self.max_len);
        if room >= Entry::<N>::MAX_WIRE_LEN {
            return None;
        }
        let left_out: Vec<_> = prefixes.iter().copied().filter(|it| it.wire_len() > room).collect();
        out.counts.announced -= left_out.len() as u64;
        self.withdraw(&left_out, out);
        left_out.first().map(|entry| entry.nlri.into())
    }

    pub fn withdraw<N: Nlri>(&self, prefixes: &[Entry<N>], out: &mut Updates) {
        let entries = prefixes.iter().copied();
        out.counts.messages += encode_withdrawn_entries(self.family, entries, &mut out.bytes);
        out.counts.withdrawn += prefixes.len() as u64;
    }

    fn attributes<'a>(&self, stored: &'a [u8]) -> Cow<'a, [u8]> {
        if self.as_width == AsWidth::FourBytes {
            return stored.into();
        }
        let mut narrowed = Vec::new();
        Attributes::from_encoded(stored).encode(self.as_width, &mut narrowed);
        narrowed.into()
    }
}
