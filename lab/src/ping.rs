//! Traffic through the router: numbered ICMP echoes, every one of which must come back.

use std::io::{ErrorKind, Read};
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rapidhash::RapidHashMap;
use socket2::{Domain, Protocol, Socket, Type};

use crate::{Host, eventually, wait};

const INTERVAL: Duration = Duration::from_millis(1);
/// How long the last replies may take.
const GRACE: Duration = Duration::from_secs(2);
const IPV4_HEADER_LEN: usize = 20;

/// A ping that runs until it is stopped or dropped.
pub struct Ping {
    running: Sender<()>,
    thread: JoinHandle<Result<PingReport>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PingReport {
    pub sent: usize,
    pub lost: usize,
    /// The time that the lost packets stand for.
    pub outage: Duration,
}

impl Ping {
    /// Counting starts once a reply has come.
    pub fn start(from: &Host, to: IpAddr) -> Result<Self> {
        let mut prober = Prober::new(from, to)?;
        eventually(|| {
            prober.send()?;
            prober.receive()?;
            ensure!(prober.unanswered.len() < prober.sent as usize, "{to} does not answer pings");
            Ok(())
        })?;
        // A new prober has a new identifier, so late replies to the old one do not count.
        let prober = Prober::new(from, to)?;
        let (running, stopped) = channel();
        Ok(Self { running, thread: std::thread::spawn(move || prober.run(&stopped)) })
    }

    /// Fails if any of some echoes is answered.
    pub fn expect_no_reply(from: &Host, to: IpAddr) -> Result<()> {
        let mut prober = Prober::new(from, to)?;
        (0..10).try_for_each(|_| prober.send())?;
        let PingReport { sent, lost, .. } = prober.finish();
        ensure!(lost == sent, "{to} answers pings");
        Ok(())
    }

    pub fn stop(self) -> Result<PingReport> {
        drop(self.running);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    pub fn expect_no_loss(self) -> Result<()> {
        let PingReport { sent, lost, .. } = self.stop()?;
        ensure!(sent > 0 && lost == 0, "{lost} of {sent} pings were lost");
        Ok(())
    }
}

struct Prober {
    socket: Socket,
    to: IpAddr,
    identifier: [u8; 2],
    sent: u32,
    last_sent: Instant,
    /// With the time that had passed since the echo before.
    unanswered: RapidHashMap<u32, Duration>,
}

impl Prober {
    fn new(from: &Host, to: IpAddr) -> Result<Self> {
        static PROBERS: AtomicU16 = AtomicU16::new(0);
        let (domain, protocol) = match to {
            IpAddr::V4(_) => (Domain::IPV4, Protocol::ICMPV4),
            IpAddr::V6(_) => (Domain::IPV6, Protocol::ICMPV6),
        };
        let socket = from.enter(|| Socket::new(domain, Type::RAW.nonblocking(), Some(protocol)))?;
        let identifier = PROBERS.fetch_add(1, Ordering::Relaxed).to_be_bytes();
        Ok(Self {
            socket,
            to,
            identifier,
            sent: 0,
            last_sent: Instant::now(),
            unanswered: RapidHashMap::default(),
        })
    }

    fn run(mut self, stopped: &Receiver<()>) -> Result<PingReport> {
        loop {
            self.send()?;
            self.receive()?;
            if stopped.recv_timeout(INTERVAL) != Err(RecvTimeoutError::Timeout) {
                break;
            }
        }
        Ok(self.finish())
    }

    fn finish(mut self) -> PingReport {
        // Whatever is still out after this is counted as lost.
        let _ = wait::within(GRACE, || {
            self.receive()?;
            ensure!(self.unanswered.is_empty());
            Ok(())
        });
        PingReport {
            sent: self.sent as usize,
            lost: self.unanswered.len(),
            outage: self.unanswered.values().sum(),
        }
    }

    fn send(&mut self) -> Result<()> {
        let echo_request = if self.to.is_ipv4() { 8 } else { 128 };
        let mut echo =
            [&[echo_request, 0, 0, 0][..], &self.identifier, &[0, 0], &self.sent.to_be_bytes()]
                .concat();
        // For IPv6 the kernel overwrites this with a sum of its own.
        let sum = checksum(&echo);
        echo[2..4].copy_from_slice(&sum.to_be_bytes());
        let previous = std::mem::replace(&mut self.last_sent, Instant::now());
        self.unanswered.insert(self.sent, self.last_sent - previous);
        self.sent += 1;
        self.socket.send_to(&echo, &SocketAddr::new(self.to, 0).into()).context("cannot ping")?;
        Ok(())
    }

    fn receive(&mut self) -> Result<()> {
        let (start, echo_reply) = if self.to.is_ipv4() { (IPV4_HEADER_LEN, 0) } else { (0, 129) };
        let mut packet = [0; 64];
        loop {
            let len = match self.socket.read(&mut packet) {
                Ok(len) => len,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => bail!(error),
            };
            if let Some(&[kind, _, _, _, high, low, _, _, a, b, c, d]) = packet.get(start..len)
                && (kind, [high, low]) == (echo_reply, self.identifier)
            {
                self.unanswered.remove(&u32::from_be_bytes([a, b, c, d]));
            }
        }
    }
}

/// RFC 1071, for a short message of even length.
fn checksum(message: &[u8]) -> u16 {
    let words = message.as_chunks().0.iter().map(|&word| u32::from(u16::from_be_bytes(word)));
    let fold = |sum: u32| (sum & 0xffff) + (sum >> 16);
    !(fold(fold(words.sum())) as u16)
}
