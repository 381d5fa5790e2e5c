//! GoBGP, which is configured in TOML and told its routes by its client.

use anyhow::Result;
use bgp_wire::Family;
use serde_json::{Map, Value};

use super::heard::{items, paths_to, table_of, text_of};
use super::setup::Neighbor;
use super::{Change, Driver, Heard, Offer, RouteKey, Setup, Site, joined, keyword, named_values};
use crate::host::{Program, command, output_of};
use crate::{SessionRecord, Table};

const ESTABLISHED: u64 = 6;

pub(super) struct GoBgp(pub Site);

impl GoBgp {
    fn api(&self) -> String {
        format!("unix://{}/api", self.0.folder.display())
    }

    /// By the text of each [`RouteKey`].
    fn heard(&self, family: Family) -> Result<Vec<(String, Heard)>> {
        let answer = self.client(&format!("global rib -a {} -j", names(family).1))?;
        let mut heard = Vec::new();
        for (key, paths) in serde_json::from_str::<Map<_, _>>(&answer)? {
            let paths = items(&paths).filter(|path| path["neighbor-ip"].is_string());
            heard.extend(paths.map(|path| (key.clone(), read_path(path))));
        }
        Ok(heard)
    }
}

/// A family's names in the configuration and in the client.
fn names(family: Family) -> (String, String) {
    let ip = keyword(family);
    match family {
        Family::Ipv4RtFilter => ("rtc".into(), "rtc".into()),
        _ if family.is_vpn() => (format!("l3vpn-{ip}-unicast"), ip.replace("ip", "vpn")),
        _ if family.is_labeled() => (format!("{ip}-labelled-unicast"), format!("{ip}-mpls")),
        _ if family.is_unicast() => (format!("{ip}-unicast"), ip.into()),
        _ => [(); 2].map(|()| family.keywords().replace(' ', "-")).into(),
    }
}

impl Driver for GoBgp {
    fn launch(&self, announced: &Table, restarting: bool) -> Result<Vec<Program>> {
        self.0.write("gobgpd.toml", &configuration(&self.0.setup))?;
        // A socket that a killed daemon has left stops the next one.
        let _ = std::fs::remove_file(self.0.folder.join("api"));
        let mut gobgpd = command("gobgpd");
        gobgpd.args(["-f", "gobgpd.toml", "--log-plain", "--pprof-disable", "--api-hosts"]);
        gobgpd.arg(self.api()).args(restarting.then_some("--graceful-restart"));
        let program = self.0.spawn(&mut gobgpd, || self.sessions())?;
        self.originate(&Change { withdrawn: &Table::default(), announced, outcome: announced })?;
        Ok(vec![program])
    }

    fn client(&self, line: &str) -> Result<String> {
        output_of(command("gobgp").args(["--target", &self.api()]).args(line.split_whitespace()))
    }

    fn originate(&self, change: &Change<'_>) -> Result<()> {
        let rib = |prefix| format!("global rib -a {}", keyword(Family::of(prefix)));
        for prefix in change.withdrawn.prefixes() {
            self.client(&format!("{} del {prefix}", rib(prefix)))?;
        }
        let names = ["origin", "aspath", "med", "local-pref", "community", "large-community"];
        for (prefix, attributes) in change.announced.routes() {
            let settings = named_values(attributes, names, ",");
            let settings = joined(settings.map(|(name, value)| format!("{name} {value}")), " ");
            self.client(&format!("{} add {prefix} {settings}", rib(prefix)))?;
        }
        Ok(())
    }

    fn sessions(&self) -> Result<Vec<SessionRecord>> {
        let record = |Neighbor { address, .. }: &Neighbor| {
            let answer = self.client(&format!("neighbor {address} -j"))?;
            let state = &serde_json::from_str::<Value>(&answer)?["state"];
            Ok(SessionRecord {
                established: state["session_state"] == ESTABLISHED,
                resets: state["flops"].as_u64().unwrap_or(0),
                notifications: state["messages"]["received"]["notification"].as_u64().unwrap_or(0),
                last_error: None,
            })
        };
        self.0.setup.neighbors.iter().map(record).collect()
    }

    fn describe_sessions(&self) -> Result<String> {
        let neighbors = self.0.setup.neighbors.iter();
        neighbors.map(|it| self.client(&format!("neighbor {}", it.address))).collect()
    }

    fn paths(&self, key: RouteKey) -> Result<Vec<Heard>> {
        Ok(paths_to(key.to_string(), self.heard(key.family)?))
    }

    fn table(&self) -> Result<Table> {
        let heard =
            self.heard(Family::Ipv4Unicast)?.into_iter().chain(self.heard(Family::Ipv6Unicast)?);
        table_of(heard.map(|(prefix, path)| Ok((prefix.parse()?, path))).collect::<Result<_>>()?)
    }

    fn offer(
        &self,
        RouteKey { family, rd, prefix }: RouteKey,
        offer: Option<Offer<'_>>,
    ) -> Result<()> {
        let (verb, label) = offer.map_or(("del", 0), |it| ("add", it.label));
        let mut line = format!("global rib -a {} {verb} {prefix} ", names(family).1);
        line += &rd.map_or(label.to_string(), |rd| format!("label {label} rd {rd}"));
        line.extend(rd.and(offer).map(|it| format!(" rt {}", it.route_target)));
        self.client(&line).map(drop)
    }
}

fn read_path(json: &Value) -> Heard {
    let mut path = Heard::default();
    path.set_json("stale", &json["stale"]);
    path.set_json("label", &json["nlri"]["labels"]);
    for attribute in items(&json["attrs"]) {
        let value = &attribute["value"];
        let each = |write: fn(&Value) -> String| joined(items(value).map(write), " ");
        let (name, text) = match attribute["type"].as_u64().unwrap_or(0) {
            1 if *value == 0 => ("origin", "igp".to_owned()),
            1 => ("origin", if *value == 1 { "egp" } else { "incomplete" }.to_owned()),
            2 => ("as_path", joined(items(&attribute["as_paths"]).map(segment), " ")),
            3 | 14 => ("next_hop", text_of(&attribute["nexthop"])),
            4 => ("med", text_of(&attribute["metric"])),
            5 => ("local_pref", text_of(value)),
            6 => ("atomic_aggr", "true".to_owned()),
            7 => ("aggregator", format!("{} {}", attribute["as"], text_of(&attribute["address"]))),
            8 => ("community", text_of(&attribute["communities"])),
            9 => ("originator_id", text_of(value)),
            10 => ("cluster_list", text_of(value)),
            16 => {
                ("ext_community", each(|it| text_of(it.get("value").unwrap_or(&it["bandwidth"]))))
            }
            26 => ("aigp", each(|it| text_of(&it["metric"]))),
            32 => ("large_community", each(large_community)),
            _ => continue,
        };
        path.set(name, &text);
    }
    path
}

fn segment(json: &Value) -> String {
    let asns = text_of(&json["asns"]);
    match json["segment_type"].as_u64() {
        Some(1) => format!("{{{asns}}}"),
        Some(3) => format!("({asns})"),
        Some(4) => format!("[{asns}]"),
        _ => asns,
    }
}

fn large_community(json: &Value) -> String {
    joined(["ASN", "LocalData1", "LocalData2"].map(|part| &json[part]), ":")
}

/// The scenario's words are whole tables, or more keys for the one before them.
fn configuration(setup: &Setup) -> String {
    let Setup { asn, router_id, hold_time, words, .. } = setup;
    let mut text =
        format!("[global.config]\nas = {asn}\nrouter-id = '{router_id}'\n{}\n", words.global);
    for neighbor in &setup.neighbors {
        let Neighbor { local, address, asn, passive, multihop, .. } = neighbor;
        let (keepalive, password) = (hold_time / 3, neighbor.password.unwrap_or_default());
        text += &format!(
            "[[neighbors]]
transport.config = {{ local-address = '{local}', passive-mode = {passive} }}
timers.config = {{ hold-time = {hold_time}, keepalive-interval = {keepalive}, connect-retry = 1 }}
ebgp-multihop.config = {{ enabled = {multihop} }}
[neighbors.config]
neighbor-address = '{address}'
peer-as = {asn}
auth-password = '{password}'
{}
",
            words.session
        );
        for &family in &neighbor.families {
            text += &format!(
                "[[neighbors.afi-safis]]\nconfig.afi-safi-name = '{}'\n{}\n",
                names(family).0,
                words.for_family(family)
            );
        }
    }
    text
}
