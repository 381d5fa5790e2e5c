//! Neighbours that use more than the basic protocol.

use bgp_speaker::{FromRib, Input, ToRib};
use bgp_wire::{
    Announcer, AsWidth, Capabilities, Entry, Family, MAX_MESSAGE_LEN, Nlri, PerFamily, Refresh,
    RefreshKind, Ways, encode_end_of_rib, encode_withdrawn_entries,
};
use ipnet::IpNet;
use oper::route::{LocalRoute, Protocol};

use super::{Rig, Route, net, open};

impl Rig {
    /// The RIB has a static route to `prefix`, and no other of its own.
    pub fn set_static_route(&mut self, prefix: &str) {
        let (prefix, protocol) = (net(prefix), Protocol::Static);
        let route =
            LocalRoute { prefix, protocol, next_hop: None, metric: 0, tag: 0, has_label: false };
        self.apply(Input::Rib(FromRib::LocalRoutes(vec![route])));
    }

    /// The kernel is no longer stuck, and passes the fences that have waited.
    pub fn free_kernel(&mut self) {
        self.is_kernel_stuck = false;
        for milestone in std::mem::take(&mut self.rib_milestones) {
            if let ToRib::Confirm(fence) = milestone {
                self.apply(Input::Rib(FromRib::Confirmed(fence)));
            }
        }
    }

    /// Brings up a session on which neighbour `n` offers more or less than usual.
    pub fn establish_offering(&mut self, n: u8, change: impl FnOnce(&mut Capabilities)) {
        let mut open = open(n, self.neighbor(n).remote_as.0);
        change(&mut open.capabilities);
        self.establish_with(n, open);
    }

    pub fn establish_with_add_path(&mut self, n: u8) {
        let both_ways = PerFamily::from_fn(|_| Ways { send: true, receive: true });
        self.establish_offering(n, |it| it.add_path = both_ways);
    }

    /// Announces or withdraws one path by its id, without letting it spread.
    pub fn send_path(&mut self, n: u8, prefix: IpNet, id: u32, route: Option<&Route>) {
        let family = Family::of(prefix);
        match prefix {
            IpNet::V4(nlri) => self.send_entry(n, family, Entry::numbered(id, nlri), route),
            IpNet::V6(nlri) => self.send_entry(n, family, Entry::numbered(id, nlri), route),
        }
    }

    /// The same, for any family.
    pub fn send_entry<N: Nlri>(
        &mut self,
        n: u8,
        family: Family,
        entry: Entry<N>,
        route: Option<&Route>,
    ) {
        let Some(route) = route else {
            return self.send(n, |out| _ = encode_withdrawn_entries(family, [entry], out));
        };
        let mut attributes = Vec::new();
        route.attributes.encode(AsWidth::FourBytes, &mut attributes);
        let announcer = Announcer { attributes: &attributes, next_hop: route.next_hop };
        self.send(n, |out| _ = announcer.encode_entries(family, MAX_MESSAGE_LEN, [entry], out));
    }

    pub fn send_ends_of_rib(&mut self, n: u8) {
        self.send(n, |out| Family::UNICAST.into_iter().for_each(|it| encode_end_of_rib(it, out)));
        self.settle();
    }

    /// For IPv4.
    pub fn send_refresh(&mut self, n: u8, kind: RefreshKind) {
        self.send(n, |out| _ = Refresh { family: Family::Ipv4Unicast, kind }.encode(out));
        self.settle();
    }

    /// The AS paths that neighbour `n` holds for a prefix, sorted.
    pub fn heard_paths(&self, n: u8, prefix: &str) -> Vec<String> {
        self.peer(n).paths_to(net(prefix)).iter().map(Route::path).collect()
    }
}
