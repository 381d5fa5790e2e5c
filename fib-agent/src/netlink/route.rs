//! Our routes, in any table (`struct rtmsg`).

use std::io;
use std::net::IpAddr;

use bgp_wire::Family;
use ipc::fib::{LinkIndex, MAIN_TABLE, TableId};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::next_hop::ObjectId;
use super::wire::{self, attributes, messages, u32_at};
use super::{MAX_REQUESTS, Netlink, Refusal, Requests};
use crate::{METRIC, PROTOCOL};

const RTA_NH_ID: u16 = 30;
pub(super) const STRUCTURE_SIZE: usize = 12;
/// Where the protocol is in the structure.
pub(super) const PROTOCOL_OFFSET: usize = 5;
const KIND_OFFSET: usize = 7;
/// That of a *guard*: a VRF's unreachable default route, without which a miss would go on to the
/// main table. Any other default route is preferred to it.
const GUARD_METRIC: u32 = 0xff00_2000;

/// Where a route sends its packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Object(ObjectId),
    /// A type of route: a blackhole *object* would need `lo` to be up, which is not ours to decide.
    Blackhole,
    /// Leaves a VRF's packet to the next tables, which are the default VRF's.
    Throw,
    /// Found in the kernel under our protocol number, but not in a form that we write.
    Other,
}

pub struct Route {
    pub table: TableId,
    pub prefix: IpNet,
    pub metric: u32,
    pub target: Target,
}

impl Route {
    fn parse(payload: &[u8]) -> Option<Self> {
        let &[family, length, _, _, table, PROTOCOL, _, kind] = payload.first_chunk()? else {
            return None;
        };
        let prefix = match wire::family(family)? {
            Family::Ipv4Unicast => Ipv4Net::default().into(),
            _ => Ipv6Net::default().into(),
        };
        let target = match kind {
            libc::RTN_BLACKHOLE => Target::Blackhole,
            libc::RTN_THROW => Target::Throw,
            _ => Target::Other,
        };
        let mut route = Self { table: table.into(), prefix, metric: 0, target };
        for (kind, value) in attributes(payload, STRUCTURE_SIZE) {
            match kind {
                libc::RTA_DST => route.prefix = IpNet::new(wire::address(value)?, length).ok()?,
                libc::RTA_PRIORITY => route.metric = u32_at(value, 0)?,
                libc::RTA_TABLE => route.table = u32_at(value, 0)?,
                RTA_NH_ID => route.target = Target::Object(u32_at(value, 0)?),
                _ => {}
            }
        }
        Some(route)
    }

    pub fn is_guard(&self) -> bool {
        self.metric == GUARD_METRIC
    }

    pub fn guards(table: TableId) -> [Self; 2] {
        let prefixes = [Ipv4Net::default().into(), Ipv6Net::default().into()];
        prefixes.map(|prefix| Self { table, prefix, metric: GUARD_METRIC, target: Target::Other })
    }
}

pub(super) fn is_guard(payload: &[u8]) -> bool {
    Route::parse(payload).is_some_and(|route| route.is_guard())
}

impl Netlink {
    pub fn visit_routes(&mut self, mut visit: impl FnMut(Route)) -> io::Result<()> {
        for family in Family::UNICAST {
            let mut structure = [0; STRUCTURE_SIZE];
            structure[0] = wire::family_code(family);
            self.dump(libc::RTM_GETROUTE, &structure, |it| {
                Route::parse(it).map_or((), &mut visit)
            })?;
        }
        Ok(())
    }

    /// Whether the kernel keeps a packet for `address` that arrives on `link`.
    pub fn delivers_locally(&mut self, link: LinkIndex, address: IpAddr) -> io::Result<bool> {
        let mut request = Requests::default();
        let mut structure = [0; STRUCTURE_SIZE];
        structure[0] = wire::family_code(Family::of(address.into()));
        request
            .start(libc::RTM_GETROUTE, 0, &structure)
            .address(libc::RTA_DST, address)
            .number(libc::RTA_IIF, link);
        self.socket.send(request.bytes(), 0)?;
        Ok(messages(self.receive(0)?).any(|answer| {
            answer.kind == libc::RTM_NEWROUTE
                && answer.payload.get(KIND_OFFSET) == Some(&libc::RTN_LOCAL)
        }))
    }

    /// Those that have gone already are no error.
    pub fn remove_routes(&mut self, routes: &[Route]) -> Result<(), Refusal> {
        self.execute_each(routes, libc::ESRCH, |requests, route| {
            requests.remove_route(route.table, route.prefix, route.metric);
        })
    }

    /// Those that are there already are no error.
    pub fn add_guards(&mut self, guards: &[Route]) -> Result<(), Refusal> {
        self.execute_each(guards, libc::EEXIST, |requests, &Route { table, prefix, metric, .. }| {
            let flags = libc::NLM_F_CREATE | libc::NLM_F_EXCL;
            let nature = [libc::RT_SCOPE_UNIVERSE, libc::RTN_UNREACHABLE];
            requests.start_route(libc::RTM_NEWROUTE, flags, table, prefix, nature);
            requests.number(libc::RTA_PRIORITY, metric);
        })
    }

    /// A family that the kernel lacks is no error either.
    fn execute_each(
        &mut self,
        routes: &[Route],
        harmless: i32,
        write: impl Fn(&mut Requests, &Route),
    ) -> Result<(), Refusal> {
        for routes in routes.chunks(MAX_REQUESTS) {
            let mut requests = Requests::default();
            routes.iter().for_each(|route| write(&mut requests, route));
            let mut refusals = self.execute_all(&requests)?.into_iter().map(|it| it.1);
            let matters = |it: &Refusal| ![harmless, libc::EOPNOTSUPP].contains(&it.errno);
            refusals.find(matters).map_or(Ok(()), Err)?;
        }
        Ok(())
    }
}

impl Requests {
    /// Unless `replacing` a route of ours, this fails where another's route has our metric.
    pub fn write_route(&mut self, table: TableId, prefix: IpNet, target: Target, replacing: bool) {
        let flags =
            libc::NLM_F_CREATE | if replacing { libc::NLM_F_REPLACE } else { libc::NLM_F_EXCL };
        let kind = match target {
            Target::Blackhole => libc::RTN_BLACKHOLE,
            Target::Throw => libc::RTN_THROW,
            Target::Object(_) | Target::Other => libc::RTN_UNICAST,
        };
        self.start_route(libc::RTM_NEWROUTE, flags, table, prefix, [libc::RT_SCOPE_UNIVERSE, kind]);
        self.number(libc::RTA_PRIORITY, METRIC);
        if let Target::Object(id) = target {
            self.number(RTA_NH_ID, id);
        }
    }

    /// Matches only a route of our protocol. With none, the refusal is `ESRCH`.
    pub fn remove_route(&mut self, table: TableId, prefix: IpNet, metric: u32) {
        self.start_route(
            libc::RTM_DELROUTE,
            0,
            table,
            prefix,
            [libc::RT_SCOPE_NOWHERE, libc::RTN_UNSPEC],
        );
        self.number(libc::RTA_PRIORITY, metric);
    }

    fn start_route(
        &mut self,
        request: u16,
        flags: i32,
        table: TableId,
        prefix: IpNet,
        [scope, kind]: [u8; 2],
    ) {
        let (family, length) = (wire::family_code(Family::of(prefix)), prefix.prefix_len());
        let structure =
            [[family, length, 0, 0], [libc::RT_TABLE_MAIN, PROTOCOL, scope, kind], [0; 4]];
        self.start(request, flags, structure.as_flattened()).address(libc::RTA_DST, prefix.addr());
        if table != MAIN_TABLE {
            // It overrides the structure's, which has only one byte.
            self.number(libc::RTA_TABLE, table);
        }
    }
}
