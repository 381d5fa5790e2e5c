//! One table for each family.

use ipnet::{Ipv4Net, Ipv6Net};
use serde::{Deserialize, Serialize};

use crate::store::HashKey;
use crate::table::Table;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Tables {
    pub ipv4: Table<Ipv4Net>,
    pub ipv6: Table<Ipv6Net>,
}

impl Tables {
    pub fn new(key: HashKey) -> Self {
        Self { ipv4: Table::new(key), ipv6: Table::new(key) }
    }
}

/// A closure cannot be generic, so this stands in for `tables[family].map(|table| ...)`.
macro_rules! with_table {
    (&mut $tables:expr, $family:expr, |$table:ident| $body:expr) => {
        with_table!(@ [&mut] $tables, $family, $table, $body)
    };
    (&$tables:expr, $family:expr, |$table:ident| $body:expr) => {
        with_table!(@ [&] $tables, $family, $table, $body)
    };
    (@ [$($borrow:tt)*] $tables:expr, $family:expr, $table:ident, $body:expr) => {
        match $family {
            bgp_wire::Family::Ipv4Unicast => {
                let $table = $($borrow)* $tables.ipv4;
                $body
            }
            bgp_wire::Family::Ipv6Unicast => {
                let $table = $($borrow)* $tables.ipv6;
                $body
            }
        }
    };
}

/// The same, for every table in turn.
macro_rules! each_table {
    (&mut $tables:expr, |$table:ident| $body:expr) => {
        for family in bgp_wire::Family::ALL {
            with_table!(&mut $tables, family, |$table| $body)
        }
    };
}

pub(super) use {each_table, with_table};
