//! The policy workload: one inbound filter, written for Holdfast, for BIRD and as plain code.
//! The code says what the sink must hold, so the two routers' results are equal or the run fails.

use std::fmt::{self, Write};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::Result;
use bgp_wire::{Attributes, Community, Family};
use ipnet::IpNet;
use rapidhash::RapidHashSet;
use serde::Serialize;

use super::row::Row;
use super::{Contender, Workload, name};
use crate::daemon::keyword;
use crate::host::output_of;
use crate::text::grouped;
use crate::{Group, Plan, ROUTER_AS, Router, Table};

const CUSTOMER_ENTRIES: usize = 200_000;
const COMPILED_ENTRIES: usize = 1_000_000;
const SEED: u64 = 2;

/// The usual ones, but for the lab's own networks.
const BOGONS: [&str; 13] = [
    "0.0.0.0/8",
    "10.0.0.0/8",
    "100.64.0.0/10",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "172.16.0.0/12",
    "192.0.2.0/24",
    "192.168.0.0/16",
    "203.0.113.0/24",
    "224.0.0.0/3",
    "2002::/16",
    "3ffe::/16",
    "fc00::/7",
];

/// A path with an AS in one of these ranges is dropped.
const BOGON_ASES: [(&str, u32, u32); 10] = [
    ("_23456_", 23456, 23456),
    ("_6449[6-9]_", 64496, 64499),
    ("_645[0-9][0-9]_", 64500, 64599),
    ("_64[6-9][0-9][0-9]_", 64600, 64999),
    ("_65[0-9][0-9][0-9]_", 65000, 65999),
    ("_6[6-9][0-9][0-9][0-9]_", 66000, 69999),
    ("_[7-9][0-9][0-9][0-9][0-9]_", 70000, 99999),
    ("_1[0-2][0-9][0-9][0-9][0-9]_", 100_000, 129_999),
    ("_130[0-9][0-9][0-9]_", 130_000, 130_999),
    ("_4294967295_", u32::MAX, u32::MAX),
];

/// So is one with the first of these ASes anywhere before the second.
const LEAKS: [(u32, u32); 10] = [
    (174, 701),
    (209, 1299),
    (701, 2914),
    (1239, 3257),
    (2828, 3320),
    (3320, 3356),
    (5511, 6453),
    (6461, 6762),
    (6830, 7018),
    (7018, 12956),
];

/// Communities from these ASes are deleted.
const SCRUBBED: [(u16, u16); 3] = [(1, 9), (3356, 3356), (64500, 65534)];
const CUSTOMER_TAG: (u16, u16) = (64500, 100);

pub(super) struct Filter {
    bogons: Vec<IpNet>,
    /// Each also stands for its more specifics, down to [`longest`].
    customers: Vec<IpNet>,
}

fn longest(prefix: IpNet) -> u8 {
    if prefix.addr().is_ipv4() { 24 } else { 48 }
}

impl Filter {
    /// The customers own every third group of the table's routes, and made-up ones to fill the set.
    pub fn new(table: &Table) -> Self {
        let own = table.groups.iter().step_by(3).flat_map(|group| group.prefixes.iter().copied());
        let filler = Table::generate(2 * CUSTOMER_ENTRIES, SEED);
        let both_families = filler.prefixes().take(1).chain(filler.prefixes().last());
        let mut taken = RapidHashSet::default();
        let customers = (both_families.chain(own).chain(filler.prefixes()))
            .filter(|&it| (longest(it) * 2 / 3..=longest(it)).contains(&it.prefix_len()))
            .filter(|&it| taken.insert(it));
        let bogons = BOGONS.iter().flat_map(|text| text.parse()).collect();
        Self { bogons, customers: customers.take(CUSTOMER_ENTRIES).collect() }
    }

    /// Puts the filter on the routes from the plan's first peer.
    pub fn install(&self, mut plan: Plan) -> Plan {
        if matches!(plan.router, Router::Bird) {
            plan.bird_filters = Some(Family::UNICAST.map(|family| self.for_bird(family)).concat());
            return plan;
        }
        let mut text = self.for_holdfast();
        for (link, peer) in plan.links().take(1) {
            text.extend(peer.families.iter().map(|&family| {
                let (address, family) = (link.peer_address(family), keyword(family));
                format!(" neighbor {address}\n  address-family {family} unicast\n   route-policy INBOUND in\n")
            }));
        }
        plan.configure(&text)
    }

    fn for_holdfast(&self) -> String {
        let bogons = list(&self.bogons, |it| format!("{it} le {}", it.max_prefix_len()));
        let customers = list(&self.customers, |&it| format!("{it} le {}", longest(it)));
        let bogon_ases = list(&BOGON_ASES, |(regex, ..)| format!("ios-regex '{regex}'"));
        let leaks = list(&LEAKS, |(first, second)| format!("ios-regex '_{first}_(.*_)?{second}_'"));
        let scrubbed = list(&SCRUBBED, |(low, high)| format!("[{low}..{high}]:*"));
        let (high, low) = CUSTOMER_TAG;
        format!(
            "prefix-set BOGONS\n{bogons}\nend-set
prefix-set CUSTOMERS\n{customers}\nend-set
as-path-set BAD-PATHS\n{bogon_ases},\n{leaks}\nend-set
community-set SCRUBBED\n{scrubbed}\nend-set
route-policy INBOUND
  if destination in BOGONS or as-path in BAD-PATHS then
    drop
  endif
  delete community in SCRUBBED
  if destination in CUSTOMERS then
    set local-preference 200
    set community ({high}:{low}) additive
  endif
end-policy
router bgp {ROUTER_AS}\n"
        )
    }

    fn for_bird(&self, family: Family) -> String {
        let set = |prefixes: &[IpNet], longest: fn(IpNet) -> u8| {
            let own: Vec<_> = prefixes.iter().filter(|&&it| Family::of(it) == family).collect();
            list(&own, |&&it| format!("{it}{{{},{}}}", it.prefix_len(), longest(it)))
        };
        let (bogons, customers) =
            (set(&self.bogons, |it| it.max_prefix_len()), set(&self.customers, longest));
        let masks = (BOGON_ASES.iter().map(|(_, low, high)| format!("{low}..{high}")))
            .chain(LEAKS.iter().map(|(first, second)| format!("{first} * {second}")));
        let paths: String =
            masks.map(|it| format!("  if bgp_path ~ [= * {it} * =] then reject;\n")).collect();
        let scrubbed = list(&SCRUBBED, |(low, high)| format!("({low}..{high}, *)"));
        let (family, (high, low)) = (keyword(family), CUSTOMER_TAG);
        format!(
            "filter inbound_{family} {{
  if net ~ [{bogons}] then reject;
{paths}  bgp_community.delete([{scrubbed}]);
  if net ~ [{customers}] then {{
    bgp_local_pref = 200;
    bgp_community.add(({high}, {low}));
  }}
  accept;
}}\n"
        )
    }

    /// What the filter leaves of `table`.
    pub fn apply(&self, table: Table) -> Table {
        let customers: RapidHashSet<_> = self.customers.iter().collect();
        let is_customers = |&prefix: &IpNet| {
            let mut covering = std::iter::successors(Some(prefix), IpNet::supernet);
            prefix.prefix_len() <= longest(prefix) && covering.any(|it| customers.contains(&it))
        };
        let passed = table.filter(|prefix, attributes| {
            !self.bogons.iter().any(|bogon| bogon.contains(&prefix)) && !has_bad_path(attributes)
        });
        let mut groups = Vec::new();
        for Group { mut attributes, prefixes } in passed.groups {
            let is_scrubbed = |asn| SCRUBBED.iter().any(|&(low, high)| (low..=high).contains(&asn));
            attributes.communities.retain(|community| !is_scrubbed(community.halves().0));
            let (tagged, plain) = prefixes.into_iter().partition(is_customers);
            groups.push(Group { attributes: attributes.clone(), prefixes: plain });
            attributes.communities.push(Community::new(CUSTOMER_TAG.0, CUSTOMER_TAG.1));
            groups.push(Group { attributes, prefixes: tagged });
        }
        Table { groups }
    }
}

fn has_bad_path(attributes: &Attributes) -> bool {
    let asns = || attributes.as_path.asns().map(|asn| asn.0);
    asns().any(|asn| BOGON_ASES.iter().any(|&(_, low, high)| (low..=high).contains(&asn)))
        || LEAKS
            .iter()
            .any(|&(first, second)| asns().skip_while(|&it| it != first).any(|it| it == second))
}

fn list<T>(items: &[T], spell: impl Fn(&T) -> String) -> String {
    items.iter().map(spell).collect::<Vec<_>>().join(",\n")
}

/// What the filter costs, beside the same feed without it.
#[derive(Serialize)]
pub(super) struct Cost {
    added: Vec<Added>,
    /// For `holdfast check` to read, parse and compile a set of [`COMPILED_ENTRIES`].
    compile_seconds: f64,
}

#[derive(Serialize)]
struct Added {
    router: Contender,
    seconds: f64,
    cpu_seconds: f64,
}

impl Cost {
    pub fn measure(results: &[Row], binary: &Path) -> Result<Self> {
        let of = |workload| results.iter().filter(move |row| row.subject.workload == workload);
        let added = of(Workload::Policy).filter_map(|with| {
            let without = of(Workload::OneFeed).find(|row| row.router == with.router)?;
            Some(Added {
                router: with.router,
                seconds: with.median.seconds - without.median.seconds,
                cpu_seconds: with.median.cpu_seconds - without.median.cpu_seconds,
            })
        });
        Ok(Self { added: added.collect(), compile_seconds: time_compiler(binary)? })
    }
}

fn time_compiler(binary: &Path) -> Result<f64> {
    let mut text = "prefix-set BIG\n".to_owned();
    for (index, prefix) in Table::generate(COMPILED_ENTRIES, SEED).prefixes().enumerate() {
        write!(text, "{}  {prefix}", if index == 0 { "" } else { ",\n" })?;
    }
    text +=
        "\nend-set\nroute-policy P\n  if destination in BIG then\n    pass\n  endif\nend-policy\n";
    text += "router bgp 1\n address-family ipv4 unicast\n  table-policy P\n";
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, text)?;
    let start = Instant::now();
    output_of(Command::new(binary).arg("check").arg(file.path()))?;
    Ok(start.elapsed().as_secs_f64())
}

impl fmt::Display for Cost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Added { router, seconds, cpu_seconds } in &self.added {
            writeln!(
                f,
                "{:<26}{seconds:>+8.2} s{cpu_seconds:>+8.2} s",
                format!("policy in {}", name(*router))
            )?;
        }
        let entries = grouped(COMPILED_ENTRIES);
        writeln!(f, "\nA prefix set of {entries} entries compiles in {:.2} s", self.compile_seconds)
    }
}
