//! What a configuration would do to the live table.
//!
//! The speaker only copies its table out, an [`Excerpt`] at a time. Whoever asks does the rest in
//! an [`Assessment`], with the engine's own import, best path and export. So a candidate is never
//! compiled or run by a speaker, and there is no state there to lose in a switchover.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;

use bgp_wire::Family;
use config::{Config, NeighborId};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use oper::Interface;
use oper::route::LocalRoute;
use serde::{Deserialize, Serialize};

use crate::settings::{Configuration, Settings};
use crate::table::Sample;

/// Of each kind of change.
const MAX_EXAMPLES: usize = 3;

/// Some prefixes of one family with all their paths, and what surrounds them.
#[derive(Serialize, Deserialize)]
pub struct Excerpt {
    pub(crate) sample: AnySample,
    pub(crate) router_id: Option<Ipv4Addr>,
    pub(crate) interfaces: Vec<Interface>,
    /// Only those that belong to this part of the table.
    pub(crate) local_routes: Vec<LocalRoute>,
    /// Where the next excerpt starts, if there is one.
    pub next: Option<u32>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum AnySample {
    Ipv4(Sample<Ipv4Net>),
    Ipv6(Sample<Ipv6Net>),
}

/// For one family of one established session.
#[derive(Debug, Serialize)]
pub struct Impact {
    pub neighbor: NeighborId,
    pub family: Family,
    #[serde(rename = "in")]
    pub inbound: Changes,
    #[serde(rename = "out")]
    pub outbound: Changes,
    /// The inbound rules change, but the routes were not kept as received. So nothing is known of
    /// those that were rejected, and the accepted ones are judged as the old policy left them.
    pub inbound_is_estimate: bool,
    /// The candidate removes or shuts down the neighbour or this family, or changes an AS number.
    pub session_ends: bool,
}

#[derive(Debug, Default, Serialize)]
pub struct Changes {
    pub accepted: Tally,
    pub dropped: Tally,
    pub changed: Tally,
}

#[derive(Debug, Default, Serialize)]
pub struct Tally {
    pub count: u64,
    pub examples: Vec<Example>,
}

#[derive(Debug, Serialize)]
pub struct Example {
    pub prefix: IpNet,
    pub before: Option<String>,
    pub after: Option<String>,
}

impl Changes {
    /// Counts a route that differs.
    pub(crate) fn note<T>(
        &mut self,
        prefix: IpNet,
        [before, after]: [Option<T>; 2],
        describe: impl Fn(T) -> String,
    ) {
        let tally = match (&before, &after) {
            (None, _) => &mut self.accepted,
            (_, None) => &mut self.dropped,
            _ => &mut self.changed,
        };
        tally.count += 1;
        if tally.examples.len() < MAX_EXAMPLES {
            let (before, after) = (before.map(&describe), after.map(&describe));
            tally.examples.push(Example { prefix, before, after });
        }
    }
}

#[derive(Default)]
pub(crate) struct Impacts(BTreeMap<(NeighborId, Family), Impact>);

impl Impacts {
    pub fn of(&mut self, neighbor: NeighborId, family: Family) -> &mut Impact {
        self.0.entry((neighbor, family)).or_insert_with(|| {
            let (inbound, outbound, inbound_is_estimate, session_ends) = Default::default();
            Impact { neighbor, family, inbound, outbound, inbound_is_estimate, session_ends }
        })
    }
}

pub struct Assessment {
    /// The running configuration and the candidate.
    configs: [Arc<Config>; 2],
    impacts: Impacts,
}

impl Assessment {
    pub fn new(running: Arc<Config>, candidate: Arc<Config>) -> Self {
        Self { configs: [running, candidate], impacts: Impacts::default() }
    }

    pub fn add(&mut self, excerpt: Excerpt) {
        let [running, candidate] = self.configs.clone().map(|config| {
            let mut settings = Settings {
                configuration: Configuration::without_text(config),
                router_id: excerpt.router_id,
                interfaces: excerpt.interfaces.clone().into(),
                local_routes: excerpt.local_routes.iter().copied().collect(),
                ..Settings::default()
            };
            settings.follow_configuration();
            settings
        });
        match excerpt.sample {
            AnySample::Ipv4(sample) => sample.assess(&running, &candidate, &mut self.impacts),
            AnySample::Ipv6(sample) => sample.assess(&running, &candidate, &mut self.impacts),
        }
    }

    /// In the order of the neighbours' addresses.
    pub fn finish(self) -> Vec<Impact> {
        self.impacts.0.into_values().collect()
    }
}
