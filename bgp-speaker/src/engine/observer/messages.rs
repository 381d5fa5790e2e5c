//! Making sense of the messages that pass the tap.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use bgp_wire::{
    Family, HEADER_LEN, MAX_EXTENDED_MESSAGE_LEN, Message, NlriBlock, Peering, PerFamily, Update,
    mrt,
};
use bytes::Bytes;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::{Now, Transcripts};
use crate::Engine;
use crate::engine::tables::with_table;
use crate::session::Transcript;
use crate::table::{Change, Place, Rib};
use crate::tap::Event;

pub(super) fn is_notification(message: &[u8]) -> bool {
    const NOTIFICATION: u8 = 3;
    message.get(HEADER_LEN - 1) == Some(&NOTIFICATION)
}

/// Appends the event's MRT record, if it has one.
pub(super) fn log(event: &Event, sessions: &Transcripts, now: Now, out: &mut Vec<u8>) {
    let session = match event {
        Event::Up(session) => Some(&**session),
        Event::Received(id, _) | Event::Down { id, .. } => sessions.get(id),
        Event::Sent(..) => None,
    };
    let Some(session @ Transcript { endpoints, peering, .. }) = session else { return };
    let ends = mrt::Session {
        asns: [session.asn, session.local_as],
        addresses: [endpoints.remote.ip(), endpoints.local.ip()],
        as_width: peering.as_width,
    };
    let unix_time = (now.unix_ms / 1000) as u32;
    match event {
        Event::Received(_, message) => {
            ends.encode_message(unix_time, message, has_path_ids(message, *peering), out)
        }
        _ => ends.encode_state_change(unix_time, matches!(event, Event::Up(_)), out),
    }
}

/// Add-path may be on for one of a session's families only.
fn has_path_ids(message: &[u8], peering: Peering) -> bool {
    let family = || {
        let update = updates(message, peering).next()?;
        let announced = update.announced.iter().map(|(_, block)| block);
        announced.chain(&update.withdrawn).next().map(|block| block.family)
    };
    peering.path_ids != PerFamily::NONE && family().is_some_and(|it| peering.path_ids[it])
}

/// Reads back what peers are sent, which spares update groups any knowledge of monitoring.
pub(super) struct Decoded<'a> {
    table_changes: &'a [Change],
    /// The indices of prefixes that may have left the table since the bytes were sent.
    gone: OnceCell<BTreeMap<IpNet, u32>>,
    /// The members of a group are sent the same bytes, one after the other.
    last: (Bytes, Vec<Change>),
}

impl<'a> Decoded<'a> {
    pub fn new(table_changes: &'a [Change]) -> Self {
        Self { table_changes, gone: OnceCell::new(), last: Default::default() }
    }

    /// The changes may name the rib of another peer that was sent these bytes.
    pub fn changes_in(&mut self, bytes: Bytes, to: &Transcript, engine: &Engine) -> &[Change] {
        if self.last.0.as_ptr_range() != bytes.as_ptr_range() {
            let changes = self.decode(&bytes, to, engine);
            self.last = (bytes, changes);
        }
        &self.last.1
    }

    fn decode(&self, bytes: &[u8], to: &Transcript, engine: &Engine) -> Vec<Change> {
        let path_ids = PerFamily::from_fn(|family| to.capabilities.add_path[family].send);
        let mut changes = Vec::new();
        for update in updates(bytes, Peering { path_ids, external: false, ..to.peering }) {
            let withdrawn = update.withdrawn.iter().map(|&block| (block, false));
            let announced = update.announced.iter().map(|&(_, block)| (block, true));
            for (block, is_present) in
                withdrawn.chain(announced).filter(|it| it.0.family.is_unicast())
            {
                changes.extend(paths(block).filter_map(|(path_id, prefix)| {
                    let place = Place { index: self.index_of(prefix, engine)?, path_id };
                    Some(Change { rib: Rib::Sent(to.id), place, prefix, is_present })
                }));
            }
        }
        changes
    }

    fn index_of(&self, prefix: IpNet, engine: &Engine) -> Option<u32> {
        let gone = || {
            let gone = self.table_changes.iter().filter(|change| !change.is_present);
            gone.map(|change| (change.prefix, change.place.index)).collect()
        };
        (self.gone.get_or_init(gone).get(&prefix).copied()).or_else(|| {
            with_table!(&engine.default.tables, Family::of(prefix), |it| it.index_of(prefix))
        })
    }
}

fn updates(mut bytes: &[u8], peering: Peering) -> impl Iterator<Item = Update<'_>> {
    let messages = std::iter::from_fn(move || {
        let (message, len) = Message::decode_up_to(MAX_EXTENDED_MESSAGE_LEN, bytes).ok()??;
        bytes = &bytes[len..];
        Some(message)
    });
    messages.filter_map(move |message| match message {
        Message::Update(body) => Update::decode(body, peering).ok(),
        _ => None,
    })
}

fn paths(block: NlriBlock<'_>) -> impl Iterator<Item = (u32, IpNet)> {
    let ipv4 = block.paths::<Ipv4Net>().map(|(id, prefix)| (id, prefix.into()));
    ipv4.chain(block.paths::<Ipv6Net>().map(|(id, prefix)| (id, prefix.into())))
}
