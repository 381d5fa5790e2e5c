//! Asks the speakers how they are, and for a switchover, on whichever host they run.

use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use ipc::roles::Roles;
use ipc::speaker::{Reply, Request, Speaker};
use ipc::sysdb::{Change, Watch};
use ipc::{Client, Event, LinkError, Site};
use oper::Node;
use oper::nsr::NsrState;

const ANSWER_PATIENCE: Duration = Duration::from_millis(500);
/// Longer than the active waits for a standby of another build.
const SWITCHOVER_PATIENCE: Duration = Duration::from_secs(90);
const ROLES_INTERVAL: Duration = Duration::from_millis(10);

pub struct Status {
    pub active: Node,
    pub state: NsrState,
    pub can_switch_over: bool,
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
        let Event::Message(Reply::Nsr(status)) =
            link.recv_until(Instant::now() + ANSWER_PATIENCE)?
        else {
            return None;
        };
        let can_switch_over = match status.state {
            NsrState::Ready => true,
            // The standby before it must have been written off.
            NsrState::OtherBuild => self.roles().standby.is_none(),
            _ => false,
        };
        Some(Status { active, state: status.state, can_switch_over })
    }

    /// Returns when the other RP has become active.
    pub fn switch_over(&mut self, active: Node) -> anyhow::Result<()> {
        self.send(active, &Request::Switchover).context("the active speaker has gone")?;
        let deadline = Instant::now() + SWITCHOVER_PATIENCE;
        while self.roles().active_node() == Some(active) {
            ensure!(Instant::now() < deadline, "{active} is still the active RP");
            let event = self.link(active).recv_until(Instant::now() + ROLES_INTERVAL);
            if let Some(Event::Message(Reply::Refused(reason))) = event {
                bail!("the switchover was called off: {reason}");
            }
        }
        Ok(())
    }

    fn link(&mut self, node: Node) -> &mut Client<Speaker> {
        if node == Node::Rp0 { &mut self.rp0 } else { &mut self.rp1 }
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
        let link = self.link(node);
        while link.try_recv().is_some() {}
        link.send(request);
        link.is_connected().then_some(link)
    }
}
