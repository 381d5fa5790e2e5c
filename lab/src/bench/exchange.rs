//! A generated exchange: who announces what, and what its route server must send to whom.
//!
//! The Nth client is 1/N the size of the first. A third of the prefixes have a second path, and a
//! ninth a third, each one AS longer. A route's communities can keep it from some clients.

use bgp_wire::{Asn, Community, Family};
use fastrand::Rng;
use ipnet::IpNet;

use crate::{Group, ROUTER_AS, Table};

const FIRST_CLIENT_AS: u16 = 64512;
pub(super) const SERVER_AS: u16 = ROUTER_AS as u16;
const MAX_PATHS: usize = 3;
/// One offer in so many is missing from its client's prefix filter, is kept from a few clients,
/// or is only for a few.
const UNREGISTERED: u8 = 50;
const NOT_FOR_SOME: u8 = 10;
const ONLY_FOR_SOME: u8 = 50;
const A_FEW: usize = 5;

pub(super) struct Exchange {
    pub clients: usize,
    /// For each set of prefixes, its offers from the best down.
    contests: Vec<Vec<Offer>>,
}

struct Offer {
    client: usize,
    /// As the client holds it, without the AS that it adds in sending.
    routes: Group,
    is_registered: bool,
}

pub(super) fn asn(client: usize) -> u16 {
    FIRST_CLIENT_AS + client as u16
}

impl Exchange {
    pub fn generate(clients: usize, prefixes: usize, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut contest = |group: &Group| {
            let mut offers: Vec<Offer> = Vec::new();
            while offers.is_empty() || offers.len() < MAX_PATHS && rng.u8(..3) == 0 {
                let taken = |client| offers.iter().any(|it| it.client == client);
                let client = loop {
                    match ((clients + 1) as f64).powf(rng.f64()) as usize - 1 {
                        client if client < clients && !taken(client) => break client,
                        _ => {}
                    }
                };
                let mut routes = group.clone();
                offers
                    .iter()
                    .for_each(|_| routes.attributes.as_path.prepend(Asn(asn(client).into())));
                routes.attributes.communities.extend(wishes(&mut rng, clients));
                offers.push(Offer { client, routes, is_registered: rng.u8(..UNREGISTERED) > 0 });
            }
            offers
        };
        let table = Table::generate_family(Family::Ipv4Unicast, prefixes, seed);
        Self { clients, contests: table.groups.iter().map(&mut contest).collect() }
    }

    pub fn paths(&self) -> usize {
        self.contests.iter().flatten().map(|offer| offer.routes.prefixes.len()).sum()
    }

    pub fn announced_by(&self, client: usize) -> Table {
        Table { groups: self.offers_of(client).map(|offer| offer.routes.clone()).collect() }
    }

    pub fn registered_by(&self, client: usize) -> impl Iterator<Item = IpNet> {
        let registered = self.offers_of(client).filter(|offer| offer.is_registered);
        registered.flat_map(|offer| offer.routes.prefixes.iter().copied())
    }

    /// Of each prefix, the best path of another client that it may have.
    pub fn sent_to(&self, client: usize) -> Table {
        let best =
            self.contests.iter().filter_map(|it| it.iter().find(|offer| offer.reaches(client)));
        let as_sent = |offer: &Offer| {
            let mut routes = offer.routes.clone();
            routes.attributes.as_path.prepend(Asn(asn(offer.client).into()));
            routes.attributes.communities.retain(|it| ![0, SERVER_AS].contains(&it.halves().0));
            routes
        };
        Table { groups: best.map(as_sent).collect() }
    }

    fn offers_of(&self, client: usize) -> impl Iterator<Item = &Offer> {
        self.contests.iter().flatten().filter(move |offer| offer.client == client)
    }
}

impl Offer {
    fn reaches(&self, client: usize) -> bool {
        let says =
            |high, low| self.routes.attributes.communities.contains(&Community::new(high, low));
        self.is_registered
            && self.client != client
            && !says(0, asn(client))
            && (!says(0, SERVER_AS) || says(SERVER_AS, asn(client)))
    }
}

/// `0:CLIENT` is "not to this client", `0:SERVER` "to nobody", and `SERVER:CLIENT` "but to this
/// one".
fn wishes(rng: &mut Rng, clients: usize) -> Vec<Community> {
    let (high, general) = match (rng.u8(..NOT_FOR_SOME), rng.u8(..ONLY_FOR_SOME)) {
        (0, _) => (0, None),
        (_, 0) => (SERVER_AS, Some(Community::new(0, SERVER_AS))),
        _ => return Vec::new(),
    };
    let count = rng.usize(1..=A_FEW);
    let named = rng.choose_multiple(0..clients, count).into_iter();
    named.map(|client| Community::new(high, asn(client))).chain(general).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clients_differ_and_some_get_a_path_that_is_not_the_best() {
        let exchange = Exchange::generate(20, 5000, 1);
        assert!((6000..9000).contains(&exchange.paths()));
        assert!(exchange.announced_by(0).len() > 3 * exchange.announced_by(19).len());
        let is_hidden = |offers: &Vec<Offer>| {
            let mut reached = offers.iter().map(|offer| offer.reaches(19));
            offers[0].is_registered && reached.next() == Some(false) && reached.any(|it| it)
        };
        assert!(exchange.contests.iter().any(is_hidden));
        assert!(exchange.sent_to(18) != exchange.sent_to(19));
    }
}
