//! BIRD 2. Its own routes are static ones, in a file that it reads again at each change.

use std::fs;

use anyhow::{Context, Result, ensure};
use bgp_wire::{Attributes, Family, LargeCommunity};

use super::setup::Neighbor;
use super::{Change, Driver, Heard, RouteKey, Setup, Site, joined, keyword};
use crate::host::{Program, command, output_of};
use crate::{SessionRecord, Table};

/// BIRD sends a MED to another AS only if the export filter has set it.
const OWN_ROUTES: &str = "filter { if source != RTS_STATIC then reject; \
    if defined(bgp_med) then bgp_med = bgp_med; accept; }";

pub(crate) struct Bird(pub(super) Site);

impl Bird {
    pub fn version() -> Result<String> {
        let output = command("bird").arg("--version").output().context("is bird2 installed?")?;
        let text =
            String::from_utf8_lossy(&output.stderr) + String::from_utf8_lossy(&output.stdout);
        Ok(text.split_whitespace().last().unwrap_or_default().to_owned())
    }
}

impl Driver for Bird {
    fn launch(&self, announced: &Table, restarting: bool) -> Result<Vec<Program>> {
        self.0.write("bird.conf", &configuration(&self.0.setup))?;
        self.0.write("routes.conf", &static_routes(announced))?;
        let mut bird = command("bird");
        bird.args(["-f", "-c", "bird.conf", "-s", "bird.ctl"]).args(restarting.then_some("-R"));
        Ok(vec![self.0.spawn(&mut bird, || self.client("show status"))?])
    }

    fn client(&self, line: &str) -> Result<String> {
        output_of(command("birdc").current_dir(&self.0.folder).args(["-s", "bird.ctl", line]))
    }

    fn originate(&self, change: &Change<'_>) -> Result<()> {
        self.0.write("routes.conf", &static_routes(change.outcome))?;
        let answer = self.client("configure")?;
        ensure!(answer.contains("Reconfigur"), "BIRD refuses the routes: {answer}");
        Ok(())
    }

    /// BIRD counts neither resets nor notifications, but it logs each.
    fn sessions(&self) -> Result<Vec<SessionRecord>> {
        let record = |index| {
            let status = self.client(&format!("show protocols all session{index}"))?;
            let log = fs::read_to_string(self.0.folder.join("log"))?;
            let logged = |event| log.matches(&format!(" session{index}: {event}")).count() as u64;
            Ok(SessionRecord {
                established: values(&status, "BGP state:").eq(["Established"]),
                resets: logged("BGP session closed"),
                notifications: logged("Received:"),
                last_error: values(&status, "Last error:").next().map(str::to_owned),
            })
        };
        (0..self.0.setup.neighbors.len()).map(record).collect()
    }

    fn describe_sessions(&self) -> Result<String> {
        self.client(r#"show protocols all "session*""#)
    }

    fn paths(&self, RouteKey { family, rd, prefix }: RouteKey) -> Result<Vec<Heard>> {
        let (table, rd) = (table_name(family), joined(rd, ""));
        let text = self.client(&format!(
            "show route table {table} all where net = {rd} {prefix} && source = RTS_BGP"
        ))?;
        Ok(text.split("\tType: ").skip(1).map(read_path).collect())
    }

    fn table(&self) -> Result<Table> {
        self.client(r#"mrt dump table "master*" to "table.mrt""#)?;
        self.0.take_dump("table.mrt")
    }

    fn route_count(&self) -> Result<usize> {
        let status = self.describe_sessions()?;
        let imported = values(&status, "Routes:").filter_map(|counts| counts.split(' ').next());
        Ok(imported.map(str::parse::<usize>).sum::<Result<_, _>>()?)
    }
}

fn table_name(family: Family) -> String {
    let name = if family.table().is_unicast() {
        "master"
    } else if family.is_vpn() {
        "vpns"
    } else if family.is_flowspec() {
        "flows"
    } else {
        "multicast"
    };
    keyword(family).replace("ipv", name)
}

/// The type of a family's table, and what follows that in the name of its channel.
fn channel(family: Family) -> (String, &'static str) {
    if family.is_flowspec() {
        return (keyword(family).replace("ipv", "flow"), "");
    }
    let kind = keyword(family).replace("ipv", if family.is_vpn() { "vpn" } else { "ipv" });
    (
        kind,
        if family.is_labeled() {
            "mpls"
        } else if family.is_unicast() {
            ""
        } else {
            "multicast"
        },
    )
}

fn values<'a>(status: &'a str, label: &'a str) -> impl Iterator<Item = &'a str> {
    status.lines().filter_map(move |line| Some(line.trim().strip_prefix(label)?.trim()))
}

fn read_path(text: &str) -> Heard {
    let mut path = Heard::default();
    // A long list goes on in the next line, after two tabs.
    let text = text.replace("\n\t\t", " ");
    for (name, value) in values(&text, "BGP.").filter_map(|line| line.split_once(':')) {
        match (name, value.trim()) {
            ("community" | "large_community", tuples) => {
                path.set(
                    name,
                    &tuples.replace(", ", ":").replace(',', ":").replace(['(', ')'], ""),
                );
            }
            ("next_hop", addresses) => {
                let names = ["next_hop", "link_local"].into_iter();
                names.zip(addresses.split(' ')).for_each(|(name, it)| path.set(name, it));
            }
            ("mpls_label_stack", labels) => path.set("label", labels),
            ("atomic_aggr", _) => path.set(name, "true"),
            (_, value) => path.set(name, value),
        }
    }
    path
}

fn static_routes(table: &Table) -> String {
    let protocol = |family| {
        let routes = table.routes().filter(|&(prefix, _)| Family::of(prefix) == family);
        let routes: String = routes
            .map(|(prefix, it)| format!("  route {prefix} blackhole {{ {} }};\n", settings(it)))
            .collect();
        format!("protocol static own_{0} {{\n  {0};\n{routes}}}\n", keyword(family))
    };
    Family::UNICAST.map(protocol).concat()
}

fn settings(attributes: &Attributes) -> String {
    let mut text =
        format!("bgp_origin = ORIGIN_{};", format!("{:?}", attributes.origin).to_uppercase());
    let asns: Vec<_> = attributes.as_path.asns().collect();
    text.extend(asns.iter().rev().map(|asn| format!(" bgp_path.prepend({});", asn.0)));
    text.extend(attributes.med.map(|med| format!(" bgp_med = {med};")));
    text.extend(attributes.local_pref.map(|it| format!(" bgp_local_pref = {it};")));
    for community in &attributes.communities {
        text += &format!(" bgp_community.add({:?});", community.halves());
    }
    for LargeCommunity([asn, first, second]) in &attributes.large_communities {
        text += &format!(" bgp_large_community.add(({asn}, {first}, {second}));");
    }
    text
}

fn configuration(setup: &Setup) -> String {
    let Setup { router_id, words, .. } = setup;
    let mut text = format!(
        "log stderr all;\nrouter id {router_id};\nprotocol device {{}}\ninclude \"routes.conf\";\n",
    );
    let families = setup.neighbors.iter().flat_map(|it| &it.families);
    for &family in families.filter(|it| !it.table().is_unicast()) {
        text += &format!("{} table {};\n", channel(family).0, table_name(family));
    }
    text += &format!("{}\n", words.global);
    for family in Family::UNICAST.map(keyword).iter().filter(|_| setup.installs_routes) {
        text += &format!("protocol kernel {{ {family} {{ export all; }}; }}\n");
    }
    for (index, neighbor) in setup.neighbors.iter().enumerate() {
        if let Some(interface) = &neighbor.interface {
            text += &format!(
                "protocol radv {{ interface \"{interface}\" {{ max ra interval 4; }}; }}\n"
            );
        }
        text += &format!("protocol bgp session{index} {{\n{}}}\n", session(setup, neighbor));
    }
    text
}

/// Of two settings of one option the later counts, so the scenario's words come last.
fn session(setup: &Setup, neighbor: &Neighbor) -> String {
    let Neighbor { local, address, asn, .. } = neighbor;
    let Setup { asn: local_asn, hold_time, words, .. } = setup;
    let switch = |on| if on { "on" } else { "off" };
    let (passive, four_byte_as) = (switch(neighbor.passive), switch(neighbor.four_byte_as));
    let mut text = format!(
        "  local as {local_asn};
  neighbor {address} as {asn};
  passive {passive};
  enable as4 {four_byte_as};
  hold time {hold_time};
  graceful restart off;
  connect delay time 1;
  connect retry time 2;
  error wait time 1, 1;
  debug {{ events }};
"
    );
    text.extend(neighbor.password.map(|it| format!("  password \"{it}\";\n")));
    text.extend(
        neighbor.interface.as_ref().map(|it| format!("  interface \"{it}\";\n  direct;\n")),
    );
    text.extend(neighbor.multihop.then(|| format!("  multihop;\n  source address {local};\n")));
    let export = match (neighbor.exports, setup.relays) {
        (false, _) => "none",
        (true, true) => "all",
        (true, false) => OWN_ROUTES,
    };
    for &family in &neighbor.families {
        let extended = switch(family == Family::Ipv4Unicast && address.is_ipv6());
        let ((kind, variety), table) = (channel(family), table_name(family));
        text += &format!(
            "  {kind} {variety} {{ table {table}; import all; export {export}; extended next hop {extended}; {} }};\n",
            words.for_family(family)
        );
    }
    text + &words.session + "\n"
}
