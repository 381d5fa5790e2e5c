//! The framing of messages and of their attributes.

use std::io;

use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_NETFILTER;

const HEADER_LEN: usize = 16;
/// Address family, version and resource id.
const NETFILTER_HEADER_LEN: usize = 4;
const ATTRIBUTE_HEADER_LEN: usize = 4;
const ALIGNMENT: usize = 4;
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
pub struct Writer(Vec<u8>);

#[derive(Clone, Copy)]
pub struct Header {
    pub kind: i32,
    pub flags: i32,
    pub family: i32,
    pub resource: u16,
}

impl Writer {
    pub fn message(&mut self, header: Header, attributes: impl FnOnce(&mut Self)) {
        let start = self.0.len();
        self.0.extend([0; 4]);
        self.0.extend((header.kind as u16).to_ne_bytes());
        self.0.extend(((header.flags | libc::NLM_F_REQUEST) as u16).to_ne_bytes());
        self.0.extend([0; 8]);
        self.0.extend([header.family as u8, 0]);
        self.0.extend(header.resource.to_be_bytes());
        attributes(self);
        let len = (self.0.len() - start) as u32;
        self.0[start..][..4].copy_from_slice(&len.to_ne_bytes());
    }

    pub fn bytes(&mut self, kind: u16, value: &[u8]) {
        self.attribute(kind, |writer| writer.0.extend_from_slice(value));
    }

    pub fn number(&mut self, kind: u16, value: i32) {
        self.bytes(kind, &value.to_be_bytes());
    }

    pub fn text(&mut self, kind: u16, value: &str) {
        self.attribute(kind, |writer| writer.0.extend(value.bytes().chain([0])));
    }

    pub fn nested(&mut self, kind: u16, attributes: impl FnOnce(&mut Self)) {
        self.attribute(kind | libc::NLA_F_NESTED as u16, attributes);
    }

    fn attribute(&mut self, kind: u16, value: impl FnOnce(&mut Self)) {
        let start = self.0.len();
        self.0.extend([0; 2]);
        self.0.extend(kind.to_ne_bytes());
        value(self);
        let len = (self.0.len() - start) as u16;
        self.0[start..][..2].copy_from_slice(&len.to_ne_bytes());
        self.0.resize(self.0.len().next_multiple_of(ALIGNMENT), 0);
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }

    pub fn send(&self, socket: &Socket) -> io::Result<()> {
        socket.send(&self.0, 0).map(drop)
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
        let mut rest = match socket.recv(&mut &mut buffer[..], 0) {
            Ok(len) => &buffer[..len],
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
            Err(error) => return Err(error),
        };
        while let Some(&[l0, l1, l2, l3, k0, k1, .., s0, s1, s2, s3]) =
            rest.first_chunk::<HEADER_LEN>()
            && let Some(body) =
                take_item(&mut rest, HEADER_LEN, u32::from_ne_bytes([l0, l1, l2, l3]) as usize)
        {
            handle(Message {
                kind: u16::from_ne_bytes([k0, k1]).into(),
                sender: u32::from_ne_bytes([s0, s1, s2, s3]),
                body,
            });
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
pub fn attributes(mut nest: &[u8]) -> impl Iterator<Item = (i32, &[u8])> {
    std::iter::from_fn(move || {
        let &[l0, l1, k0, k1] = nest.first_chunk::<ATTRIBUTE_HEADER_LEN>()?;
        let len = u16::from_ne_bytes([l0, l1]).into();
        let value = take_item(&mut nest, ATTRIBUTE_HEADER_LEN, len)?;
        Some((i32::from(u16::from_ne_bytes([k0, k1])) & libc::NLA_TYPE_MASK, value))
    })
}

pub fn attribute(nest: &[u8], kind: u16) -> Option<&[u8]> {
    attributes(nest).find(|&(it, _)| it == kind.into()).map(|(_, value)| value)
}

pub fn text(value: &[u8]) -> Option<&str> {
    str::from_utf8(value.strip_suffix(&[0])?).ok()
}

/// Takes an item of `len` bytes and its padding off `rest`, and returns what follows its header.
fn take_item<'a>(rest: &mut &'a [u8], header_len: usize, len: usize) -> Option<&'a [u8]> {
    let content = rest.get(header_len..len)?;
    *rest = rest.get(len.next_multiple_of(ALIGNMENT)..).unwrap_or_default();
    Some(content)
}
