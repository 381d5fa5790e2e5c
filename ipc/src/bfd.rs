//! Talking to the BFD process.
//!
//! A session belongs to an [`Owner`], not to a link: it stays until the owner, or its successor,
//! says that it wants others.

use std::os::fd::RawFd;

use bytes::Bytes;
use oper::Node;
use oper::bfd::{News, Owner, Report, Wishes};
use oper::process::ProcessName;
use serde::{Deserialize, Serialize};

use crate::{Client, Event, LinkError, Protocol, Site};

pub struct Bfd;

impl Protocol for Bfd {
    const SERVER: ProcessName = ProcessName::Bfd;
    type Request = Request;
    type Reply = Reply;
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    /// Asks for every session's verdict, now and whenever it changes.
    Watch,
    /// Replaces all that the owner wanted.
    Want(Owner, Wishes),
    /// From the process on the other RP's host: asks for the record, whenever this one speaks.
    Follow,
    Show,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    News(News),
    /// The process's own type, encoded.
    Record(Bytes),
    Report(Report),
}

/// Where the process that serves the RP `node` runs.
pub fn home(site: &Site, node: Node) -> Node {
    if site.is_distributed() { node } else { Node::Lc0 }
}

/// Whether the process has been needed since the router started, and so may hold sessions.
pub fn has_started(site: &Site, node: Node) -> bool {
    site.socket_path(home(site, node), ProcessName::Bfd).exists()
}

/// An owner's link. The calling contract is that of a [`Client`].
pub struct Subscriber {
    client: Client<Bfd>,
    owner: Owner,
    /// `None` until the owner knows what it wants.
    wishes: Option<Wishes>,
}

impl Subscriber {
    pub fn connect(site: &Site, node: Node, owner: Owner) -> Result<Self, LinkError> {
        Ok(Self { client: Client::connect(site, home(site, node))?, owner, wishes: None })
    }

    pub fn want(&mut self, wishes: &Wishes) {
        if self.wishes.as_ref() != Some(wishes) {
            self.wishes = Some(wishes.clone());
            self.tell_wishes();
        }
    }

    pub fn try_recv(&mut self) -> Option<News> {
        loop {
            let event = self.client.try_recv()?;
            if let Some(news) = self.handle(event) {
                return Some(news);
            }
        }
    }

    /// Safe to cancel.
    pub async fn recv(&mut self) -> News {
        loop {
            let event = self.client.recv().await;
            if let Some(news) = self.handle(event) {
                return news;
            }
        }
    }

    pub fn fds(&self) -> [RawFd; 2] {
        self.client.fds()
    }

    /// What the process last said stands until it is back.
    fn handle(&mut self, event: Event<Reply>) -> Option<News> {
        match event {
            Event::Message(Reply::News(news)) => return Some(news),
            Event::Connected => {
                self.client.send(&Request::Watch);
                self.tell_wishes();
            }
            Event::Message(_) | Event::Disconnected => {}
        }
        None
    }

    fn tell_wishes(&mut self) {
        if let Some(wishes) = &self.wishes {
            self.client.send(&Request::Want(self.owner, wishes.clone()));
        }
    }
}
