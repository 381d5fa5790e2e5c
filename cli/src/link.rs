//! One question at a time, to one process.

use std::time::Instant;

use ipc::{Client, Event, Protocol, Site};
use oper::Node;

use crate::error::Result;

/// Replies do not name their requests, so drop a link whose question is no longer wanted.
pub struct Link<P> {
    pub node: Node,
    client: Client<P>,
    asked: bool,
}

pub enum Heard<T> {
    Reply(T),
    /// The question stands: ask again to go on waiting.
    Nothing,
    /// The process has gone.
    Lost,
}

impl<P: Protocol> Link<P> {
    pub fn open(site: &Site, node: Node) -> Result<Self> {
        Ok(Self { node, client: Client::connect(site, node)?, asked: false })
    }

    pub fn ask(&mut self, request: &P::Request, deadline: Instant) -> Heard<P::Reply> {
        loop {
            if self.client.is_connected() && !self.asked {
                self.client.send(request);
                self.asked = true;
            }
            let heard = match self.client.recv_until(deadline) {
                Some(Event::Connected) => continue,
                Some(Event::Message(reply)) => Heard::Reply(reply),
                Some(Event::Disconnected) => Heard::Lost,
                None => return Heard::Nothing,
            };
            self.asked = false;
            return heard;
        }
    }
}
