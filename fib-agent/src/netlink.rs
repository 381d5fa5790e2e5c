//! Requests to the kernel over rtnetlink(7).
//!
//! The kernel carries a request out inside `send`, so its complaints are waiting by the time that
//! returns, and silence is success: nothing needs an acknowledgement. Messages are written and
//! read in place, since a million of them must not cost an allocation each.

pub mod device;
pub mod events;
pub mod foreign;
pub mod link;
pub mod mpls;
pub mod neighbor;
pub mod next_hop;
pub mod route;
pub mod rule;
pub mod survey;

mod filter;
mod wire;

use std::{fmt, io};

use netlink_sys::Socket;

pub use self::wire::Requests;
use self::wire::{Message, attributes, messages, text, u32_at};

/// The most requests in one write. The socket has room for a complaint about each.
pub const MAX_REQUESTS: usize = 256;
/// The kernel puts at most 32 KiB of a dump in a datagram, unless one message is longer.
const DATAGRAM_SIZE: usize = 256 << 10;
const NLMSGERR_ATTR_MSG: u16 = 1;

/// The kernel's reason for not carrying a request out.
#[derive(Debug)]
pub struct Refusal {
    pub errno: i32,
    explanation: Option<String>,
}

impl Refusal {
    fn parse(message: &Message) -> Option<Self> {
        let errno = (u32_at(message.payload, 0)? as i32).checked_neg().filter(|&it| it > 0)?;
        // The number is followed by the header of the request, and then by attributes.
        let mut details = attributes(message.payload, 4 + wire::HEADER_SIZE);
        let explanation = details.find(|it| it.0 == NLMSGERR_ATTR_MSG).map(|it| text(it.1));
        Some(Self { errno, explanation })
    }

    /// The kernel has no driver for such a link. The number alone may mean other things.
    pub fn is_unknown_kind(&self) -> bool {
        self.explanation.as_deref() == Some("Unknown device type")
    }
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        Self { errno: error.raw_os_error().unwrap_or(libc::EIO), explanation: None }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.explanation {
            Some(explanation) => f.write_str(explanation),
            None => io::Error::from_raw_os_error(self.errno).fmt(f),
        }
    }
}

impl std::error::Error for Refusal {}

pub struct Netlink {
    socket: Socket,
    port: u32,
    datagram: Vec<u8>,
}

impl Netlink {
    pub fn open() -> io::Result<Self> {
        let mut socket = Socket::new(netlink_sys::protocols::NETLINK_ROUTE)?;
        let port = socket.bind_auto()?.port_number();
        socket.set_cap_ack(true)?;
        socket.set_ext_ack(true)?;
        socket.set_rx_buf_sz(1_i32 << 20)?;
        Ok(Self { socket, port, datagram: Vec::with_capacity(DATAGRAM_SIZE) })
    }

    /// Returns the requests that were refused, each by its position.
    pub fn execute_all(&mut self, requests: &Requests) -> io::Result<Vec<(usize, Refusal)>> {
        let mut refused = Vec::new();
        if requests.bytes().is_empty() {
            return Ok(refused);
        }
        self.socket.send(requests.bytes(), 0)?;
        loop {
            match self.receive(libc::MSG_DONTWAIT) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(refused),
                received => refused.extend(
                    messages(received?)
                        .filter_map(|it| Some((it.sequence as usize, Refusal::parse(&it)?))),
                ),
            }
        }
    }

    /// Carries out the one request that `write` makes.
    pub fn execute(&mut self, write: impl FnOnce(&mut Requests)) -> Result<(), Refusal> {
        let mut request = Requests::default();
        write(&mut request);
        self.execute_all(&request)?.pop().map_or(Ok(()), |(_, refusal)| Err(refusal))
    }

    /// Shows `visit` each payload of a dump. Returns whether the dump was consistent.
    fn dump(&mut self, kind: u16, header: &[u8], mut visit: impl FnMut(&[u8])) -> io::Result<bool> {
        let mut request = Requests::default();
        request.start(kind, libc::NLM_F_DUMP, header);
        self.socket.send(request.bytes(), 0)?;
        let mut consistent = true;
        loop {
            for message in messages(self.receive(0)?) {
                consistent &= i32::from(message.flags) & libc::NLM_F_DUMP_INTR == 0;
                if let libc::NLMSG_DONE | libc::NLMSG_ERROR = i32::from(message.kind) {
                    let refusal = Refusal::parse(&message);
                    return refusal.map_or(Ok(consistent), |it| Err(io::Error::other(it)));
                }
                visit(message.payload);
            }
        }
    }

    /// A dump of a small table, repeated until no change has disturbed it.
    fn list<T>(
        &mut self,
        kind: u16,
        header: &[u8],
        parse: impl Fn(&[u8]) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        loop {
            let mut all = Vec::new();
            if self.dump(kind, header, |payload| all.extend(parse(payload)))? {
                return Ok(all);
            }
        }
    }

    fn receive(&mut self, flags: i32) -> io::Result<&[u8]> {
        self.datagram.clear();
        while let Err(error) = self.socket.recv(&mut self.datagram, flags) {
            if error.kind() != io::ErrorKind::Interrupted {
                return Err(error);
            }
        }
        Ok(&self.datagram)
    }
}
