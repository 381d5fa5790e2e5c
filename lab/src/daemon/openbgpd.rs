//! OpenBGPD, for basic peering: of a route's attributes it announces only the communities.

use anyhow::{Result, ensure};
use bgp_wire::Attributes;
use ipnet::IpNet;
use serde_json::Value;

use super::heard::{items, paths_to, table_of, text_of};
use super::setup::Neighbor;
use super::{Change, Driver, Heard, RouteKey, Setup, Site, joined};
use crate::host::{Program, command, output_of};
use crate::{SessionRecord, Table};

const PATH_FIELDS: [(&str, &str); 7] = [
    ("as_path", "aspath"),
    ("origin", "origin"),
    ("next_hop", "exit_nexthop"),
    ("med", "metric"),
    ("local_pref", "localpref"),
    ("community", "communities"),
    ("large_community", "large_communities"),
];

pub(super) struct OpenBgpd(pub Site);

impl OpenBgpd {
    fn json(&self, question: &str) -> Result<Value> {
        Ok(serde_json::from_str(&self.client(&format!("-j {question}"))?)?)
    }

    fn heard(&self) -> Result<Vec<(IpNet, Heard)>> {
        let read = |json: &Value| {
            let mut path = Heard::default();
            PATH_FIELDS.iter().for_each(|(name, field)| path.set_json(name, &json[field]));
            Ok((text_of(&json["prefix"]).parse()?, path))
        };
        items(&self.json("show rib detail")?["rib"])
            .filter(|it| it["announced"] != true)
            .map(read)
            .collect()
    }
}

impl Driver for OpenBgpd {
    fn launch(&self, announced: &Table, _restarting: bool) -> Result<Vec<Program>> {
        self.0.write("bgpd.conf", &configuration(&self.0.setup))?;
        // Its user's home, where it confines itself.
        std::fs::create_dir_all(self.0.folder.join("openbgpd"))?;
        let mut bgpd = command("/usr/sbin/bgpd");
        // It insists on changing its user, and a user namespace has only one.
        bgpd.env("LD_PRELOAD", "libuid_wrapper.so").env("UID_WRAPPER", "1");
        let program =
            self.0.spawn(bgpd.args(["-d", "-v", "-f", "bgpd.conf"]), || self.sessions())?;
        self.originate(&Change { withdrawn: &Table::default(), announced, outcome: announced })?;
        Ok(vec![program])
    }

    fn client(&self, line: &str) -> Result<String> {
        let mut bgpctl = command("bgpctl");
        bgpctl.current_dir(&self.0.folder).args(["-s", "bgpd.ctl"]);
        output_of(bgpctl.args(line.split_whitespace()))
    }

    fn originate(&self, change: &Change<'_>) -> Result<()> {
        for prefix in change.withdrawn.prefixes() {
            self.client(&format!("network delete {prefix}"))?;
        }
        for (prefix, attributes) in change.announced.routes() {
            let communities = attributes.communities.clone();
            let settings = joined(communities.iter().map(|it| format!("community {it}")), " ");
            let plain = Attributes { communities, ..Attributes::default() };
            ensure!(*attributes == plain, "OpenBGPD cannot announce {attributes:?}");
            self.client(&format!("network add {prefix} {settings}"))?;
        }
        Ok(())
    }

    /// OpenBGPD does not count resets, but it logs each.
    fn sessions(&self) -> Result<Vec<SessionRecord>> {
        let answer = self.json("show neighbor")?;
        let log = std::fs::read_to_string(self.0.folder.join("log"))?;
        let record = |neighbor: &Value| {
            let address = text_of(&neighbor["remote_addr"]);
            let reset = format!("neighbor {address}: state change Established ->");
            let received = &neighbor["stats"]["message"]["received"];
            SessionRecord {
                established: neighbor["state"] == "Established",
                resets: log.matches(&reset).count() as u64,
                notifications: received["notifications"].as_u64().unwrap_or(0),
                last_error: neighbor["last_error_received"].as_str().map(str::to_owned),
            }
        };
        let records: Vec<_> = items(&answer["neighbors"]).map(record).collect();
        ensure!(!records.is_empty(), "OpenBGPD has no neighbours");
        Ok(records)
    }

    fn describe_sessions(&self) -> Result<String> {
        self.client("show neighbor")
    }

    fn paths(&self, RouteKey { prefix, .. }: RouteKey) -> Result<Vec<Heard>> {
        Ok(paths_to(prefix, self.heard()?))
    }

    fn table(&self) -> Result<Table> {
        table_of(self.heard()?)
    }
}

fn configuration(setup: &Setup) -> String {
    let Setup { asn, router_id, hold_time, words, .. } = setup;
    let mut text = format!(
        "AS {asn}
router-id {router_id}
holdtime {hold_time}
connect-retry 1
socket \"/run/bgpd.ctl\"
fib-update no
{}
",
        words.global
    );
    for Neighbor { address, asn, passive, .. } in &setup.neighbors {
        let (passive, session) = (if *passive { "passive" } else { "" }, &words.session);
        text += &format!("neighbor {address} {{\nremote-as {asn}\n{passive}\n{session}\n}}\n");
    }
    text + "allow from any\nallow to any\n"
}
