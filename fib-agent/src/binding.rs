//! Which of the kernel's links a configured interface stands for.

use std::collections::BTreeMap;

use oper::Interface;

use crate::netlink::link::Link;

/// The configured interfaces, by name.
pub type Configured = BTreeMap<String, config::Interface>;

/// A configured interface whose link is there.
pub struct Binding<'a> {
    pub name: &'a str,
    pub config: &'a config::Interface,
    pub link: &'a Link,
}

impl Binding<'_> {
    /// `LoopbackN` is only a set of addresses on a link that others use too.
    pub fn shares_link(&self) -> bool {
        is_loopback_name(self.name)
    }

    pub fn wants_addresses(&self) -> bool {
        !(self.shares_link() && self.config.shutdown)
    }
}

fn is_loopback_name(name: &str) -> bool {
    name.strip_prefix("Loopback").is_some_and(|number| number.parse::<u32>().is_ok())
}

pub fn bind<'a>(configured: &'a Configured, links: &'a [Link]) -> Vec<Binding<'a>> {
    let by_name: BTreeMap<_, _> =
        links.iter().flat_map(|link| link.names().map(move |name| (name, link))).collect();
    let find = |name| match is_loopback_name(name) {
        true => links.iter().find(|link| link.loopback),
        false => Interface::linux_spellings(name).find_map(|name| by_name.get(&name).copied()),
    };
    let bindings =
        configured.iter().map(|(name, config)| Some(Binding { name, config, link: find(name)? }));
    bindings.flatten().collect()
}
