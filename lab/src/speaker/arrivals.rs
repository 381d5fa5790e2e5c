//! When each route came, read from the recording after the event.

use std::time::Instant;

use bgp_wire::{Message, Update};
use ipnet::IpNet;

use super::Speaker;
use super::ledger::prefixes;

impl Speaker {
    /// Visits the announcements that have come since the routes were last looked at. The sessions
    /// wait meanwhile, so call it when the router is quiet.
    pub(crate) fn visit_arrivals(&self, mut visit: impl FnMut(IpNet, Instant)) {
        for session in &self.sessions {
            for (at, messages) in &session.mailbox().inbox {
                let mut rest = &messages[..];
                while let Ok(Some((message, len))) = Message::decode(rest) {
                    rest = &rest[len..];
                    if let Message::Update(body) = message
                        && let Ok(update) = Update::decode(body, session.settings.peering)
                    {
                        let announced = update.announced.into_iter();
                        announced.flat_map(|(_, it)| prefixes(it)).for_each(|it| visit(it, *at));
                    }
                }
            }
        }
    }
}
