//! A client's answer to `show bgp rpki server`.

use std::net::IpAddr;
use std::time::Duration;

use oper::rpki::{Server, ServerState};

use super::{Client, State};

impl Client {
    pub fn describe(&self, address: IpAddr, in_use: bool, now: Duration) -> Server {
        let seconds = |time: Option<Duration>| time.map(|it| it.as_secs());
        Server {
            address,
            port: self.config.port,
            preference: self.config.preference,
            in_use,
            state: match self.state {
                _ if self.config.shutdown => ServerState::Shutdown,
                State::Idle => ServerState::Idle,
                State::Connecting => ServerState::Connecting,
                _ if self.link.is_up => ServerState::Established,
                _ => ServerState::Loading,
            },
            state_seconds: now.saturating_sub(self.link.since).as_secs(),
            session: self.session,
            records: self.records.as_ref().map(|it| it.counts()).unwrap_or_default(),
            expires_in_seconds: seconds(self.expiry().map(|at| at.saturating_sub(now))),
            refresh_seconds: seconds(self.refresh_time()),
            response_seconds: seconds(self.config.response_time),
            purge_seconds: seconds(self.config.purge_time),
            counters: self.counters,
            last_error: self.last_error.clone(),
        }
    }
}
