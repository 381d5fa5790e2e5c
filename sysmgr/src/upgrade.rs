//! Moves a running router to another binary.
//!
//! `holdfast upgrade` only asks, and prints what it is told. The work is done by a thread of
//! `holdfast run`, so it goes on to one end or the other whatever becomes of the command:
//! `compatibility` judges the binary, `rollout` replaces the processes, and in the `succession`
//! `holdfast run` replaces itself.

mod binary;
mod compatibility;
mod conversation;
mod health;
mod rollout;
mod succession;

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::os::unix::net::UnixListener;
use std::thread::{self, JoinHandle};
use std::{io, mem};

use anyhow::anyhow;
use ipc::Site;

use self::binary::Binary;
pub use self::compatibility::Compatibility;
use self::conversation::Caller;
pub(crate) use self::conversation::SOCKET;
pub use self::conversation::request;
pub use self::succession::{Inheritance, answer_rehearsal};
pub(crate) use self::succession::{VARIABLE, hand_down};

/// Covers what two builds share outside their links: the files among the sockets, the arguments
/// of a process, the relays' protocol, and the succession.
pub const SUPERVISION_VERSION: u32 = 1;

/// Where `holdfast run` takes requests for an upgrade, one at a time.
pub(crate) struct Desk {
    listener: UnixListener,
    under_way: Option<(Caller, JoinHandle<anyhow::Result<Binary>>)>,
}

/// Every process but `holdfast run` is now the new binary's.
pub(crate) struct Rolled {
    caller: Caller,
    binary: Binary,
}

impl Desk {
    pub fn open(site: &Site) -> io::Result<Self> {
        let listener = UnixListener::bind(site.socket_named(SOCKET))?;
        listener.set_nonblocking(true)?;
        Ok(Self::at(listener.into()))
    }

    fn at(listener: OwnedFd) -> Self {
        Self { listener: listener.into(), under_way: None }
    }

    pub fn fd(&self) -> RawFd {
        self.listener.as_raw_fd()
    }

    /// While it is, call [`advance`](Self::advance) often, and leave its children to it.
    pub fn is_busy(&self) -> bool {
        self.under_way.is_some()
    }

    pub fn advance(&mut self, site: &Site, lifeline: BorrowedFd) -> Option<Rolled> {
        while let Ok((stream, _)) = self.listener.accept() {
            let caller = Caller::new(stream);
            match self.start(site, &caller, lifeline) {
                Ok(thread) => self.under_way = Some((caller, thread)),
                Err(error) => caller.finish(Err(error)),
            }
        }
        let (caller, thread) = self.under_way.take_if(|(_, thread)| thread.is_finished())?;
        match thread.join().unwrap_or_else(|_| Err(anyhow!("the upgrade has panicked"))) {
            Ok(binary) => Some(Rolled { caller, binary }),
            Err(error) => {
                caller.finish(Err(error));
                None
            }
        }
    }

    fn start(
        &self,
        site: &Site,
        caller: &Caller,
        lifeline: BorrowedFd,
    ) -> anyhow::Result<JoinHandle<anyhow::Result<Binary>>> {
        anyhow::ensure!(!self.is_busy(), "another upgrade is under way");
        let (site, caller, lifeline) =
            (site.clone(), caller.clone(), lifeline.try_clone_to_owned()?);
        let upgrade = move || rollout::run(&site, &caller, lifeline.as_fd());
        Ok(thread::Builder::new().name("upgrade".into()).spawn(upgrade)?)
    }
}

impl Rolled {
    fn fail(self, error: anyhow::Error) {
        let advice = "'holdfast run' alone still runs the old binary; repeat the upgrade";
        self.caller.finish(Err(error.context(advice)));
        // Every slot is pinned to it.
        mem::forget(self.binary);
    }
}
