//! Dumping the tables as MRT, a slice at a time. Like `show`, it changes nothing.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use bgp_wire::{Family, mrt};
use oper::monitoring::{DumpCursor, DumpSlice};

use super::View;
use super::tables::with_table;

impl View<'_> {
    /// Whether the update delay is over, before which the tables are still filling.
    pub fn has_started(&self) -> bool {
        self.instance.sessions.recovery.is_over
    }

    /// The first slice, which is the index of peers.
    pub fn start_dump(&self, unix_ms: u64) -> DumpSlice {
        let router_id = self.router_id();
        let address = Ipv4Addr::UNSPECIFIED.into();
        let mut peers = BTreeSet::from([mrt::Peer { address, asn: self.env.bgp.asn, router_id }]);
        for family in Family::UNICAST {
            with_table!(&self.instance.tables, family, |table| peers.extend(table.dumped_peers()));
        }
        let cursor = DumpCursor {
            origin: self.instance.sessions.origin(),
            unix_time: (unix_ms / 1000) as u32,
            peers: peers.into_iter().take(mrt::MAX_COUNT).collect(),
            family: Family::UNICAST[0],
            start: 0,
            sequence: 0,
        };
        let mut bytes = Vec::new();
        mrt::encode_index(cursor.unix_time, router_id, &cursor.peers, &mut bytes);
        DumpSlice { bytes, paths: 0, next: Some(cursor) }
    }

    /// An error is worded for the operator.
    pub fn continue_dump(&self, mut cursor: DumpCursor) -> Result<DumpSlice, String> {
        if cursor.origin != self.instance.sessions.origin() {
            return Err("BGP has restarted during the dump".to_owned());
        }
        let mut slice = DumpSlice { bytes: Vec::new(), paths: 0, next: None };
        let family = cursor.family;
        let next =
            with_table!(&self.instance.tables, family, |it| it.dump(&mut cursor, &mut slice));
        let later = Family::UNICAST.into_iter().find(|&other| other > family);
        let next = next.map(|start| (family, start)).or(later.map(|family| (family, 0)));
        slice.next = next.map(|(family, start)| DumpCursor { family, start, ..cursor });
        Ok(slice)
    }

    pub fn router_id(&self) -> Ipv4Addr {
        self.env.settings.router_id.unwrap_or(Ipv4Addr::UNSPECIFIED)
    }
}
