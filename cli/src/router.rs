//! The running router, as the shell reaches it. Questions for the active RP follow a switchover.

mod host;

use std::io::ErrorKind;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use bgp_wire::VrfName;
use ipc::rib::{self, Rib};
use ipc::roles::Roles;
use ipc::speaker::{self, Speaker};
use ipc::sysdb::Store;
use ipc::sysmgr::{self, Sysmgr};
use ipc::{Protocol, Site};
use oper::Node;
use oper::nsr::NsrStatus;
use oper::process::Process;

use crate::error::{Error, Result};
use crate::link::{Heard, Link};

/// How long the active RP has to answer, through any switchover.
const PATIENCE: Duration = Duration::from_secs(15);
/// How long a status report waits for a process before it goes without.
const STATUS_PATIENCE: Duration = Duration::from_secs(1);
/// How often the roles are read while an answer is awaited.
const ROLES_INTERVAL: Duration = Duration::from_millis(100);
const RETRY_PAUSE: Duration = Duration::from_millis(20);

pub struct Router {
    /// For a read-only user.
    pub hides_secrets: bool,
    pub store: Store,
    /// Questions for the speaker go to the standby instead.
    pub asks_standby: bool,
    pub site: Site,
    speaker: Option<Link<Speaker>>,
    rib: Option<Link<Rib>>,
}

impl Router {
    pub fn connect(state_dir: &Path) -> Result<Self> {
        let site = Site::open(state_dir).map_err(|error| {
            let folder = state_dir.display();
            Error::failed(match error.kind() {
                ErrorKind::NotFound => format!("the router is not running in {folder}"),
                _ => format!("cannot reach the router in {folder}: {error}"),
            })
        })?;
        Ok(Self {
            hides_secrets: false,
            store: Store::connect(&site)?,
            asks_standby: false,
            site,
            speaker: None,
            rib: None,
        })
    }

    pub fn roles(&mut self) -> Result<Roles> {
        Ok(self.store.roles()?.value)
    }

    /// Makes the next question look at the roles first.
    pub fn forget_active(&mut self) {
        (self.speaker, self.rib, self.asks_standby) = (None, None, false);
    }

    pub fn ask_speaker(&mut self, query: speaker::Query) -> Result<speaker::Reply> {
        self.tell_speaker(&speaker::Request::Show(query))
    }

    /// The request is repeated after a switchover, so it must do no harm twice.
    pub fn tell_speaker(&mut self, request: &speaker::Request) -> Result<speaker::Reply> {
        let reply = if self.asks_standby {
            self.ask_standby(request)?
        } else {
            let link = self.speaker.take();
            let (link, reply) =
                self.ask_active(link, request, |it| !matches!(it, speaker::Reply::WrongRole))?;
            self.speaker = Some(link);
            reply
        };
        match reply {
            speaker::Reply::Refused(reason) => Err(Error::Failed(reason)),
            reply => Ok(reply),
        }
    }

    fn ask_standby(&mut self, request: &speaker::Request) -> Result<speaker::Reply> {
        let link = match self.speaker.take() {
            Some(link) => Some(link),
            None => self
                .roles()?
                .active_node()
                .and_then(Node::partner)
                .map(|node| Link::open(&self.site, node))
                .transpose()?,
        };
        self.speaker = link;
        match self.speaker.as_mut().map(|link| link.ask(request, Instant::now() + STATUS_PATIENCE))
        {
            Some(Heard::Reply(reply)) if !matches!(reply, speaker::Reply::WrongRole) => Ok(reply),
            _ => Err(Error::failed("the standby has no tables: see 'show redundancy'")),
        }
    }

    pub fn ask_rib(&mut self, vrf: VrfName, query: rib::Query) -> Result<rib::Reply> {
        let (link, request) = (self.rib.take(), rib::Request::Show(query).in_vrf(vrf));
        let (link, reply) = self.ask_active(link, &request, |_| true)?;
        self.rib = Some(link);
        Ok(reply)
    }

    fn ask_active<P: Protocol>(
        &mut self,
        mut link: Option<Link<P>>,
        request: &P::Request,
        is_answer: fn(&P::Reply) -> bool,
    ) -> Result<(Link<P>, P::Reply)> {
        let deadline = Instant::now() + PATIENCE;
        while Instant::now() < deadline {
            crate::interrupt::check()?;
            if let Some(mut current) = link.take() {
                match current.ask(request, Instant::now() + ROLES_INTERVAL) {
                    Heard::Reply(reply) if is_answer(&reply) => return Ok((current, reply)),
                    Heard::Reply(_) | Heard::Lost => thread::sleep(RETRY_PAUSE),
                    Heard::Nothing => link = Some(current),
                }
            }
            match self.roles()?.active_node() {
                Some(node) if link.as_ref().is_some_and(|link| link.node == node) => {}
                Some(node) => link = Some(Link::open(&self.site, node)?),
                None => thread::sleep(RETRY_PAUSE),
            }
        }
        Err(Error::failed(format!("{} does not answer on the active RP", P::SERVER)))
    }

    /// `None` if the speaker there does not answer soon, as the active.
    pub fn nsr_status(&self, node: Node) -> Result<Option<NsrStatus>> {
        let mut link = Link::<Speaker>::open(&self.site, node)?;
        Ok(match link.ask(&speaker::Request::NsrStatus, Instant::now() + STATUS_PATIENCE) {
            Heard::Reply(speaker::Reply::Nsr(status)) => Some(status),
            _ => None,
        })
    }

    /// `None` if the node's sysmgr does not answer soon.
    pub fn processes(&self, node: Node) -> Result<Option<Vec<Process>>> {
        let mut link = Link::<Sysmgr>::open(&self.site, node)?;
        Ok(match link.ask(&sysmgr::Request::Processes, Instant::now() + STATUS_PATIENCE) {
            Heard::Reply(sysmgr::Reply::Processes(processes)) => Some(processes),
            _ => None,
        })
    }

    /// Returns the RP that has become active.
    pub fn switch_over(&mut self, request: &speaker::Request) -> Result<Node> {
        let old = self.roles()?.active_node().ok_or_else(|| Error::failed("no RP is active"))?;
        // Once the speaker has gone, its successor must not be asked too.
        let mut link = Some(Link::<Speaker>::open(&self.site, old)?);
        let deadline = Instant::now() + PATIENCE;
        while Instant::now() < deadline {
            let pause = Instant::now() + RETRY_PAUSE;
            match link.as_mut().map(|link| link.ask(request, pause)) {
                Some(Heard::Reply(speaker::Reply::Refused(reason))) => {
                    return Err(Error::failed(format!("Switchover refused: {reason}")));
                }
                Some(Heard::Lost) => link = None,
                Some(Heard::Nothing) => {}
                Some(Heard::Reply(_)) | None => thread::sleep(RETRY_PAUSE),
            }
            if let Some(new) = self.roles()?.active_node().filter(|&node| node != old) {
                return Ok(new);
            }
        }
        Err(Error::failed(format!("{} is still active: see 'show redundancy'", old.location())))
    }
}
