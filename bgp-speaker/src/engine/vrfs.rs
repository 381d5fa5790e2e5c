//! The instances of the VRFs other than the default one. Only those that have something to do cost
//! any time.

use std::collections::{BTreeMap, VecDeque};

use bgp_wire::VrfName;
use serde::{Deserialize, Serialize};

use super::tables::{all_tables, each_table};
use super::{Engine, Instance};
use crate::labels::Labels;
use crate::output::Port;
use crate::settings::Settings;
use crate::store::{HashKey, Id, IdSet, Slab};
use crate::{ConnectionId, Output};

pub(super) type VrfId = Id<Instance>;

/// An instance is made when anything is heard of its VRF, since the RIB may know it before we do.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Vrfs {
    key: HashKey,
    instances: Slab<Instance>,
    ids: BTreeMap<VrfName, VrfId>,
    connections: BTreeMap<ConnectionId, VrfName>,
    busy: Line,
    /// Those with routes for the RIB.
    unsent: Line,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Line {
    order: VecDeque<VrfId>,
    members: IdSet<Instance>,
}

impl Line {
    fn join(&mut self, id: VrfId) {
        if !self.members.contains(id) {
            self.members.insert(id);
            self.order.push_back(id);
        }
    }

    fn next(&mut self) -> Option<VrfId> {
        std::iter::from_fn(|| self.order.pop_front()).find(|&id| self.members.remove(id))
    }
}

impl Vrfs {
    pub fn new(key: HashKey) -> Self {
        let (instances, ids, connections, busy, unsent) = Default::default();
        Self { key, instances, ids, connections, busy, unsent }
    }

    pub fn get(&self, id: VrfId) -> Option<&Instance> {
        self.instances.get(id)
    }

    /// In the order of their names.
    pub fn ids(&self) -> Vec<VrfId> {
        self.ids.values().copied().collect()
    }

    pub fn open(&mut self, name: VrfName, default: &Instance) -> VrfId {
        *self.ids.entry(name).or_insert_with(|| {
            let mut instance = Instance::new(name, self.key);
            instance.settings.data_plane = default.settings.data_plane;
            instance.sessions.recovery = default.sessions.recovery;
            self.instances.insert(instance)
        })
    }

    pub fn note_connection(&mut self, id: ConnectionId, vrf: VrfName) {
        self.connections.extend((!vrf.is_default()).then_some((id, vrf)));
    }

    /// Changes an instance, and gives it a slice of work soon.
    pub fn visit(&mut self, id: VrfId, port: &mut Port, change: impl FnOnce(&mut Instance)) {
        self.through_port(id, port, change);
        self.busy.join(id);
    }

    /// Lends the instance the engine's time, and passes on its outputs, alarm and checksum.
    fn through_port<T>(
        &mut self,
        id: VrfId,
        port: &mut Port,
        change: impl FnOnce(&mut Instance) -> T,
    ) -> T {
        let instance = &mut self.instances[id];
        instance.port.now = port.now;
        let outcome = change(instance);
        instance.follow_transitions();
        for output in instance.port.drain() {
            if let Output::Close(connection) = &output {
                self.connections.remove(connection);
            }
            port.emit(output);
        }
        instance.port.alarm.deadline().into_iter().for_each(|it| port.alarm.ring_by(it));
        port.checksum = HashKey(port.checksum).hash(instance.checksum());
        outcome
    }

    pub fn on_alarm(&mut self, port: &mut Port) {
        for id in self.ids() {
            let alarm = &mut self.instances[id].port.alarm;
            match alarm.take_if_due(port.now) {
                true => self.visit(id, port, Instance::on_alarm),
                false => alarm.deadline().into_iter().for_each(|it| port.alarm.ring_by(it)),
            }
        }
    }

    pub fn next_busy(&mut self) -> Option<VrfId> {
        self.busy.next()
    }

    pub fn work(&mut self, id: VrfId, may_read: bool, labels: &mut Labels, port: &mut Port) {
        let is_busy = self.through_port(id, port, |it| it.work(may_read, labels));
        let instance = &mut self.instances[id];
        if !all_tables!(&instance.tables, |table| !table.has_news_for_rib()) {
            self.unsent.join(id);
        }
        if is_busy {
            self.busy.join(id);
        } else if instance.is_spent() {
            let name = instance.settings.vrf;
            *instance = Instance::new(name, self.key);
            self.instances.remove(id);
            self.ids.remove(&name);
            self.unsent.members.remove(id);
        }
    }

    /// The default VRF's tables follow those of another, which stay as they are.
    pub fn get_mut(&mut self, id: VrfId) -> Option<&mut Instance> {
        self.instances.ids().contains(id).then(|| &mut self.instances[id])
    }

    /// Returns whether any had something to send.
    pub fn feed_rib(&mut self, credit: &mut u8, port: &mut Port) -> bool {
        let mut busy = false;
        for _ in 0..super::VRFS_IN_SLICE {
            let Some(id) = (*credit > 0).then(|| self.unsent.next()).flatten() else { break };
            self.visit(id, port, |it| _ = it.feed_rib(credit));
            busy = true;
        }
        busy
    }

    pub fn reindex(&mut self, default: &Settings) {
        for id in self.ids() {
            let instance = &mut self.instances[id];
            instance.settings.inherit(default);
            each_table!(&mut instance.tables, |table| table.reindex());
        }
    }
}

impl Engine {
    /// The default one first, and then in the order of their names.
    pub(super) fn instances(&self) -> impl Iterator<Item = &Instance> {
        let others = self.vrfs.ids.values().map(|&id| &self.vrfs.instances[id]);
        std::iter::once(&self.default).chain(others)
    }

    pub(super) fn instance(&self, vrf: VrfName) -> Option<&Instance> {
        if vrf.is_default() {
            Some(&self.default)
        } else {
            self.vrfs.get(*self.vrfs.ids.get(&vrf)?)
        }
    }

    /// The default one knows what to do about a connection that has ended.
    pub(super) fn instance_of(&self, id: ConnectionId) -> &Instance {
        self.vrfs.connections.get(&id).and_then(|&vrf| self.instance(vrf)).unwrap_or(&self.default)
    }

    pub(super) fn in_vrf(&mut self, vrf: VrfName, change: impl FnOnce(&mut Instance)) {
        if vrf.is_default() {
            return change(&mut self.default);
        }
        let id = self.vrfs.open(vrf, &self.default);
        self.vrfs.visit(id, &mut self.default.port, change);
    }

    pub(super) fn on_connection(&mut self, id: ConnectionId, change: impl FnOnce(&mut Instance)) {
        self.in_vrf(self.instance_of(id).settings.vrf, change);
    }

    /// The default one too.
    pub(super) fn in_each_vrf(&mut self, mut change: impl FnMut(&mut Instance)) {
        change(&mut self.default);
        for id in self.vrfs.ids() {
            self.vrfs.visit(id, &mut self.default.port, &mut change);
        }
    }
}
