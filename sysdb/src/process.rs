//! The `sysdb` process: one member, its disk and its links, on one thread.

use std::hash::{BuildHasher, RandomState};
use std::time::Instant;

use ipc::sysdb::{Reply, Request};
use ipc::{ClientId, Event, Site};
use oper::Node;

use crate::disk::Disk;
use crate::image::{Image, Write};
use crate::links::Links;
use crate::member::{Amnesia, Io, Member};

/// Requests taken before their effects are flushed, so that a flood cannot stop the heartbeats.
const BATCH: usize = 256;

struct RealIo {
    disk: Disk,
    links: Links,
    is_one_host: bool,
    /// Sending can swallow a link's wake-up, so the links are read again before any sleep.
    has_sent: bool,
}

impl Io for RealIo {
    type Client = ClientId;

    fn write(&mut self, write: &Write) -> anyhow::Result<()> {
        self.disk.write(write)
    }

    fn has_room(&self, bytes: usize) -> bool {
        self.disk.space.has_room(bytes)
    }

    fn unix_time(&self) -> u64 {
        ipc::sysdb::unix_time()
    }

    fn is_one_host(&self) -> bool {
        self.is_one_host
    }

    fn send(&mut self, to: Node, request: &Request) {
        self.has_sent = true;
        if let Some((_, client)) = self.links.peers.iter_mut().find(|(peer, _)| *peer == to) {
            client.send(request);
        }
    }

    fn reply(&mut self, client: ClientId, reply: &Reply) -> bool {
        self.has_sent = true;
        self.links.server.send(client, reply)
    }
}

/// Runs `node`'s member. It returns only on a failure, and may be killed at any moment.
pub fn run(site: Site, node: Node) -> anyhow::Result<()> {
    let mut member = start(&site, node)?;
    serve(&mut member).inspect_err(|error| {
        if error.is::<Amnesia>() {
            let _ = member.io.disk.discard(error);
        }
    })
}

fn start(site: &Site, node: Node) -> anyhow::Result<Member<RealIo>> {
    // The file's lock keeps a second run of this member from taking over the socket.
    let (disk, image) = Disk::open(site.state_dir(), node)?;
    let mut links = Links::open(site, node)?;
    let (image, watchers) = match image {
        Some(image) => (image, Vec::new()),
        None => {
            let (others, watchers) = links.copy_stores()?;
            let image = Image::rebuild(node, others);
            disk.write(&image.as_write())?;
            if image.ballot.committed > 0 {
                tracing::info!("%SYSDB-STORE-5-REBUILT : Rebuilt the store from the other members");
            }
            (image, watchers)
        }
    };
    let linked = links.peers.each_ref().map(|(peer, client)| (*peer, client.is_connected()));
    let now = Instant::now();
    let io = RealIo { disk, links, is_one_host: !site.is_distributed(), has_sent: false };
    let mut member = Member::new(node, image, io, RandomState::new().hash_one(node), now)?;
    linked.into_iter().for_each(|(peer, up)| member.link_changed(peer, up, now));
    watchers.into_iter().try_for_each(|watcher| member.handle(watcher, Request::Watch))?;
    Ok(member)
}

fn serve(member: &mut Member<RealIo>) -> anyhow::Result<()> {
    let fds = member.io.links.fds();
    loop {
        member.io.has_sent = false;
        let is_drained = take_requests(member)?;
        // After the requests: a dead leader's last words must not make it the leader again.
        take_link_changes(member);
        member.advance(Instant::now())?;
        if is_drained && !member.io.has_sent {
            ipc::wait_for_any(&fds, member.deadline());
        }
    }
}

/// Returns whether it has taken them all.
fn take_requests(member: &mut Member<RealIo>) -> anyhow::Result<bool> {
    for _ in 0..BATCH {
        let Some((client, request)) = member.io.links.server.try_recv() else { return Ok(true) };
        member.handle(client, request)?;
    }
    Ok(false)
}

fn take_link_changes(member: &mut Member<RealIo>) {
    loop {
        let mut peers = member.io.links.peers.iter_mut();
        match peers.find_map(|(peer, client)| Some((*peer, client.try_recv()?))) {
            Some((peer, Event::Connected)) => member.link_changed(peer, true, Instant::now()),
            Some((peer, Event::Disconnected)) => member.link_changed(peer, false, Instant::now()),
            Some((_, Event::Message(_))) => {}
            None => return,
        }
    }
}
