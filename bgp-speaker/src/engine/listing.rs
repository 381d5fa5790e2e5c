//! The commands that list paths. See [`oper::listing`]. Errors are worded for the operator.

use bgp_wire::Destination;
use oper::bgp::Route;
use oper::listing::{Announcement, Fetched, Found, Listing};

use super::View;
use super::tables::with_table;
use crate::table::Sieve;

impl View<'_> {
    /// The first slice starts at 0.
    pub fn find(&self, listing: &Listing, start: u32) -> Result<Found, String> {
        let sieve = self.sieve(listing)?;
        with_table!(&self.instance.tables, listing.family, |it| it.find(&sieve, start, self.env))
    }

    pub fn routes(
        &self,
        listing: &Listing,
        prefixes: &[Destination],
    ) -> Result<Fetched<Route>, String> {
        let sieve = self.sieve(listing)?;
        let mut fetched = with_table!(&self.instance.tables, listing.family, |table| table
            .fetch_routes(&sieve, prefixes, self.env, self.now));
        fetched.items.iter_mut().for_each(|route| self.add_distinguishers(route));
        Ok(fetched)
    }

    /// For a listing of what a neighbour has sent or is sent.
    pub fn announcements(
        &self,
        listing: &Listing,
        prefixes: &[Destination],
    ) -> Result<Fetched<Announcement>, String> {
        let sieve = self.sieve(listing)?;
        Ok(with_table!(&self.instance.tables, listing.family, |table| table
            .fetch_announcements(&sieve, prefixes)))
    }

    fn sieve(&self, Listing { family, wanted }: &Listing) -> Result<Sieve, String> {
        let sieve = Sieve::new(wanted, self.env)?;
        let has_family =
            |who| self.env.bgp.neighbor(who).is_some_and(|it| it.families[*family].is_some());
        match sieve {
            Sieve::Neighbor(who, _) if !has_family(who) => {
                Err(format!("Neighbor {who} not found in {family}"))
            }
            _ => Ok(sieve),
        }
    }
}
