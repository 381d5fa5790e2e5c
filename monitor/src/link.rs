//! One TCP connection to a station, which never blocks.

use std::io::{self, ErrorKind, Read};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::libc::{EINPROGRESS, MSG_NOSIGNAL};
use socket2::{Domain, Socket, TcpKeepalive, Type};

/// The kernel ends a connection whose station has taken nothing, or not answered, for this long.
const PATIENCE: Duration = Duration::from_secs(300);
const KEEPALIVE_AFTER: Duration = Duration::from_secs(60);
/// What the kernel holds is past replacing by later news, so it is given little.
const SEND_BUFFER: usize = 256 << 10;

pub(crate) struct Link {
    socket: Socket,
    /// Whole messages, of which `written` bytes have gone.
    pub outbox: Vec<u8>,
    written: usize,
    pub bytes_sent: u64,
}

impl Link {
    pub fn dial(
        address: SocketAddr,
        source: Option<IpAddr>,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE_AFTER))?;
        socket.set_tcp_user_timeout(Some(PATIENCE))?;
        socket.set_send_buffer_size(SEND_BUFFER)?;
        if let Some(source) = source {
            socket.bind(&SocketAddr::new(source, 0).into())?;
        }
        match socket.connect(&address.into()) {
            Err(error) if error.raw_os_error() != Some(EINPROGRESS) => return Err(error),
            _ => {}
        }
        let interest = Interest::READABLE | Interest::WRITABLE;
        registry.register(&mut SourceFd(&socket.as_raw_fd()), token, interest)?;
        Ok(Self { socket, outbox: Vec::new(), written: 0, bytes_sent: 0 })
    }

    pub fn is_connected(&self) -> io::Result<bool> {
        self.socket.take_error()?.map_or(Ok(self.socket.peer_addr().is_ok()), Err)
    }

    /// A station has nothing to say (RFC 7854 3.2), so this only looks for the end.
    pub fn listen(&mut self) -> io::Result<()> {
        match self.socket.read(&mut [0; 4096]) {
            Ok(0) => Err(io::Error::other("closed by the station")),
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
            _ => Ok(()),
        }
    }

    pub fn pending(&self) -> usize {
        self.outbox.len() - self.written
    }

    /// Writes as much as the kernel takes.
    pub fn flush(&mut self) -> io::Result<()> {
        while self.pending() > 0 {
            let len = match self.socket.send_with_flags(&self.outbox[self.written..], MSG_NOSIGNAL)
            {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                sent => sent?,
            };
            self.written += len;
            self.bytes_sent += len as u64;
        }
        (self.outbox, self.written) = (Vec::new(), 0);
        Ok(())
    }
}
