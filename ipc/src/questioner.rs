//! Asking one process one question after another, for a caller that can do without an answer.

use std::time::{Duration, Instant};

use oper::Node;

use crate::{Client, Event, Protocol, Site};

pub struct Questioner<P> {
    site: Site,
    /// Replies do not name their requests, so a link is kept only while each has been answered.
    link: Option<(Node, Client<P>)>,
}

impl<P: Protocol> Questioner<P> {
    pub fn new(site: &Site) -> Self {
        Self { site: site.clone(), link: None }
    }

    /// Blocks. `None` if the process on `node` ends, or does not answer in time.
    pub fn ask(
        &mut self,
        node: Node,
        request: &P::Request,
        patience: Duration,
    ) -> Option<P::Reply> {
        let deadline = Instant::now() + patience;
        let mut client = match self.link.take() {
            Some((earlier, client)) if earlier == node => client,
            _ => Client::connect(&self.site, node).ok()?,
        };
        while client.try_recv().is_some() {}
        client.send(request);
        loop {
            match client.recv_until(deadline)? {
                Event::Connected => client.send(request),
                Event::Disconnected => return None,
                Event::Message(reply) => {
                    self.link = Some((node, client));
                    return Some(reply);
                }
            }
        }
    }
}
