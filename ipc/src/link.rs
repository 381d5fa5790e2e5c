//! Typed sessions over ZeroMQ.
//!
//! ZeroMQ reconnects silently and loses whatever was under way, so links add *sessions*: within
//! one, messages arrive in order and without gaps. If a message cannot be delivered, because the
//! far end went away or [`QUEUE_LIMIT`] messages are waiting, the session ends and a new one
//! starts. A client states everything afresh on [`Event::Connected`], and a server treats each
//! [`ClientId`] as a stranger; that is all the resynchronisation there is. Bulk streams push back
//! by acknowledging their batches, and so stay far below the limit.
//!
//! Links serve any event loop: await `recv`, or poll `fds` and call `try_recv` until it returns
//! `None`. Sending can swallow a wake-up, so call `try_recv` between sending and sleeping.

mod client;
mod frame;
mod server;
mod wakeup;

use std::os::fd::RawFd;
use std::time::Instant;

use oper::process::ProcessName;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::client::{Client, Event};
pub use self::frame::PROTOCOL_VERSION;
pub use self::server::{ClientId, Server};

/// Messages that may wait in each direction of a link.
const QUEUE_LIMIT: i32 = 4096;
/// The longest message, in bytes.
const MESSAGE_LIMIT: i64 = 256 << 20;

/// What one kind of process takes and gives.
pub trait Protocol {
    const SERVER: ProcessName;
    type Request: Serialize + DeserializeOwned;
    type Reply: Serialize + DeserializeOwned;
}

#[derive(Debug, thiserror::Error)]
#[error("cannot open {endpoint}: {cause}")]
pub struct LinkError {
    endpoint: String,
    cause: zmq::Error,
}

fn bounded_socket(context: &zmq::Context, kind: zmq::SocketType) -> zmq::Result<zmq::Socket> {
    let socket = context.socket(kind)?;
    socket.set_sndhwm(QUEUE_LIMIT)?;
    socket.set_rcvhwm(QUEUE_LIMIT)?;
    socket.set_maxmsgsize(MESSAGE_LIMIT)?;
    socket.set_linger(0)?;
    Ok(socket)
}

/// Repeats a ZeroMQ call that a signal has interrupted.
fn uninterrupted<T>(mut call: impl FnMut() -> zmq::Result<T>) -> zmq::Result<T> {
    loop {
        match call() {
            Err(zmq::Error::EINTR) => {}
            result => return result,
        }
    }
}

fn try_receive(socket: &zmq::Socket) -> Option<zmq::Message> {
    uninterrupted(|| socket.recv_msg(zmq::DONTWAIT)).ok()
}

/// Blocks until one of the links behind `fds` may have changed; `None` if `deadline` has passed.
pub fn wait_for_any(fds: &[RawFd], deadline: Instant) -> Option<()> {
    let left = deadline.checked_duration_since(Instant::now())?;
    let mut items: Vec<_> = fds.iter().map(|&fd| zmq::PollItem::from_fd(fd, zmq::POLLIN)).collect();
    // An interruption is a wake-up like any other.
    let _ = zmq::poll(&mut items, left.as_millis() as i64 + 1);
    Some(())
}
