//! Other programs' routes, for `redistribute kernel`.
//!
//! Reading the kernel's table takes as long as our own routes are many, so a thread does it, and
//! otherwise goes by notifications.

mod mirror;

use std::collections::BTreeMap;
use std::io;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use bgp_wire::Family;
use ipc::fib::{ForeignRoute, Reply};
use ipnet::IpNet;

use self::mirror::{Changes, Mirror};
use crate::mailbox::Mailbox;
use crate::netlink::Netlink;
use crate::netlink::foreign::Listener;
use crate::process::sleep;

/// Changes come in bursts, and the kernel tells of a link before it has dropped the link's routes.
const SETTLING_TIME: Duration = Duration::from_millis(50);

/// The main thread's copy.
pub struct ForeignRoutes {
    /// Tells the thread which families to read.
    mailbox: Mailbox<Vec<Family>, io::Result<Changes>>,
    /// `None` until the kernel has been read.
    routes: Option<BTreeMap<IpNet, ForeignRoute>>,
}

impl ForeignRoutes {
    pub fn start() -> io::Result<Self> {
        let (mailbox, far) = Mailbox::pair()?;
        std::thread::Builder::new()
            .name("foreign".to_owned())
            .spawn(move || far.send(run(&far)))?;
        Ok(Self { mailbox, routes: None })
    }

    pub fn follow(&self, families: Vec<Family>) {
        self.mailbox.send(families);
    }

    pub fn fd(&self) -> RawFd {
        self.mailbox.fd()
    }

    /// For a RIB that knows none of them.
    pub fn all(&self) -> Option<Reply> {
        Some(Reply::ForeignRoutes(self.routes.clone()?.into_iter().collect()))
    }

    pub fn try_recv(&mut self) -> io::Result<Option<Reply>> {
        let Some(changes) = self.mailbox.try_recv()?.transpose()? else { return Ok(None) };
        let routes = self.routes.get_or_insert_default();
        for (prefix, route) in changes.iter().cloned() {
            match route {
                Some(route) => routes.insert(prefix, route),
                None => routes.remove(&prefix),
            };
        }
        Ok(Some(Reply::ForeignChanges(changes)))
    }
}

fn run(mailbox: &Mailbox<io::Result<Changes>, Vec<Family>>) -> io::Result<Changes> {
    let (mut netlink, mut mirror) = (Netlink::open()?, Mirror::default());
    let (mut families, mut listener, mut report_at) = (None, None, None);
    loop {
        while let Some(wanted) = mailbox.try_recv()? {
            if families.as_ref() != Some(&wanted) {
                // Before anything is read, so that no change falls in between.
                listener =
                    (!wanted.is_empty()).then(|| Listener::subscribe(&wanted)).transpose()?;
                (families, report_at, mirror.is_doubtful) =
                    (Some(wanted), Some(Instant::now()), true);
            }
        }
        if let Some(listener) = &mut listener {
            listener.drain(|notice| mirror.follow(notice))?;
        }
        if report_at.take_if(|at| *at <= Instant::now()).is_some() {
            if mirror.is_doubtful {
                mirror.reload(&mut netlink, families.as_deref().unwrap_or_default())?;
            }
            mailbox.send(Ok(mirror.take_changes()));
        } else if mirror.has_news() {
            report_at.get_or_insert(Instant::now() + SETTLING_TIME);
        }
        let fds: Vec<_> = listener.iter().map(Listener::fd).chain([mailbox.fd()]).collect();
        sleep(&fds, &[report_at]);
    }
}
