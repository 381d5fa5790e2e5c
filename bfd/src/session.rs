//! One session's state machine (RFC 5880 6.8).

use std::time::Duration;

use oper::bfd::{Diagnostic, End, State, Timers, Verdict};
use serde::{Deserialize, Serialize};

use crate::packet::Packet;
use crate::{Discriminator, Time};

/// The shortest interval of a session that is not up (RFC 5880 6.8.3).
const SLOW_US: u32 = 1_000_000;
/// How long the peer's packets may take to find a process that has taken the session over.
const RESUME_PATIENCE: Duration = Duration::from_secs(1);

/// What the next process needs to carry a session on.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Standing {
    pub local: End,
    pub remote: Option<End>,
    pub verdict: Verdict,
    pub changed_at: Time,
    pub times_up: u32,
    wanted: Timers,
    /// During a poll sequence, what the peer knew of us before it.
    before_poll: Option<End>,
}

/// After any call, [`poll`](Self::poll) it at its [`deadline`](Self::deadline).
pub struct Session {
    pub standing: Standing,
    /// `None` if there is something to say at once.
    last_sent: Option<Time>,
    /// The part of the interval, in percent, that the next packet waits for.
    jitter: u32,
    owes_final: bool,
    silent_until: Time,
    expires_at: Option<Time>,
}

impl Session {
    pub fn new(discriminator: Discriminator, wanted: Timers, now: Time) -> Self {
        let standing = Standing {
            local: End { discriminator, ..End::default() },
            remote: None,
            verdict: Verdict::Unknown,
            changed_at: now,
            times_up: 0,
            wanted,
            before_poll: None,
        };
        let mut session = Self::resume(standing, now);
        session.retune();
        session
    }

    /// The peer's silence until now was our doing.
    pub fn resume(standing: Standing, now: Time) -> Self {
        let mut session = Self {
            standing,
            last_sent: None,
            jitter: 100,
            owes_final: false,
            silent_until: now,
            expires_at: None,
        };
        session.expires_at = session.detection_time().map(|it| now + it.max(RESUME_PATIENCE));
        session
    }

    pub fn state(&self) -> State {
        self.standing.local.state
    }

    /// `None` turns the session off. One that is up takes new timers with the peer's next packet.
    pub fn want(&mut self, timers: Option<Timers>, now: Time) {
        self.standing.wanted = timers.unwrap_or(self.standing.wanted);
        match (timers, self.state()) {
            (None, State::AdminDown) | (Some(_), State::Up) => {}
            (None, _) => self.enter(State::AdminDown, Diagnostic::ADMIN_DOWN, now),
            (Some(_), State::AdminDown) => self.enter(State::Down, Diagnostic::NONE, now),
            (Some(_), _) => self.retune(),
        }
    }

    pub fn receive(&mut self, packet: &Packet, now: Time) {
        self.standing.remote = Some(packet.sender);
        // A Final could be a late one, so no poll starts on it (RFC 5880 6.8.3).
        if packet.is_final {
            self.standing.before_poll = None;
        } else {
            self.retune();
        }
        match (self.state(), packet.sender.state) {
            (State::Init | State::Up, State::AdminDown) | (State::Up, State::Down) => {
                self.enter(State::Down, Diagnostic::NEIGHBOR_DOWN, now)
            }
            (State::Down, State::Down) => {
                self.enter(State::Init, self.standing.local.diagnostic, now)
            }
            (State::Down, State::Init) | (State::Init, State::Init | State::Up) => {
                self.enter(State::Up, Diagnostic::NONE, now)
            }
            _ => {}
        }
        if packet.sender.state == State::AdminDown {
            self.standing.verdict = Verdict::Unknown;
        }
        self.owes_final |= packet.is_poll && self.state() != State::AdminDown;
        self.expires_at = self.detection_time().map(|it| now + it);
        self.silent_until = now;
    }

    /// Returns whether the session was up, and has now timed out.
    pub fn expire_if_due(&mut self, now: Time) -> bool {
        if self.expires_at.take_if(|at| *at <= now).is_none() {
            return false;
        }
        let state = self.state();
        if matches!(state, State::Init | State::Up) {
            self.enter(State::Down, Diagnostic::TIME_EXPIRED, now);
        }
        self.standing.remote = None;
        state == State::Up
    }

    /// The packet that is due, if any.
    pub fn poll(&mut self, now: Time, random: &mut fastrand::Rng) -> Option<Packet> {
        self.next_packet_at().filter(|&at| at <= now)?;
        let Standing { local, remote, before_poll, .. } = self.standing;
        let is_final = std::mem::take(&mut self.owes_final);
        if !is_final {
            self.last_sent = Some(now);
            // RFC 5880 6.8.7.
            self.jitter = random.u32(75..=if local.multiplier == 1 { 90 } else { 100 });
        }
        Some(Packet {
            sender: local,
            your_discriminator: remote.map_or(0, |it| it.discriminator),
            is_poll: before_poll.is_some() && !is_final,
            is_final,
        })
    }

    /// The next packet goes at `time`, unless the peer is heard before.
    pub fn put_off_until(&mut self, time: Time) {
        (self.last_sent, self.silent_until) = (None, time);
    }

    pub fn deadline(&self) -> Option<Time> {
        self.next_packet_at().into_iter().chain(self.expires_at).min()
    }

    /// A longer interval counts only once the peer has acknowledged it.
    pub fn tx_interval(&self) -> Duration {
        let Standing { local, remote, before_poll, .. } = self.standing;
        let ours = local.desired_tx_us.min(before_poll.unwrap_or(local).desired_tx_us);
        Duration::from_micros(ours.max(remote.map_or(0, |it| it.required_rx_us)).into())
    }

    /// A shorter one counts only once the peer has acknowledged it.
    pub fn detection_time(&self) -> Option<Duration> {
        let Standing { local, remote, before_poll, .. } = self.standing;
        let ours = local.required_rx_us.max(before_poll.unwrap_or(local).required_rx_us);
        let interval = Duration::from_micros(ours.max(remote?.desired_tx_us).into());
        Some(interval * u32::from(remote?.multiplier))
    }

    fn next_packet_at(&self) -> Option<Time> {
        let Some(last_sent) = self.last_sent.filter(|_| !self.owes_final) else {
            return Some(self.silent_until);
        };
        let wants_none = self.standing.remote.is_some_and(|remote| {
            let are_both_up = remote.state == State::Up && self.state() == State::Up;
            remote.required_rx_us == 0
                || (remote.demand && are_both_up && self.standing.before_poll.is_none())
        });
        (!wants_none).then(|| last_sent + self.tx_interval() * self.jitter / 100)
    }

    fn enter(&mut self, state: State, diagnostic: Diagnostic, now: Time) {
        let it = &mut self.standing;
        let is_independent = it.remote.is_some_and(|remote| remote.control_plane_independent);
        it.verdict = match (it.local.state, state) {
            (_, State::Up) => Verdict::Up,
            (_, State::AdminDown) => Verdict::Unknown,
            (State::Up, _) => Verdict::Failed { is_independent },
            _ => it.verdict,
        };
        it.times_up = it.times_up.saturating_add((state == State::Up).into());
        (it.local.state, it.local.diagnostic, it.changed_at) = (state, diagnostic, now);
        it.before_poll = None;
        self.last_sent = None;
        self.retune();
    }

    /// Offers the timers that suit the state: while up by a poll sequence, one at a time.
    fn retune(&mut self) {
        let Standing { local, wanted, before_poll: None, .. } = self.standing else { return };
        let (interval_us, is_up) = (wanted.interval_ms * 1000, local.state == State::Up);
        let offer = End {
            desired_tx_us: if is_up { interval_us } else { interval_us.max(SLOW_US) },
            required_rx_us: interval_us,
            multiplier: wanted.multiplier,
            ..local
        };
        self.standing.before_poll = (is_up && offer != local).then_some(local);
        self.standing.local = offer;
    }
}
