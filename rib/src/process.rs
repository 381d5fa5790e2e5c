//! The process around the [`Rib`]: its links and its clock.

use std::time::Instant;

use config::ForwardingConfig;
use ipc::fib::{self, Fib};
use ipc::rib::Request;
use ipc::sysdb::{Change, Watch};
use ipc::{Client, ClientId, Event, Server, Site};
use oper::Node;

use crate::bfd_link::BfdLink;
use crate::{Rib, Seconds};

/// Runs the RIB of the RP `node` until the process is ended.
pub fn run(site: Site, node: Node) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let agent = if site.is_distributed() { node } else { Node::Lc0 };
    let process = Process {
        rib: Rib::new(node).installing_connected_routes(site.is_distributed()),
        sysdb: Watch::connect(&site)?,
        fib: Client::connect(&site, agent)?,
        server: Server::bind(&site, node)?,
        bfd: BfdLink::new(site.clone(), node)?,
        speaker: None,
    };
    runtime.block_on(process.serve())
}

struct Process {
    rib: Rib,
    sysdb: Watch,
    fib: Client<Fib>,
    server: Server<ipc::rib::Rib>,
    bfd: BfdLink,
    speaker: Option<ClientId>,
}

enum Input {
    Sysdb(Change),
    Fib(Event<fib::Reply>),
    Bfd(Option<oper::bfd::News>),
    Request((ClientId, Request)),
}

impl Process {
    async fn serve(mut self) -> anyhow::Result<()> {
        let started = Instant::now();
        loop {
            let input = tokio::select! {
                change = self.sysdb.recv() => Input::Sysdb(change),
                event = self.fib.recv() => Input::Fib(event),
                news = self.bfd.recv() => Input::Bfd(news),
                request = self.server.recv() => Input::Request(request),
            };
            self.rib.set_time(started.elapsed().as_secs() as Seconds);
            match input {
                Input::Sysdb(change) => self.follow_sysdb(change),
                Input::Fib(event) => self.follow_fib(event),
                Input::Bfd(news) => news.iter().for_each(|news| self.rib.hear_bfd(news)),
                Input::Request((client, request)) => self.answer(client, request),
            }
            self.bfd.want(self.rib.bfd_wishes())?;
            if !self.bfd.is_awaited() {
                self.speak();
            }
        }
    }

    fn follow_sysdb(&mut self, change: Change) {
        match change {
            Change::Roles(roles) => self.rib.set_roles(roles),
            Change::Running(running) => match ForwardingConfig::from_text(&running.text) {
                Ok(config) => {
                    self.rib.set_next_hop_policy(crate::NextHopPolicy::of(&config));
                    self.rib.set_vrfs(config.vrfs);
                    self.rib.set_static_routes(config.static_routes);
                }
                Err(error) => tracing::error!(
                    "%ROUTING-RIB-3-CONFIG : Cannot apply commit {}: {error}",
                    running.commit
                ),
            },
        }
    }

    fn follow_fib(&mut self, event: Event<fib::Reply>) {
        match event {
            Event::Connected => self.fib.send(&fib::Request::WatchPorts),
            Event::Message(reply) => self.rib.handle_fib_reply(reply),
            Event::Disconnected => self.rib.handle_fib_lost(),
        }
    }

    fn answer(&mut self, client: ClientId, request: Request) {
        match request {
            Request::Show(_) => {}
            Request::InVrf(_, ref inner) if matches!(**inner, Request::Show(_)) => {}
            Request::Hello { epoch } if self.rib.admits(epoch) => {
                // Should the other be the one that is alive, it will say hello again.
                if let Some(other) = self.speaker.replace(client).filter(|&it| it != client) {
                    self.server.reset(other);
                }
            }
            Request::Hello { epoch } => {
                self.speaker.take_if(|speaker| *speaker == client);
                tracing::warn!("%ROUTING-RIB-4-OLD_EPOCH : Refused a speaker of epoch {epoch}");
                return;
            }
            _ if self.speaker != Some(client) => return,
            _ => {}
        }
        if let Some(reply) = self.rib.handle_request(request) {
            self.server.send(client, &reply);
        }
    }

    fn speak(&mut self) {
        while let Some(request) = self.rib.poll_fib() {
            self.fib.send(&request);
        }
        if let Some(speaker) = self.speaker {
            for reply in self.rib.poll_speaker() {
                self.server.send(speaker, &reply);
            }
        }
    }
}
