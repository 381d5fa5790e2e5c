//! Netfilter's dialect of netlink: a header of its own, and numbers in network order.

use std::io;

use netlink_frame::Frames;
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_NETFILTER;

/// Address family, version and resource id.
const NETFILTER_HEADER_LEN: usize = 4;
/// The kernel gathers events into datagrams of at most this size.
const DATAGRAM_LEN: usize = 8192;

pub fn open_socket() -> io::Result<Socket> {
    let mut socket = Socket::new(NETLINK_NETFILTER)?;
    socket.bind_auto()?;
    socket.set_non_blocking(true)?;
    socket.set_cap_ack(true)?;
    Ok(socket)
}

/// Messages to send in one datagram.
#[derive(Default)]
pub struct Writer(Frames);

#[derive(Clone, Copy)]
pub struct Header {
    pub kind: i32,
    pub flags: i32,
    pub family: i32,
    pub resource: u16,
}

impl Writer {
    pub fn message(&mut self, header: Header, attributes: impl FnOnce(&mut Self)) {
        let [high, low] = header.resource.to_be_bytes();
        self.0.start(header.kind as u16, header.flags, &[header.family as u8, 0, high, low]);
        attributes(self);
    }

    pub fn bytes(&mut self, kind: u16, value: &[u8]) {
        self.0.attribute(kind, value);
    }

    pub fn number(&mut self, kind: u16, value: i32) {
        self.bytes(kind, &value.to_be_bytes());
    }

    pub fn text(&mut self, kind: u16, value: &str) {
        self.bytes(kind, &[value.as_bytes(), &[0]].concat());
    }

    pub fn nested(&mut self, kind: u16, attributes: impl FnOnce(&mut Self)) {
        let nest = self.0.open(kind | libc::NLA_F_NESTED as u16, &[]);
        attributes(self);
        self.0.close(nest);
    }

    pub fn size(&self) -> usize {
        self.0.bytes().len()
    }

    pub fn send(&self, socket: &Socket) -> io::Result<()> {
        socket.send(self.0.bytes(), 0).map(drop)
    }

    /// Sends, and returns the first complaint. The kernel has acted by the time `send` returns.
    /// Whatever else is waiting on the socket is lost.
    pub fn execute(&self, socket: &Socket) -> io::Result<()> {
        self.ask(socket, |_| {})
    }

    /// The same, and hands over the answers.
    pub fn ask(&self, socket: &Socket, mut answer: impl FnMut(Message<'_>)) -> io::Result<()> {
        self.send(socket)?;
        let mut outcome = Ok(());
        receive(socket, |message| {
            let code = message.body.first_chunk().map_or(0, |&bytes| i32::from_ne_bytes(bytes));
            match message.kind {
                libc::NLMSG_ERROR | libc::NLMSG_DONE if code == 0 || outcome.is_err() => {}
                libc::NLMSG_ERROR | libc::NLMSG_DONE => {
                    outcome = Err(io::Error::from_raw_os_error(-code));
                }
                _ => answer(message),
            }
        })?;
        outcome
    }
}

#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub kind: i32,
    /// The port of the socket whose request has caused it.
    pub sender: u32,
    body: &'a [u8],
}

/// Hands over every waiting message.
pub fn receive(socket: &Socket, mut handle: impl FnMut(Message<'_>)) -> io::Result<()> {
    let mut buffer = [0; DATAGRAM_LEN];
    loop {
        let datagram = match socket.recv(&mut &mut buffer[..], 0) {
            Ok(len) => &buffer[..len],
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
            Err(error) => return Err(error),
        };
        for it in netlink_frame::messages(datagram) {
            handle(Message { kind: it.kind.into(), sender: it.sender, body: it.payload });
        }
    }
}

impl<'a> Message<'a> {
    /// Their types and values.
    pub fn attributes(self) -> impl Iterator<Item = (i32, &'a [u8])> {
        attributes(self.body.get(NETFILTER_HEADER_LEN..).unwrap_or_default())
    }

    pub fn attribute(self, kind: u16) -> Option<&'a [u8]> {
        attribute(self.body.get(NETFILTER_HEADER_LEN..)?, kind)
    }
}

/// The types and values of those in a nest.
pub fn attributes(nest: &[u8]) -> impl Iterator<Item = (i32, &[u8])> {
    netlink_frame::attributes(nest, 0).map(|(kind, value)| (kind.into(), value))
}

pub fn attribute(nest: &[u8], kind: u16) -> Option<&[u8]> {
    netlink_frame::find(nest, 0, kind)
}

pub fn text(value: &[u8]) -> Option<&str> {
    str::from_utf8(value.strip_suffix(&[0])?).ok()
}
