//! A member's links: its server, and a client to each other member.

use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use anyhow::Context;
use ipc::sysdb::{Reply, Request, Sysdb};
use ipc::{Client, ClientId, Event, Server, Site};
use oper::Node;

use crate::image::Image;

/// How long a member without a store waits for the others before it says so.
const QUIET_WAIT: Duration = Duration::from_secs(5);

pub struct Links {
    pub server: Server<Sysdb>,
    pub peers: [(Node, Client<Sysdb>); 2],
}

impl Links {
    pub fn open(site: &Site, node: Node) -> anyhow::Result<Self> {
        let server = Server::bind(site, node)?;
        let [first, second] = match node {
            Node::Rp0 => [Node::Rp1, Node::Lc0],
            Node::Rp1 => [Node::Rp0, Node::Lc0],
            Node::Lc0 => [Node::Rp0, Node::Rp1],
        }
        .map(|peer| Client::connect(site, peer).map(|client| (peer, client)));
        Ok(Self { server, peers: [first?, second?] })
    }

    pub fn fds(&self) -> Vec<RawFd> {
        self.peers.iter().flat_map(|(_, client)| client.fds()).chain([self.server.fd()]).collect()
    }

    /// Waits until both other members have sent their images, or said that they have none.
    /// Also returns the clients that asked to watch meanwhile: only they do not ask again.
    pub fn copy_stores(&mut self) -> anyhow::Result<([Option<Image>; 2], Vec<ClientId>)> {
        let mut copies = [None, None];
        let mut watchers = Vec::new();
        let mut complain_at = Instant::now() + QUIET_WAIT;
        loop {
            while let Some((client, request)) = self.server.try_recv() {
                match request {
                    Request::CopyStore => _ = self.server.send(client, &Reply::StoreCopy(None)),
                    Request::Watch => watchers.push(client),
                    _ => {}
                }
            }
            for ((peer, client), copy) in self.peers.iter_mut().zip(&mut copies) {
                while let Some(event) = client.try_recv() {
                    match event {
                        Event::Connected => client.send(&Request::CopyStore),
                        Event::Message(Reply::StoreCopy(bytes)) => {
                            let image = bytes.map(|bytes| ipc::decode(&bytes)).transpose();
                            *copy = Some(image.with_context(|| format!("{peer}'s store"))?);
                        }
                        Event::Message(_) | Event::Disconnected => {}
                    }
                }
            }
            if copies.iter().all(Option::is_some) {
                return Ok((copies.map(Option::flatten), watchers));
            }
            if ipc::wait_for_any(&self.fds(), complain_at).is_none() {
                tracing::warn!(
                    "%SYSDB-STORE-4-WAITING : This member has no store, and needs both others \
                     running to rebuild it"
                );
                complain_at += 12 * QUIET_WAIT;
            }
        }
    }
}
