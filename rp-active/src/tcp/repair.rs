//! `TCP_REPAIR`: reading a new connection's state, and building a socket in the middle of one.

use std::io::{self, ErrorKind, Write};

use bgp_speaker::{Direction, Endpoints};
use socket2::Socket;

use super::{Options, options, sys};
use crate::scopes::{Place, on_link};
use crate::stream::{Handshake, Stream, WindowScale};

// From linux/tcp.h.
const REPAIR_ON: i32 = 1;
const REPAIR_OFF: i32 = 0;
const REPAIR_OFF_WITHOUT_PROBE: i32 = -1;
const RECEIVE_QUEUE: i32 = 1;
const SEND_QUEUE: i32 = 2;
const INFO_TIMESTAMPS: u8 = 1;
const INFO_SACK: u8 = 2;
const INFO_WINDOW_SCALE: u8 = 4;

// TCP's option kinds.
const OPTION_MSS: u32 = 2;
const OPTION_WINDOW_SCALE: u32 = 3;
const OPTION_SACK: u32 = 4;
const OPTION_TIMESTAMPS: u32 = 8;

/// The range that `TCP_MAXSEG` takes.
const SETTABLE_MSS: (u16, u16) = (88, 32767);

/// For a connection on which nothing has been read or written.
pub(crate) fn read_handshake(
    socket: &Socket,
    endpoints: Endpoints,
    direction: Direction,
) -> io::Result<Handshake> {
    // The head of struct tcp_info. The two scales are a bit field.
    let [.., flags, scales, _]: [u8; 8] = sys::get_tcp(socket, libc::TCP_INFO)?;
    let (low, high) = (scales & 0xf, scales >> 4);
    let (theirs, ours) = if cfg!(target_endian = "little") { (low, high) } else { (high, low) };

    sys::set_tcp(socket, libc::TCP_REPAIR, REPAIR_ON)?;
    let handshake = Handshake {
        endpoints,
        direction,
        first_sent: next_sequence(socket, SEND_QUEUE)?,
        first_received: first_unread_sequence(socket)?,
        mss: sys::get_tcp::<i32>(socket, libc::TCP_MAXSEG)? as u16,
        window_scale: (flags & INFO_WINDOW_SCALE != 0).then_some(WindowScale { theirs, ours }),
        sack: flags & INFO_SACK != 0,
        timestamp: Some(sys::timestamp(socket)?).filter(|_| flags & INFO_TIMESTAMPS != 0),
    };
    leave_repair(socket, REPAIR_OFF_WITHOUT_PROBE)?;
    Ok(handshake)
}

fn next_sequence(socket: &Socket, queue: i32) -> io::Result<u32> {
    sys::set_tcp(socket, libc::TCP_REPAIR_QUEUE, queue)?;
    sys::get_tcp(socket, libc::TCP_QUEUE_SEQ)
}

/// Bytes may arrive while we look, but only until the window is full.
fn first_unread_sequence(socket: &Socket) -> io::Result<u32> {
    loop {
        let unread = sys::unread(socket)?;
        let next = next_sequence(socket, RECEIVE_QUEUE)?;
        if sys::unread(socket)? == unread {
            return Ok(next.wrapping_sub(unread));
        }
    }
}

fn leave_repair(socket: &Socket, how: i32) -> io::Result<()> {
    sys::set_tcp(socket, libc::TCP_REPAIR, how)?;
    // Leaving clears this, and without it what lingers of the socket keeps a listener off the port.
    socket.set_reuse_address(true)
}

/// A rebuilt socket that neither hears nor speaks yet. It does keep the kernel from answering
/// the peer with a RST, so the gate may open once every connection has one.
pub(crate) struct Dormant(Socket);

impl Dormant {
    /// `stream` must have been [rewound](Stream::rewind).
    pub fn restore(stream: &Stream, place: Place, options: &Options) -> io::Result<Self> {
        let Handshake { endpoints: Endpoints { local, remote, .. }, mss, .. } = stream.handshake;
        let socket = options::new_socket(remote.ip(), place.vrf)?;
        options::deafen(&socket)?;
        options::configure(&socket, remote.ip(), options)?;
        sys::set_tcp(&socket, libc::TCP_REPAIR, REPAIR_ON)?;
        for (queue, sequence) in [
            (RECEIVE_QUEUE, stream.receive_sequence(stream.received)),
            (SEND_QUEUE, stream.send_sequence(stream.marks.acknowledged)),
        ] {
            sys::set_tcp(&socket, libc::TCP_REPAIR_QUEUE, queue)?;
            sys::set_tcp(&socket, libc::TCP_QUEUE_SEQ, sequence)?;
        }
        socket.set_tcp_mss(mss.clamp(SETTABLE_MSS.0, SETTABLE_MSS.1).into())?;
        socket.bind(&on_link(local, place.link))?;
        socket.connect(&on_link(remote, place.link))?;

        restore_options(&socket, stream)?;
        restore_windows(&socket, stream)?;
        // With the send queue selected, the kernel counts these as sent without sending them.
        options::enlarge_send_buffer(&socket)?;
        (&socket).write_all(&stream.unacknowledged.to_vec()).map_err(|error| {
            match error.kind() {
                ErrorKind::WouldBlock => {
                    io::Error::other("its unacknowledged output fits no send buffer")
                }
                _ => error,
            }
        })?;
        options::limit_send_buffer(&socket)?;
        Ok(Self(socket))
    }

    /// The kernel sends a probe, whose answer tells it where the peer stands.
    pub fn wake(self) -> io::Result<Socket> {
        self.0.detach_filter()?;
        leave_repair(&self.0, REPAIR_OFF)?;
        Ok(self.0)
    }
}

fn restore_options(socket: &Socket, stream: &Stream) -> io::Result<()> {
    let Handshake { mss, window_scale, sack, timestamp, .. } = stream.handshake;
    let options = [
        Some([OPTION_MSS, mss.into()]),
        window_scale
            .map(|it| [OPTION_WINDOW_SCALE, u32::from(it.ours) << 16 | u32::from(it.theirs)]),
        sack.then_some([OPTION_SACK, 0]),
        timestamp.map(|_| [OPTION_TIMESTAMPS, 0]),
    ];
    let options: Vec<_> = options.into_iter().flatten().collect();
    sys::set(socket, libc::IPPROTO_TCP, libc::TCP_REPAIR_OPTIONS, &options)?;
    // The peer drops a segment whose timestamp is behind the last one. An odd value here would
    // switch the clock to microseconds.
    let ahead = stream.marks.timestamp.map(|last| last.wrapping_add(2) & !1);
    ahead.map_or(Ok(()), |timestamp| sys::set_tcp(socket, libc::TCP_TIMESTAMP, timestamp))
}

fn restore_windows(socket: &Socket, stream: &Stream) -> io::Result<()> {
    let next_received = stream.receive_sequence(stream.received);
    // The peer's window holds what was let out. Venture one segment more, so that a lost probe
    // costs nothing; the next segment from the peer replaces the guess.
    let send_window = stream.unacknowledged.len() as u32 + u32::from(stream.handshake.mss);
    let last_window_update = next_received.wrapping_sub(1);
    let largest_send_window = send_window.max(u16::MAX.into());
    // struct tcp_repair_window.
    let windows =
        [last_window_update, send_window, largest_send_window, stream.window(), next_received];
    sys::set_tcp(socket, libc::TCP_REPAIR_WINDOW, windows)
}
