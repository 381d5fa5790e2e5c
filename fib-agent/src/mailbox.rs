//! A two-way channel between threads that sleep on file descriptors.

use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};

pub struct Mailbox<Out, In> {
    sender: Sender<Out>,
    receiver: Receiver<In>,
    /// Readable once the other end has sent something or has gone.
    bell: UnixStream,
}

impl<Out, In> Mailbox<Out, In> {
    pub fn pair() -> io::Result<(Self, Mailbox<In, Out>)> {
        let (near, far) = UnixStream::pair()?;
        near.set_nonblocking(true).and(far.set_nonblocking(true))?;
        let ((send_out, receive_out), (send_in, receive_in)) = (channel(), channel());
        Ok((
            Self { sender: send_out, receiver: receive_in, bell: near },
            Mailbox { sender: send_in, receiver: receive_out, bell: far },
        ))
    }

    pub fn send(&self, message: Out) {
        // A full bell is ringing already, and `try_recv` tells if the other end has gone.
        let _ = self.sender.send(message);
        let _ = (&self.bell).write(&[0]);
    }

    pub fn try_recv(&self) -> io::Result<Option<In>> {
        let _ = (&self.bell).read(&mut [0; 256]);
        match self.receiver.try_recv() {
            Ok(message) => Ok(Some(message)),
            Err(TryRecvError::Empty) => Ok(None),
            Err(TryRecvError::Disconnected) => Err(io::Error::other("a thread has ended")),
        }
    }

    pub fn fd(&self) -> RawFd {
        self.bell.as_raw_fd()
    }
}
