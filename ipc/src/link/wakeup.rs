//! Waiting on a ZeroMQ socket from tokio.

use std::cell::OnceCell;
use std::os::fd::RawFd;

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// A socket's notification descriptor. It joins the runtime on first use, so that a link works
/// without one too. Drop it before its socket.
pub(super) struct Wakeup {
    pub fd: RawFd,
    registration: OnceCell<Option<AsyncFd<RawFd>>>,
}

impl Wakeup {
    pub fn of(socket: &zmq::Socket) -> zmq::Result<Self> {
        Ok(Self { fd: socket.get_fd()?, registration: OnceCell::new() })
    }

    /// Returns when the socket may have changed.
    pub async fn wait(&self) {
        #[allow(unsafe_code)]
        // SAFETY: the socket keeps its descriptor open, and both kinds of link declare their
        // wake-ups before their sockets, so the registration goes first.
        let register =
            || unsafe { AsyncFd::register_with_interest(self.fd, Interest::READABLE) }.ok();
        match self.registration.get_or_init(register) {
            Some(fd) => fd.readable().await.map(|mut ready| ready.clear_ready()).unwrap_or(()),
            // The kernel is out of epoll watches: slow, but alive.
            None => tokio::time::sleep(std::time::Duration::from_millis(10)).await,
        }
    }
}
