//! What a speaker process has in either role: its links, its signals and its clock.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::time::{Duration, Instant, SystemTime};

use anyhow::Context;
use bgp_speaker::Time;
use ipc::roles::{ProcessId, RoleChange, Roles, SpeakerId};
use ipc::speaker::Speaker;
use ipc::sysdb::{Change, RunningConfig, Watch};
use ipc::{Client, Protocol, Server, Site};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use oper::Node;

/// The other speaker counts as lost when its whole process has stood still for this long.
pub(crate) const PARTNER_TIMEOUT: Duration = Duration::from_millis(300);
/// How often a proposal is repeated while the roles stay as they are.
const PROPOSAL_INTERVAL: Duration = Duration::from_millis(25);

/// For descriptors that are all looked at on every turn.
const WAKE_UP: Token = Token(usize::MAX);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    /// SIGTERM: this process is to end, and the sessions should go on.
    Process,
    /// SIGINT, from sysmgr: the router is stopping.
    Router,
}

pub struct Host {
    pub me: SpeakerId,
    /// Tells this executable from any other.
    pub build: u64,
    pub server: Server<Speaker>,
    pub partner: Client<Speaker>,
    /// Each is `None` until sysdb has been heard.
    pub roles: Option<Roles>,
    pub running: Option<RunningConfig>,
    site: Site,
    sysdb: Watch,
    last_proposal: Option<(ipc::roles::Proposal, Instant)>,
    signals: SignalFd,
    poll: Poll,
    events: Events,
}

impl Host {
    pub fn new(site: Site, node: Node) -> anyhow::Result<Self> {
        let stop_signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT]);
        stop_signals.thread_block()?;
        let partner = node.partner().context("a speaker runs only on an RP")?;
        let host = Self {
            me: SpeakerId { node, process: ProcessId::current()? },
            build: rapidhash::v3::rapidhash_v3_file(File::open("/proc/self/exe")?)?,
            server: Server::bind(&site, node)?,
            partner: Client::connect_with_timeout(&site, partner, PARTNER_TIMEOUT)?,
            roles: None,
            running: None,
            sysdb: Watch::connect(&site)?,
            site,
            last_proposal: None,
            signals: SignalFd::with_flags(
                &stop_signals,
                SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC,
            )?,
            poll: Poll::new()?,
            events: Events::with_capacity(1024),
        };
        let own = [host.server.fd(), host.signals.as_raw_fd()];
        host.wake_on(own.into_iter().chain(host.partner.fds()).chain(host.sysdb.fds()))?;
        Ok(host)
    }

    /// Whether the two RPs are on two hosts.
    pub fn is_distributed(&self) -> bool {
        self.site.is_distributed()
    }

    /// For an active speaker that can ask the kernel whether its standby has been stopped. The
    /// heartbeats are most of what an idle router does.
    pub(crate) fn stop_heartbeats(&mut self) -> anyhow::Result<()> {
        let partner = self.me.node.partner().context("a speaker runs only on an RP")?;
        let quiet = Client::connect(&self.site, partner)?;
        self.wake_on(quiet.fds())?;
        let beating = std::mem::replace(&mut self.partner, quiet);
        Ok(beating.fds().iter().try_for_each(|fd| self.unwatch(fd))?)
    }

    pub(crate) fn files_dir(&self) -> std::path::PathBuf {
        self.site.state_dir().join(Site::FILES_DIR)
    }

    /// A link to another process of this node, which wakes [`wait`](Self::wait).
    pub fn connect_locally<P: Protocol>(&self) -> anyhow::Result<Client<P>> {
        let client = Client::connect(&self.site, self.me.node)?;
        self.wake_on(client.fds())?;
        Ok(client)
    }

    pub(crate) fn has_bfd_started(&self) -> bool {
        ipc::bfd::has_started(&self.site, self.me.node)
    }

    pub(crate) fn connect_to_bfd(&self) -> anyhow::Result<ipc::bfd::Subscriber> {
        let link = ipc::bfd::Subscriber::connect(&self.site, self.me.node, oper::bfd::Owner::Bgp)?;
        self.wake_on(link.fds())?;
        Ok(link)
    }

    /// Brings `roles` and `running` up to date, and returns whether either has changed.
    pub fn hear_sysdb(&mut self) -> bool {
        let mut changed = false;
        while let Some(change) = self.sysdb.try_recv() {
            changed = true;
            match change {
                Change::Roles(roles) => self.roles = Some(roles),
                Change::Running(running) => self.running = Some(running),
            }
        }
        changed
    }

    /// Call it for as long as the change is wanted. Returns when to call again.
    pub fn propose(&mut self, change: RoleChange) -> Instant {
        let (proposal, now) =
            (self.roles.unwrap_or_default().propose(self.me, change), Instant::now());
        match self.last_proposal {
            Some((last, repeat_at)) if last == proposal && now < repeat_at => repeat_at,
            _ => {
                self.sysdb.propose(proposal);
                self.last_proposal.insert((proposal, now + PROPOSAL_INTERVAL)).1
            }
        }
    }

    pub fn stop_requested(&mut self) -> Option<Stop> {
        let signal = self.signals.read_signal().ok()??;
        Some(if signal.ssi_signo == Signal::SIGINT as u32 { Stop::Router } else { Stop::Process })
    }

    pub(crate) fn wake_on(&self, fds: impl IntoIterator<Item = RawFd>) -> io::Result<()> {
        let registry = self.poll.registry();
        fds.into_iter()
            .try_for_each(|fd| registry.register(&mut SourceFd(&fd), WAKE_UP, Interest::READABLE))
    }

    /// Reports each change of the socket's readiness under `token`, until the socket is closed.
    pub(crate) fn watch(&self, socket: &impl AsRawFd, token: Token) -> io::Result<()> {
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut SourceFd(&socket.as_raw_fd()), token, interest)
    }

    pub(crate) fn unwatch(&self, socket: &impl AsRawFd) -> io::Result<()> {
        self.poll.registry().deregister(&mut SourceFd(&socket.as_raw_fd()))
    }

    /// Sleeps until something happens or `deadline` comes. Returns what happened to watched
    /// sockets.
    pub fn wait(
        &mut self,
        deadline: Option<Instant>,
    ) -> io::Result<impl Iterator<Item = &mio::event::Event>> {
        let timeout = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        match self.poll.poll(&mut self.events, timeout) {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => Err(error),
            _ => Ok(self.events.iter().filter(|event| event.token() != WAKE_UP)),
        }
    }
}

/// The engine's time, read off this host's monotonic clock.
#[derive(Clone, Copy)]
pub struct Clock {
    time: Time,
    at: Instant,
}

impl Clock {
    pub fn starting_at(time: Time) -> Self {
        Self { time, at: Instant::now() }
    }

    pub fn now(self) -> Time {
        self.time + self.at.elapsed()
    }

    pub(crate) fn instant_of(self, time: Time) -> Instant {
        self.at + (time - self.time)
    }
}

pub fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}
