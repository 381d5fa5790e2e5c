//! One table for each family that is in use.

use std::borrow::Cow;

use bgp_wire::{Family, Flow, Membership, Nlri, VpnPrefix};
use ipnet::{Ipv4Net, Ipv6Net};
use serde::{Deserialize, Serialize};

use crate::store::HashKey;
use crate::table::Table;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Tables {
    pub ipv4: Shelf<Ipv4Net>,
    pub ipv6: Shelf<Ipv6Net>,
    pub memberships: Shelf<Membership>,
    pub vpn: Shelf<VpnPrefix>,
    pub flows: Shelf<Flow>,
}

/// The tables of the families that share a type of NLRI. Each is made when it is first changed.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Shelf<N> {
    key: HashKey,
    pub tables: Vec<Table<N>>,
}

impl<N: Nlri> Shelf<N> {
    fn new(key: HashKey) -> Self {
        Self { key, tables: Vec::new() }
    }

    pub fn get(&self, family: Family) -> Cow<'_, Table<N>> {
        let table = self.tables.iter().find(|it| it.family() == family.table());
        table.map_or_else(|| Cow::Owned(Table::new(family.table(), self.key)), Cow::Borrowed)
    }

    pub fn get_mut(&mut self, family: Family) -> &mut Table<N> {
        let at = self.tables.iter().position(|it| it.family() == family.table());
        let at = at.unwrap_or_else(|| {
            self.tables.reserve_exact(1);
            self.tables.push(Table::new(family.table(), self.key));
            self.tables.len() - 1
        });
        &mut self.tables[at]
    }
}

/// A closure cannot be generic, so this stands in for `tables[family].map(|table| ...)`.
macro_rules! with_table {
    (&mut $tables:expr, $family:expr, |$table:ident| $body:expr) => {
        with_table!(@ [&mut *] get_mut $tables, $family, $table, $body)
    };
    (&$tables:expr, $family:expr, |$table:ident| $body:expr) => {
        with_table!(@ [&*] get $tables, $family, $table, $body)
    };
    (@ [$($borrow:tt)*] $get:ident $tables:expr, $family:expr, $table:ident, $body:expr) => {{
        use bgp_wire::Family::*;
        match $family {
            family @ (Ipv4Unicast | Ipv4Multicast | Ipv4LabeledUnicast) => {
                let $table = $($borrow)* $tables.ipv4.$get(family);
                $body
            }
            family @ (Ipv6Unicast | Ipv6Multicast | Ipv6LabeledUnicast) => {
                let $table = $($borrow)* $tables.ipv6.$get(family);
                $body
            }
            family @ Ipv4RtFilter => {
                let $table = $($borrow)* $tables.memberships.$get(family);
                $body
            }
            family @ (Vpnv4Unicast | Vpnv6Unicast) => {
                let $table = $($borrow)* $tables.vpn.$get(family);
                $body
            }
            family @ (Ipv4Flowspec | Ipv6Flowspec) => {
                let $table = $($borrow)* $tables.flows.$get(family);
                $body
            }
        }
    }};
}

/// The same, for code that suits only the two unicast families.
macro_rules! with_unicast_table {
    (&mut $tables:expr, $family:expr, |$table:ident| $body:expr) => {
        if $family.is_ipv4() {
            let $table = $tables.ipv4.get_mut($family);
            $body
        } else {
            let $table = $tables.ipv6.get_mut($family);
            $body
        }
    };
}

/// The same, for every table in turn.
macro_rules! each_table {
    (&mut $tables:expr, |$table:ident| $body:expr) => {
        $crate::engine::tables::each_table!(@ iter_mut $tables, $table, $body)
    };
    (&$tables:expr, |$table:ident| $body:expr) => {
        $crate::engine::tables::each_table!(@ iter $tables, $table, $body)
    };
    (@ $iter:ident $tables:expr, $table:ident, $body:expr) => {
        $crate::engine::tables::each_table!(@ $iter $tables, $table, $body, [ipv4 ipv6 memberships vpn flows])
    };
    (@ $iter:ident $tables:expr, $table:ident, $body:expr, [$($shelf:ident)*]) => {{
        $(for $table in $tables.$shelf.tables.$iter() {
            $body;
        })*
    }};
}

/// Whether it holds for every table.
macro_rules! all_tables {
    (&$tables:expr, |$table:ident| $holds:expr) => {{
        let mut all = true;
        $crate::engine::tables::each_table!(&$tables, |$table| all = all && $holds);
        all
    }};
}

/// The total over all tables.
macro_rules! sum_of_tables {
    (&$tables:expr, |$table:ident| $count:expr) => {{
        let mut sum = 0;
        $crate::engine::tables::each_table!(&$tables, |$table| sum += $count);
        sum
    }};
}

pub(super) use {all_tables, each_table, sum_of_tables, with_table, with_unicast_table};

impl Tables {
    pub fn new(key: HashKey) -> Self {
        let (ipv4, ipv6) = (Shelf::new(key), Shelf::new(key));
        let (memberships, vpn, flows) = (Shelf::new(key), Shelf::new(key), Shelf::new(key));
        let mut tables = Self { ipv4, ipv6, memberships, vpn, flows };
        Family::UNICAST.into_iter().for_each(|family| tables.open(family));
        tables
    }

    pub fn open(&mut self, family: Family) {
        with_table!(&mut self, family, |_table| {});
    }
}
