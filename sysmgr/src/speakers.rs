//! Asks the speakers how they are, on whichever host they run.

use std::time::{Duration, Instant};

use ipc::roles::Roles;
use ipc::speaker::{Reply, Request, Speaker};
use ipc::sysdb::{Change, Watch};
use ipc::{Client, Event, LinkError, Site};
use oper::Node;

const ANSWER_PATIENCE: Duration = Duration::from_millis(500);

pub struct Status {
    pub active: Node,
}

pub struct Speakers {
    watch: Watch,
    roles: Roles,
    rp0: Client<Speaker>,
    rp1: Client<Speaker>,
}

impl Speakers {
    pub fn connect(site: &Site) -> Result<Self, LinkError> {
        let (rp0, rp1) = (Client::connect(site, Node::Rp0)?, Client::connect(site, Node::Rp1)?);
        Ok(Self { watch: Watch::connect(site)?, roles: Roles::default(), rp0, rp1 })
    }

    /// `None` while no speaker answers as the active one.
    pub fn status(&mut self) -> Option<Status> {
        let active = self.roles().active_node()?;
        let link = self.send(active, &Request::NsrStatus)?;
        match link.recv_until(Instant::now() + ANSWER_PATIENCE)? {
            Event::Message(Reply::Nsr(_)) => Some(Status { active }),
            _ => None,
        }
    }

    fn roles(&mut self) -> Roles {
        while let Some(change) = self.watch.try_recv() {
            if let Change::Roles(roles) = change {
                self.roles = roles;
            }
        }
        self.roles
    }

    /// Discards late answers first. `None` if the speaker cannot be reached.
    fn send(&mut self, node: Node, request: &Request) -> Option<&mut Client<Speaker>> {
        let link = if node == Node::Rp0 { &mut self.rp0 } else { &mut self.rp1 };
        while link.try_recv().is_some() {}
        link.send(request);
        link.is_connected().then_some(link)
    }
}
