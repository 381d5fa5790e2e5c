//! BGP in one VRF: its sessions and its tables, and the way of a message from one to the other.

use std::collections::BTreeSet;

use bgp_wire::{AttributeFilter, Family, Message, VrfName};
use config::NeighborId;
use serde::{Deserialize, Serialize};

use super::overview::Statistics;
use super::tables::{Tables, all_tables, each_table, with_table};
use crate::labels::Labels;
use crate::output::Port;
use crate::session::{Delivery, Sessions, Transition};
use crate::settings::{Env, Settings};
use crate::store::HashKey;
use crate::table::{Peer, Table};
use crate::{ConnectionId, Time};

/// The bytes read from peers in one slice of work, and from one peer before the next has a turn.
pub(super) const READ_SLICE: usize = 48 << 10;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Instance {
    pub settings: Settings,
    pub sessions: Sessions,
    pub tables: Tables,
    pub statistics: Statistics,
    pub port: Port,
    /// The update delay counts from here.
    pub first_session: Option<Time>,
    /// Neighbours whose memberships have all been read, and have yet to reach the VPN tables.
    heard_memberships: BTreeSet<NeighborId>,
}

impl Instance {
    pub fn new(vrf: VrfName, key: HashKey) -> Self {
        Self {
            settings: Settings { vrf, ..Settings::default() },
            sessions: Sessions::new(key),
            tables: Tables::new(key),
            statistics: Statistics::default(),
            port: Port::new(vrf),
            first_session: None,
            heard_memberships: BTreeSet::new(),
        }
    }

    pub fn checksum(&self) -> u64 {
        let mut checksum = self.port.checksum;
        each_table!(&self.tables, |table| checksum = HashKey(checksum).hash(table.audit()));
        checksum
    }

    /// Whether it holds nothing that anyone has a use for.
    pub fn is_spent(&self) -> bool {
        self.settings.bgp().is_none()
            && self.settings.interfaces.is_empty()
            && self.settings.local_routes.is_empty()
            && all_tables!(&self.tables, |table| table.paths_held() == 0 && table.is_settled())
    }

    pub fn on_alarm(&mut self) {
        self.sessions.on_alarm(&self.settings, &mut self.port);
        self.follow_transitions();
        each_table!(&mut self.tables, |table| table.on_alarm(&self.settings, &mut self.port));
        let has_stale_paths = |who| !all_tables!(&self.tables, |it| !it.has_stale_paths(who));
        self.sessions.forget_idle_callers(&mut self.port, has_stale_paths);
    }

    /// After a commit.
    pub fn follow_configuration(&mut self) {
        self.port.as_format = self.settings.bgp().map(|bgp| bgp.as_format).unwrap_or_default();
        self.check_debug_policies();
        let families = self.settings.bgp().into_iter().flat_map(|bgp| bgp.families.iter());
        families.filter(|(_, it)| it.is_some()).for_each(|(family, _)| self.tables.open(family));
        self.follow_settings();
        self.ask_for_memberships();
    }

    fn ask_for_memberships(&mut self) {
        let Tables { memberships, vpn, .. } = &mut self.tables;
        let Some(table) = memberships.tables.first_mut() else { return };
        let mut reflected =
            vpn.tables.iter().filter(|it| self.settings.vpns.is_reflector[it.family()]);
        let has_silent_peer = reflected.any(Table::has_silent_peer);
        let wanted =
            self.settings.bgp().map(|bgp| self.settings.vpns.memberships(bgp, has_silent_peer));
        table.ask_for(&wanted.unwrap_or_default());
    }

    pub fn follow_settings(&mut self) {
        self.sessions.reconfigure(&self.settings, &mut self.port);
        self.follow_transitions();
        let mut outlet = self.sessions.outlet(&mut self.port);
        each_table!(&mut self.tables, |table| table.reconfigure(&self.settings, &mut outlet));
    }

    /// Tells the tables which sessions have come and gone.
    pub fn follow_transitions(&mut self) {
        for transition in std::mem::take(&mut self.sessions.transitions) {
            let (env, outlet) =
                (Env::of(&self.settings), &mut self.sessions.outlet(&mut self.port));
            match transition {
                Transition::Up { id, neighbor, endpoints, terms, agreement } => {
                    let Some(env) = env else { continue };
                    if self.first_session.is_none() {
                        outlet.port.alarm.ring_by(*self.first_session.insert(outlet.port.now));
                    }
                    let spoken = agreement.capabilities.families;
                    let spoken = || Family::ALL.into_iter().filter(|&it| spoken[it]);
                    each_table!(&mut self.tables, |table| {
                        if spoken().all(|it| it.table() != table.family()) {
                            table.forget(neighbor, outlet.port);
                        }
                    });
                    for family in spoken() {
                        let peer = Peer {
                            family,
                            id: neighbor,
                            connection: id,
                            address: endpoints.remote.ip(),
                            local_address: endpoints.local.ip(),
                            link: env.settings.link_of(endpoints),
                            asn: terms.remote_as,
                            local_as: agreement.local_as,
                            router_id: agreement.router_id,
                            external: agreement.external,
                            confederated: agreement.confederated,
                            reflector_client: terms.reflector_client[family],
                            as_width: agreement.peering().as_width,
                            capabilities: agreement.capabilities,
                        };
                        with_table!(&mut self.tables, family, |it| it.add_peer(peer, env, outlet));
                    }
                    if !agreement.capabilities.families[Family::Ipv4RtFilter]
                        && spoken().any(|it| self.settings.vpns.is_reflector[it])
                    {
                        self.ask_for_memberships();
                    }
                }
                Transition::Down(id, parting) => {
                    each_table!(&mut self.tables, |it| it.remove_peer(
                        id,
                        parting,
                        env,
                        outlet.port
                    ))
                }
                Transition::Forget(who) => {
                    each_table!(&mut self.tables, |it| it.forget(who, outlet.port))
                }
            }
        }
    }

    /// Gives every stage a slice, so that a lone UPDATE goes from peer to peer in one call.
    /// Returns whether there was anything to do.
    pub fn work(&mut self, may_read: bool, labels: &mut Labels) -> bool {
        self.statistics.slices += 1;
        let mut busy = (may_read && self.read_from_peers()) | self.enforce_quotas();
        let may_advertise = self.sessions.recovery.is_over;
        let mut outlet = self.sessions.outlet(&mut self.port);
        each_table!(&mut self.tables, |table| busy |=
            table.work(may_advertise, &self.settings, labels, &mut outlet));
        self.debug_sent();
        self.report_gateways();
        self.follow_memberships() || busy
    }

    fn follow_memberships(&mut self) -> bool {
        let Tables { memberships, vpn, .. } = &mut self.tables;
        let Some(table) = memberships.tables.first_mut() else { return false };
        let changed = table.report_wishes(&mut self.settings.constraints);
        let complete = match table.is_decided() {
            true => std::mem::take(&mut self.heard_memberships),
            false => BTreeSet::new(),
        };
        let is_news = !(changed.is_empty() && complete.is_empty());
        for table in vpn.tables.iter_mut().filter(|_| is_news) {
            table.follow_memberships(&changed, &complete);
        }
        is_news
    }

    /// Ends the sessions that have exceeded their `maximum-prefix`. Returns whether there were any.
    fn enforce_quotas(&mut self) -> bool {
        let (mut outlet, mut breaches) = (self.sessions.outlet(&mut self.port), Vec::new());
        each_table!(&mut self.tables, |table| breaches.extend(table.enforce_quotas(&mut outlet)));
        for &(id, offence, duration) in &breaches {
            self.sessions.hold(id, offence, duration, &mut self.port);
        }
        self.follow_transitions();
        !breaches.is_empty()
    }

    fn read_from_peers(&mut self) -> bool {
        let mut total = 0;
        while total < READ_SLICE
            && let Some((id, mut inbox)) = self.sessions.borrow_inbox()
        {
            let read = self.read_messages(id, inbox.unread());
            inbox.advance(read);
            self.sessions.return_inbox(id, inbox, read >= READ_SLICE, &mut self.port);
            self.follow_transitions();
            total += read;
        }
        self.statistics.bytes_read += total as u64;
        total > 0
    }

    /// Handles the whole messages in a slice's worth of `bytes`, and returns their length.
    pub fn read_messages(&mut self, id: ConnectionId, bytes: &[u8]) -> usize {
        let config = self.sessions.neighbor_of(id).and_then(|who| self.settings.neighbor(who));
        let filter =
            config.map_or_else(AttributeFilter::default, |it| it.conduct.attribute_filter.clone());
        let mut read = 0;
        while read < READ_SLICE
            && let Some(max_len) = self.sessions.max_incoming_len(id)
        {
            let handled = match Message::decode_up_to(max_len, &bytes[read..]) {
                Ok(None) => break,
                Ok(Some((message, len))) => {
                    self.sessions.transcribe(id, &message, &bytes[read..][..len], &mut self.port);
                    read += len;
                    self.sessions.overhear(id, &message, &mut self.port);
                    if let Message::Open(open) = &message {
                        self.sessions.learn_as(id, open.asn, &self.settings);
                    }
                    self.sessions.handle(id, message, &filter, &mut self.port)
                }
                Err(notification) => Err(notification),
            };
            match handled {
                Ok(Some(delivery)) => self.deliver(id, &delivery),
                Ok(None) => self.follow_transitions(),
                Err(notification) => self.sessions.notify(id, notification, &mut self.port),
            }
        }
        read
    }

    fn deliver(&mut self, id: ConnectionId, delivery: &Delivery<'_>) {
        let Some(env) = Env::of(&self.settings) else { return };
        match delivery {
            Delivery::Update(update) => {
                #[cfg(feature = "poison-pill")]
                super::poison::swallow_pill(update);
                each_table!(&mut self.tables, |table| table.receive(
                    id,
                    update,
                    env,
                    &mut self.port
                ));
                if update.end_of_rib == Some(Family::Ipv4RtFilter)
                    && !self.tables.memberships.tables.is_empty()
                {
                    self.heard_memberships.extend(self.sessions.neighbor_of(id));
                }
                self.statistics.updates_read += 1;
                self.debug_received(id, update);
            }
            Delivery::Refresh(refresh) => {
                let outlet = &mut self.sessions.outlet(&mut self.port);
                with_table!(&mut self.tables, refresh.family, |it| it.hear_refresh(
                    id,
                    &refresh.kind,
                    env,
                    outlet
                ))
            }
        }
    }
}
