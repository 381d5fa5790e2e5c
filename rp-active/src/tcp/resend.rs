//! Retransmitting for a restored socket, until the kernel can do so in time.
//!
//! A restored socket counts as sent all that the peer *may* have seen. What in fact died in the
//! gate, and whatever the network loses next, it would repeat only after its first retransmission
//! timeout, and with no round trip measured that is three seconds: a whole hold time. The kernel
//! cannot be told to hurry, so we write those segments ourselves, through a raw socket. If the
//! peer has them already, no harm is done.

use std::io;
use std::net::IpAddr;
use std::ops::Range;
use std::time::{Duration, Instant};

use bgp_speaker::Endpoints;
use config::Secret;
use etherparse::{TcpHeader, TcpOptionElement};
use md5::{Digest, Md5};
use socket2::{Protocol, Socket, Type};

use super::{Options, options, sys, vrf};
use crate::scopes::{Place, on_link};
use crate::stream::{Marks, Stream};

/// How far we run ahead of the peer's acknowledgements.
const BURST: u64 = 64 << 10;
/// Without an acknowledgement for so long, we go back to the first byte that lacks one.
const REPEAT_AFTER: Duration = Duration::from_millis(200);
/// After so long without an acknowledgement, the kernel's own timer has taken over. Or the
/// connection is idle, and then its hold time is long enough for that timer.
const GIVE_UP_AFTER: Duration = Duration::from_secs(3);

const OPTION_NOP: u8 = 1;
const OPTION_MD5: u8 = 19;
const MD5_OPTION_LEN: u8 = 18;

/// The raw socket that was used last, for any resend that it suits. The kernel shows every incoming
/// segment to every raw socket, so thousands of connections cannot each keep one.
#[derive(Default)]
pub(crate) struct Wire(Option<(Origin, Socket)>);

/// What a raw socket puts on its segments.
#[derive(Clone, Copy, PartialEq)]
struct Origin {
    address: IpAddr,
    place: Place,
    ttl: u8,
    dscp: u8,
}

pub(crate) struct Resend {
    place: Place,
    options: Options,
    /// Output up to here may have died in the gate.
    doubtful_end: u64,
    /// The offsets that are due to be sent.
    due: Range<u64>,
    acknowledged: u64,
    last_acknowledgement: Instant,
    waiting_since: Instant,
}

impl Resend {
    /// For a `stream` that has just been restored.
    pub fn start(stream: &Stream, place: Place, options: Options) -> Self {
        let (Marks { acknowledged, let_out, .. }, now) = (stream.marks, Instant::now());
        Self {
            place,
            options,
            doubtful_end: let_out,
            due: acknowledged..let_out,
            acknowledged,
            last_acknowledgement: now,
            waiting_since: now,
        }
    }

    /// Sends what is due. Returns whether to call again.
    pub fn advance(
        &mut self,
        socket: &Socket,
        stream: &Stream,
        wire: &mut Wire,
    ) -> io::Result<bool> {
        let now = Instant::now();
        if now - self.last_acknowledgement >= GIVE_UP_AFTER {
            return Ok(false);
        }
        if self.acknowledged >= stream.marks.let_out {
            self.waiting_since = now;
            return Ok(true);
        }
        let acknowledged = stream.marks_with_outstanding(sys::outstanding(socket)?).acknowledged;
        if acknowledged > self.acknowledged {
            if acknowledged >= self.doubtful_end && sys::has_measured_round_trip(socket)? {
                return Ok(false);
            }
            (self.acknowledged, self.last_acknowledgement) = (acknowledged, now);
            (self.due.start, self.waiting_since) = (self.due.start.max(acknowledged), now);
        } else if now - self.waiting_since >= REPEAT_AFTER {
            (self.due, self.waiting_since) = (acknowledged..stream.marks.let_out, now);
        }
        self.send_due(socket, stream, wire).map(|()| true)
    }

    fn send_due(&mut self, socket: &Socket, stream: &Stream, wire: &mut Wire) -> io::Result<()> {
        let (start, end) = (self.due.start, self.due.end.min(self.acknowledged + BURST));
        if start >= end {
            return Ok(());
        }
        let endpoints = stream.handshake.endpoints;
        let Options { ttl, dscp, .. } = self.options;
        let origin = Origin { address: endpoints.local.ip(), place: self.place, ttl, dscp };
        let kept = wire.0.take().filter(|(suits, _)| *suits == origin);
        let raw = kept.map_or_else(|| open_raw(origin), |(_, raw)| Ok(raw))?;
        let timestamp = stream.handshake.timestamp.map(|_| sys::timestamp(socket)).transpose()?;
        // Whether or not the kernel has left room for an option, there is room then.
        let step = (socket.tcp_mss()? as usize).saturating_sub(20).max(1);
        let destination = on_link((endpoints.remote.ip(), 0), self.place.link);
        let output = stream.unacknowledged.to_vec();
        let [from, to] = [start, end].map(|offset| (offset - stream.marks.acknowledged) as usize);
        for payload in output[from..to].chunks(step) {
            let segment = self.segment(stream, payload, timestamp).map_err(io::Error::other)?;
            match raw.send_to(&segment, &destination) {
                // A full socket is not kept, so that one peer cannot hold up the others.
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
                sent => sent?,
            };
            self.due.start += payload.len() as u64;
        }
        wire.0 = Some((origin, raw));
        Ok(())
    }

    fn segment(
        &self,
        stream: &Stream,
        payload: &[u8],
        timestamp: Option<u32>,
    ) -> anyhow::Result<Vec<u8>> {
        let Endpoints { local, remote, .. } = stream.handshake.endpoints;
        let scale = stream.handshake.window_scale.map_or(0, |scale| scale.ours);
        let window = u16::try_from(stream.window() >> scale).unwrap_or(u16::MAX);
        let mut header = TcpHeader::new(
            local.port(),
            remote.port(),
            stream.send_sequence(self.due.start),
            window,
        );
        (header.ack, header.psh) = (true, true);
        header.acknowledgment_number = stream.receive_sequence(stream.received);
        if let Some(timestamp) = timestamp {
            use TcpOptionElement::{Noop, Timestamp};
            header.set_options(&[Noop, Noop, Timestamp(timestamp, 0)])?;
        }
        if let Some(password) = &self.options.key {
            sign(&mut header, stream.handshake.endpoints, payload, password)?;
        }
        header.checksum = match (local.ip(), remote.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                header.calc_checksum_ipv4_raw(from.octets(), to.octets(), payload)?
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                header.calc_checksum_ipv6_raw(from.octets(), to.octets(), payload)?
            }
            _ => anyhow::bail!("the addresses are of two families"),
        };
        Ok([&header.to_bytes(), payload].concat())
    }
}

fn open_raw(Origin { address, place, ttl, dscp }: Origin) -> io::Result<Socket> {
    let raw = Socket::new(options::domain(address), Type::RAW.nonblocking(), Some(Protocol::TCP))?;
    options::deafen(&raw)?;
    vrf::enter(&raw, place.vrf)?;
    options::set_ttl(&raw, address, ttl)?;
    options::set_dscp(&raw, address, dscp)?;
    options::enlarge_send_buffer(&raw)?;
    raw.bind(&on_link((address, 0), place.link))?;
    Ok(raw)
}

/// Adds the TCP-MD5 option (RFC 2385 2.0) to a header whose checksum is still zero.
fn sign(
    header: &mut TcpHeader,
    endpoints: Endpoints,
    payload: &[u8],
    key: &Secret,
) -> anyhow::Result<()> {
    let mut options = [
        header.options.as_slice(),
        &[OPTION_NOP, OPTION_NOP, OPTION_MD5, MD5_OPTION_LEN],
        &[0; 16],
    ]
    .concat();
    header.set_options_raw(&options)?;

    let mut md5 = Md5::new();
    for address in [endpoints.local.ip(), endpoints.remote.ip()] {
        match address {
            IpAddr::V4(address) => md5.update(address.octets()),
            IpAddr::V6(address) => md5.update(address.octets()),
        }
    }
    let len = header.header_len() + payload.len();
    if endpoints.local.is_ipv4() {
        md5.update([libc::IPPROTO_TCP as u16, len as u16].map(u16::to_be_bytes).as_flattened());
    } else {
        md5.update([len as u32, libc::IPPROTO_TCP as u32].map(u32::to_be_bytes).as_flattened());
    }
    md5.update(&header.to_bytes()[..TcpHeader::MIN_LEN]);
    md5.update(payload);
    md5.update(&key.0);

    options.truncate(options.len() - 16);
    options.extend(md5.finalize());
    Ok(header.set_options_raw(&options)?)
}
