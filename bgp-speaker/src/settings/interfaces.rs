//! The router's interfaces, indexed so that thousands of neighbours can each look one up.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::Deref;

use ipnet::IpNet;
use oper::{Interface, InterfaceIndex};
use serde::{Deserialize, Serialize};

/// Each index leads to the first interface that fits.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "Vec<Interface>", into = "Vec<Interface>")]
pub(crate) struct Interfaces {
    all: Vec<Interface>,
    by_name: BTreeMap<String, usize>,
    by_index: BTreeMap<InterfaceIndex, usize>,
    by_address: BTreeMap<IpAddr, usize>,
    /// Only of those that are up.
    by_subnet: BTreeMap<IpNet, usize>,
    subnet_lengths: BTreeSet<u8>,
}

impl Interfaces {
    pub fn named(&self, name: &str) -> Option<&Interface> {
        self.all.get(*self.by_name.get(name)?)
    }

    pub fn numbered(&self, index: InterfaceIndex) -> Option<&Interface> {
        self.all.get(*self.by_index.get(&index)?)
    }

    pub fn owner_of(&self, address: IpAddr) -> Option<&Interface> {
        self.all.get(*self.by_address.get(&address)?)
    }

    /// The interface on whose subnet `address` lies.
    pub fn towards(&self, address: IpAddr) -> Option<&Interface> {
        let mut subnets =
            self.subnet_lengths.iter().rev().filter_map(|&len| IpNet::new(address, len).ok());
        self.all.get(*subnets.find_map(|subnet| self.by_subnet.get(&subnet.trunc()))?)
    }
}

impl From<Vec<Interface>> for Interfaces {
    fn from(all: Vec<Interface>) -> Self {
        let mut indexed = Self::default();
        for (at, interface) in all.iter().enumerate().rev() {
            indexed.by_name.insert(interface.name.clone(), at);
            indexed.by_index.insert(interface.index, at);
            for own in &interface.addresses {
                indexed.by_address.insert(own.addr(), at);
                indexed.by_subnet.extend(interface.up.then_some((own.trunc(), at)));
                indexed.subnet_lengths.insert(own.prefix_len());
            }
        }
        Self { all, ..indexed }
    }
}

impl From<Interfaces> for Vec<Interface> {
    fn from(interfaces: Interfaces) -> Self {
        interfaces.all
    }
}

impl Deref for Interfaces {
    type Target = [Interface];

    fn deref(&self) -> &[Interface] {
        &self.all
    }
}
