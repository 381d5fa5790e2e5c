//! One BMP server: when to call it, and keeping its connection fed.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use bgp_speaker::{Engine, Observer, Time};
use bgp_wire::{Asn, bmp};
use config::BmpServer;
use mio::Token;
use oper::monitoring::{self, BmpState};

use crate::Context;
use crate::link::Link;

/// The pause between attempts doubles from the first to the last.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LAST_PAUSE: Duration = Duration::from_secs(30);
const DIAL_TIMEOUT: Duration = Duration::from_secs(10);
/// A shorter connection has flapped.
const STABLE_AFTER: Duration = Duration::from_secs(60);

pub(crate) struct Station {
    id: u8,
    config: BmpServer,
    /// Our AS and router id, by which the station knows our Loc-RIB.
    identity: Option<(Asn, Ipv4Addr)>,
    state: State,
    /// When it last came up or went down.
    since: Time,
    /// Something has happened to the socket.
    is_stirred: bool,
    pause: Duration,
    connections: u64,
    last_error: Option<String>,
}

enum State {
    Idle { until: Time },
    Dialling { link: Link, until: Time },
    Up(Link),
}

impl Station {
    pub fn new(id: u8, config: BmpServer, now: Time, delay: Duration) -> Self {
        Self {
            id,
            config,
            identity: None,
            state: State::Idle { until: now + delay },
            since: now,
            is_stirred: false,
            pause: FIRST_PAUSE,
            connections: 0,
            last_error: None,
        }
    }

    /// Only a change to where the messages go, or to what they mean, starts a new session.
    pub fn follow_config(&mut self, config: BmpServer, context: &mut Context<'_>) {
        let view = context.engine.view(context.now.time);
        let identity =
            context.engine.config().zip(view).map(|(it, view)| (it.asn, view.router_id()));
        let terms = |it: &BmpServer| (it.address, it.shutdown, it.update_source.clone());
        if terms(&config) != terms(&self.config)
            || config.modes != self.config.modes
            || (identity != self.identity && matches!(self.state, State::Up(_)))
        {
            self.hang_up("the configuration has changed", context);
        }
        (self.config, self.identity) = (config, identity);
    }

    /// Says goodbye, if the station is reading.
    pub fn hang_up(&mut self, why: &str, context: &mut Context<'_>) {
        if let State::Up(link) = &mut self.state {
            if link.pending() == 0 {
                context.observer.produce(self.id, context.engine, context.now, &mut link.outbox);
            }
            bmp::encode_termination(why, &mut link.outbox);
            // It is closed whatever comes of this.
            let _ = link.flush();
            self.note_down(why, context);
        }
        (self.state, self.pause) = (State::Idle { until: context.now.time }, FIRST_PAUSE);
    }

    pub fn stir(&mut self) {
        self.is_stirred = true;
    }

    pub fn tend(&mut self, context: &mut Context<'_>) {
        if let Err(error) = self.advance(context) {
            self.fail(error.to_string(), context);
        }
    }

    pub fn deadline(&self, observer: &Observer) -> Option<Time> {
        match &self.state {
            State::Idle { until } => self.target().map(|_| *until),
            State::Dialling { until, .. } => Some(*until),
            State::Up(link) => observer.deadline(self.id).filter(|_| link.pending() == 0),
        }
    }

    fn target(&self) -> Option<SocketAddr> {
        self.config.address.filter(|_| !self.config.shutdown)
    }

    fn advance(&mut self, context: &mut Context<'_>) -> io::Result<()> {
        let (now, is_stirred) = (context.now, std::mem::take(&mut self.is_stirred));
        match (self.target(), &mut self.state) {
            (Some(address), State::Idle { until }) if now.time >= *until => {
                let link = self.dial(address, context)?;
                self.state = State::Dialling { link, until: now.time + DIAL_TIMEOUT };
            }
            (_, State::Idle { .. }) => {}
            (_, State::Dialling { link, until }) => {
                if is_stirred && link.is_connected()? {
                    self.note_up(context);
                } else if now.time >= *until {
                    return Err(io::ErrorKind::TimedOut.into());
                }
            }
            (_, State::Up(link)) => {
                if is_stirred {
                    link.listen()?;
                    link.flush()?;
                }
                if link.pending() == 0 {
                    context.observer.produce(self.id, context.engine, now, &mut link.outbox);
                    link.flush()?;
                }
            }
        }
        Ok(())
    }

    fn dial(&self, address: SocketAddr, context: &Context<'_>) -> io::Result<Link> {
        let source = self.config.update_source.as_deref().map(|name| {
            let source = context.engine.source_address(name, address.ip());
            source.ok_or_else(|| io::Error::other(format!("{name} is down or has no address")))
        });
        Link::dial(address, source.transpose()?, context.registry, Token(self.id.into()))
    }

    fn note_up(&mut self, context: &mut Context<'_>) {
        let idle = State::Idle { until: context.now.time };
        if let State::Dialling { link, .. } = std::mem::replace(&mut self.state, idle) {
            (self.state, self.since) = (State::Up(link), context.now.time);
            self.connections += 1;
            context.observer.open(self.id, context.engine);
            tracing::info!("%ROUTING-BGP-5-BMP_UP : BMP server {} is up", self.id);
        }
    }

    fn note_down(&mut self, why: &str, context: &mut Context<'_>) {
        context.observer.close(self.id, context.engine);
        self.since = context.now.time;
        tracing::info!("%ROUTING-BGP-5-BMP_DOWN : BMP server {} is down: {why}", self.id);
    }

    fn fail(&mut self, why: String, context: &mut Context<'_>) {
        let (now, mut pause) = (context.now.time, self.pause);
        if matches!(self.state, State::Up(_)) {
            let has_flapped = now - self.since < STABLE_AFTER;
            pause =
                if has_flapped { self.config.flapping_delay.unwrap_or(pause) } else { FIRST_PAUSE };
            self.note_down(&why, context);
        } else if self.last_error.as_ref() != Some(&why) {
            tracing::warn!(
                "%ROUTING-BGP-4-BMP_CONNECT : Cannot reach BMP server {}: {why}",
                self.id
            );
        }
        (self.state, self.pause) = (State::Idle { until: now + pause }, LAST_PAUSE.min(2 * pause));
        self.last_error = Some(why);
    }

    pub fn describe(
        &self,
        observer: &Observer,
        engine: &Engine,
        now: Time,
    ) -> monitoring::BmpServer {
        let (state, link) = match &self.state {
            State::Idle { .. } if self.config.shutdown => (BmpState::Shutdown, None),
            State::Idle { .. } => (BmpState::Idle, None),
            State::Dialling { .. } => (BmpState::Connecting, None),
            State::Up(link) => (BmpState::Established, Some(link)),
        };
        let neighbors = engine.config().into_iter().flat_map(|bgp| bgp.neighbors.values());
        monitoring::BmpServer {
            id: self.id,
            host: self.config.address.map(|address| address.ip()),
            port: self.config.address.map(|address| address.port()),
            description: self.config.description.clone(),
            update_source: self.config.update_source.clone(),
            state,
            seconds_in_state: (now - self.since).as_secs(),
            modes: self.config.modes.iter().map(ToString::to_string).collect(),
            activated_neighbors: neighbors.filter(|it| it.bmp_servers.contains(&self.id)).count(),
            connections: self.connections,
            last_error: self.last_error.clone(),
            bytes_sent: link.map_or(0, |link| link.bytes_sent),
            bytes_pending: link.map_or(0, Link::pending),
            progress: observer.progress(self.id),
        }
    }
}
