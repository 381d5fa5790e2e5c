//! Keeping the sockets' options in step with commits, interfaces and the wall clock.
//!
//! Which key of a chain is in use changes no byte of the stream, so the engine need not know.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::ops::Range;
use std::time::{Duration, Instant};

use bgp_speaker::{ConnectionId, Engine, Transport};
use bgp_wire::VrfName;
use config::{Bgp, Key, NeighborId, OpenMode, Secret};
use ipnet::IpNet;

use super::Active;
use super::connections::NEWCOMERS;
use crate::scopes::Scopes;
use crate::tcp::{self, Admission, Options};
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

/// The default VRF and the others, if they have any.
pub(super) fn vrfs_with_neighbors(engine: &Engine) -> impl Iterator<Item = (VrfName, &Bgp)> {
    let all = engine.config().into_iter().flat_map(Bgp::instances);
    all.filter(|(_, bgp)| !bgp.neighbors.is_empty())
}

impl Active {
    /// After a commit, or a change of the interfaces.
    pub(super) fn follow_settings(&mut self) {
        let engine = &self.replica.engine;
        let vrfs = vrfs_with_neighbors(engine).map(|(vrf, _)| vrf);
        self.scopes = Scopes::of(engine.interfaces(), vrfs, self.host.is_distributed());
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
        // The default VRF listens even with no neighbours.
        let mut wanted = BTreeMap::from([(None, (VrfName::DEFAULT, Admission::default()))]);
        for (vrf, bgp) in vrfs_with_neighbors(engine) {
            if let Ok(device) = self.scopes.device(vrf) {
                wanted.insert(device, (vrf, self.admission(bgp, &found)));
            }
        }
        self.connections.listeners.retain(|device| wanted.contains_key(&device));
        for (device, (vrf, admission)) in wanted {
            let new = self.connections.listeners.admit(device, admission);
            let watch = |fd| self.host.watch(&fd, NEWCOMERS);
            if let Err(error) = new.and_then(|fds| fds.into_iter().try_for_each(watch)) {
                tracing::error!(
                    "%IP-TCP-3-LISTEN : Cannot listen on TCP port 179 in VRF {vrf}: {error}"
                );
            }
        }
    }

    /// `found` has the addresses of the unnumbered neighbours.
    fn admission(&self, bgp: &Bgp, found: &BTreeMap<NeighborId, Option<IpAddr>>) -> Admission {
        let mut admission = Admission::default();
        for (id, config) in &bgp.neighbors {
            let callers = match *id {
                NeighborId::Address(address) => Some(IpNet::from(address)),
                NeighborId::Range(range) => Some(range),
                NeighborId::Interface(_) => found.get(id).copied().flatten().map(IpNet::from),
            };
            let secret = config.key.as_ref().and_then(|key| self.secret(key));
            admission.keys.extend(callers.zip(secret));
            let is_ipv4 = callers.is_some_and(|it| it.addr().is_ipv4());
            let mss = config.tcp_mss.filter(|_| config.open_mode != OpenMode::ActiveOnly);
            admission.segment_sizes.extend(mss.map(|mss| (is_ipv4, mss)));
        }
        admission
    }

    fn secret(&self, key: &Key) -> Option<Secret> {
        key.secret(self.replica.engine.config()?, self.key_period.moment()).cloned()
    }

    pub(super) fn options_of(&self, id: ConnectionId) -> io::Result<Options> {
        self.options(self.replica.engine.transport_of(id).ok_or(io::ErrorKind::NotFound)?)
    }

    pub(super) fn options(&self, transport: &Transport) -> io::Result<Options> {
        let Transport { ttl, min_ttl, ref key, mss, dscp } = *transport;
        let no_key = || io::Error::other("its key chain has no key");
        let key = key.as_ref().map(|key| self.secret(key).ok_or_else(no_key));
        Ok(Options { ttl, min_ttl, key: key.transpose()?, mss, dscp })
    }
}
