//! Keeping the sockets' options in step with commits, interfaces and the wall clock.
//!
//! Which key of a chain is in use changes no byte of the stream, so the engine need not know.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::time::{Duration, Instant};

use bgp_speaker::{ConnectionId, Transport};
use config::{NeighborId, OpenMode};
use ipnet::IpNet;

use super::Active;
use crate::scopes::Scopes;
use crate::tcp::{self, Options};
use crate::unix_ms;

/// The longest sleep while keys may change, since the wall clock can be set.
const CLOCK_CHECK: Duration = Duration::from_secs(1);

/// The Unix seconds in which no chain changes its key. `None` if there are no chains.
#[derive(Default)]
pub(super) struct KeyPeriod(Option<Range<u64>>);

impl KeyPeriod {
    pub fn deadline(&self) -> Option<Instant> {
        let end_ms = self.0.as_ref()?.end.saturating_mul(1000);
        Some(
            Instant::now()
                + Duration::from_millis(end_ms.saturating_sub(unix_ms())).min(CLOCK_CHECK),
        )
    }

    /// A moment in it, at which every key is looked up so that all sockets agree.
    fn moment(&self) -> u64 {
        self.0.as_ref().map_or(0, |period| period.start)
    }
}

impl Active {
    /// After a commit, or a change of the interfaces.
    pub(super) fn follow_settings(&mut self) {
        self.scopes = Scopes::of(self.replica.engine.interfaces(), self.host.is_distributed());
        self.beacons.stir();
        self.configure_monitors();
        self.connect_bfd_if_needed();
        self.tune_sockets();
    }

    pub(super) fn roll_keys_over(&mut self) {
        if self.key_period.0.as_ref().is_some_and(|it| !it.contains(&(unix_ms() / 1000))) {
            self.tune_sockets();
        }
    }

    fn tune_sockets(&mut self) {
        let now = unix_ms() / 1000;
        let chains = self.replica.engine.config().into_iter().flat_map(|it| it.key_chains.values());
        let end = chains.map(|chain| chain.next_change(now).unwrap_or(u64::MAX)).min();
        self.key_period = KeyPeriod(end.map(|end| now..end));
        self.tune_listeners();
        self.connections.live.keys().for_each(|&id| self.retune(id));
    }

    pub(super) fn retune(&self, id: ConnectionId) {
        let Some(live) = self.connections.live.get(&id) else { return };
        let peer = live.endpoints.remote.ip();
        if let Err(error) = self.options_of(id).and_then(|it| tcp::retune(&live.socket, peer, &it))
        {
            tracing::error!(
                "%IP-TCP-3-OPTIONS : Cannot set the key or DSCP of neighbor {peer}: {error}"
            );
        }
    }

    pub(super) fn tune_listeners(&mut self) {
        let engine = &self.replica.engine;
        let found: BTreeMap<_, _> =
            engine.unnumbered_links().map(|it| (it.neighbor, it.far_address)).collect();
        let (mut keys, mut segment_sizes) = (BTreeMap::new(), Vec::new());
        for (bgp, (id, config)) in engine
            .config()
            .into_iter()
            .flat_map(|bgp| bgp.neighbors.iter().map(move |it| (bgp, it)))
        {
            let callers = match *id {
                NeighborId::Address(address) => Some(IpNet::from(address)),
                NeighborId::Range(range) => Some(range),
                NeighborId::Interface(_) => found.get(id).copied().flatten().map(IpNet::from),
            };
            let secret =
                config.key.as_ref().and_then(|key| key.secret(bgp, self.key_period.moment()));
            keys.extend(callers.zip(secret.cloned()));
            let is_ipv4 = callers.is_some_and(|it| it.addr().is_ipv4());
            let mss = config.tcp_mss.filter(|_| config.open_mode != OpenMode::ActiveOnly);
            segment_sizes.extend(mss.map(|mss| (is_ipv4, mss)));
        }
        self.connections.listeners.set_keys(keys);
        self.connections.listeners.limit_segments(&segment_sizes);
    }

    pub(super) fn options_of(&self, id: ConnectionId) -> io::Result<Options> {
        self.options(self.replica.engine.transport_of(id).ok_or(io::ErrorKind::NotFound)?)
    }

    pub(super) fn options(&self, transport: &Transport) -> io::Result<Options> {
        let Transport { ttl, min_ttl, ref key, mss, dscp } = *transport;
        let key = key.as_ref().map(|key| {
            let bgp = self.replica.engine.config();
            let secret = bgp.and_then(|bgp| key.secret(bgp, self.key_period.moment()));
            secret.cloned().ok_or_else(|| io::Error::other("its key chain has no key"))
        });
        Ok(Options { ttl, min_ttl, key: key.transpose()?, mss, dscp })
    }
}
