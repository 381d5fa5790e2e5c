//! A connection that the engine has finished with, while its last words go out.

use std::io;
use std::net::Shutdown;
use std::time::{Duration, Instant};

use socket2::Socket;

use crate::stream::ByteQueue;

/// How long the peer has to take the rest and close its side, before it gets a RST.
const PATIENCE: Duration = Duration::from_secs(2);

pub(crate) struct Closing {
    socket: Socket,
    /// `None` once our FIN is queued.
    rest: Option<ByteQueue>,
    deadline: Instant,
}

impl Closing {
    pub fn new(socket: Socket, rest: ByteQueue) -> Self {
        Self { socket, rest: Some(rest), deadline: Instant::now() + PATIENCE }
    }

    /// Does what can be done now. Returns whether to call again.
    pub fn advance(&mut self, scratch: &mut [u8]) -> bool {
        if self.exchange(scratch).is_err() {
            // The peer has closed too, so the kernel can see to the rest without a RST.
            let _ = self.socket.set_linger(None);
            return false;
        }
        Instant::now() < self.deadline
    }

    fn exchange(&mut self, scratch: &mut [u8]) -> io::Result<()> {
        if let Some(rest) = &mut self.rest {
            rest.pop(super::write(&self.socket, rest)?, drop);
        }
        if self.rest.take_if(|rest| rest.is_empty()).is_some() {
            self.socket.shutdown(Shutdown::Write)?;
        }
        // Closing with bytes unread would send a RST, which could overtake the NOTIFICATION.
        super::read(&self.socket, scratch).map(drop)
    }
}
