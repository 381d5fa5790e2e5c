//! The netfilter queue. We read only headers; the packets stay in the kernel.

use std::io;
use std::os::fd::{AsRawFd, RawFd};

use ipc::fib::LinkIndex;
use netfilter::netlink::{self, Header, Writer};
use netlink_sys::Socket;
use nix::sys::socket::{setsockopt, sockopt};

use super::QUEUE_NUMBER;

/// Enough for the longest IP and TCP headers.
const COPY_LEN: u32 = 128;
/// Beyond either of these the kernel drops segments, and TCP sends them again.
const MAX_WAITING_PACKETS: i32 = 1 << 16;
const SOCKET_BUFFER: usize = 16 << 20;

const PACKET_MESSAGE: i32 = libc::NFNL_SUBSYS_QUEUE << 8 | libc::NFQNL_MSG_PACKET;

/// Rises with each packet queued.
#[derive(Clone, Copy)]
pub(crate) struct PacketId([u8; 4]);

/// What the kernel tells of a waiting packet.
#[derive(Default)]
pub(super) struct Packet<'a> {
    pub link: LinkIndex,
    pub mark: u32,
    /// The start of an IP packet of `len` bytes, which may be yet to be segmented.
    pub start: &'a [u8],
    pub len: usize,
}

pub(super) struct Queue(Socket);

impl Queue {
    pub fn bind() -> io::Result<Self> {
        let socket = netlink::open_socket()?;
        socket.set_no_enobufs(true)?;
        // Only the real root may force it; anyone else gets what the system allows.
        setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER))?;

        let mut writer = Writer::default();
        writer.message(header(libc::NFQNL_MSG_CONFIG), |config| {
            config.bytes(libc::NFQA_CFG_CMD as u16, &[libc::NFQNL_CFG_CMD_BIND as u8, 0, 0, 0]);
            let parameters = [&COPY_LEN.to_be_bytes()[..], &[libc::NFQNL_COPY_PACKET as u8]];
            config.bytes(libc::NFQA_CFG_PARAMS as u16, &parameters.concat());
            config.number(libc::NFQA_CFG_QUEUE_MAXLEN as u16, MAX_WAITING_PACKETS);
            // One verdict for 64 KiB, not one for each segment.
            config.number(libc::NFQA_CFG_MASK as u16, libc::NFQA_CFG_F_GSO);
            config.number(libc::NFQA_CFG_FLAGS as u16, libc::NFQA_CFG_F_GSO);
        });
        // A packet that `execute` swallowed would pass unread with the next verdict. Until the
        // caller wakes its sockets, though, the only ones are those of no connection of ours.
        writer.execute(&socket)?;
        Ok(Self(socket))
    }

    /// Hands over each waiting packet.
    pub fn read(&self, mut handle: impl FnMut(PacketId, Packet<'_>)) -> io::Result<()> {
        netlink::receive(&self.0, |message| {
            let (mut id, mut packet) = (None, Packet::default());
            for (kind, value) in message.attributes().filter(|_| message.kind == PACKET_MESSAGE) {
                let number = value.first_chunk().map_or(0, |&it| u32::from_be_bytes(it));
                match kind {
                    libc::NFQA_PACKET_HDR => id = value.first_chunk().copied().map(PacketId),
                    libc::NFQA_IFINDEX_OUTDEV => packet.link = number,
                    libc::NFQA_MARK => packet.mark = number,
                    libc::NFQA_PAYLOAD => packet.start = value,
                    libc::NFQA_CAP_LEN => packet.len = number as usize,
                    _ => {}
                }
            }
            if let Some(id) = id {
                handle(id, Packet { len: packet.len.max(packet.start.len()), ..packet });
            }
        })
    }

    pub fn accept_through(&self, id: PacketId) -> io::Result<()> {
        self.judge(libc::NFQNL_MSG_VERDICT_BATCH, libc::NF_ACCEPT, id)
    }

    pub fn discard(&self, id: PacketId) -> io::Result<()> {
        self.judge(libc::NFQNL_MSG_VERDICT, libc::NF_DROP, id)
    }

    fn judge(&self, message: i32, verdict: i32, PacketId(id): PacketId) -> io::Result<()> {
        let mut writer = Writer::default();
        writer.message(header(message), |attributes| {
            attributes
                .bytes(libc::NFQA_VERDICT_HDR as u16, [verdict.to_be_bytes(), id].as_flattened());
        });
        writer.send(&self.0)
    }

    pub fn fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

fn header(message: i32) -> Header {
    let kind = libc::NFNL_SUBSYS_QUEUE << 8 | message;
    Header { kind, flags: 0, family: libc::AF_UNSPEC, resource: QUEUE_NUMBER }
}
