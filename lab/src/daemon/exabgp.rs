//! ExaBGP, for basic peering. It keeps no table: it appends its events to one file, and follows
//! the commands that are appended to another.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;

use anyhow::Result;
use bgp_wire::Family;
use ipnet::IpNet;
use serde_json::Value;

use super::heard::{items, paths_to, table_of, text_of};
use super::setup::Neighbor;
use super::{Change, Driver, Heard, RouteKey, Site, joined, keyword, named_values};
use crate::host::{Program, command};
use crate::{SessionRecord, Table};

const ENVIRONMENT: [(&str, &str); 4] = [
    ("exabgp_daemon_user", "root"),
    ("exabgp_daemon_drop", "false"),
    ("exabgp_api_cli", "false"),
    ("exabgp_api_ack", "false"),
];

const PATH_FIELDS: [(&str, &str); 6] = [
    ("as_path", "as-path"),
    ("origin", "origin"),
    ("med", "med"),
    ("local_pref", "local-preference"),
    ("community", "community"),
    ("large_community", "large-community"),
];

pub(super) struct ExaBgp(pub Site);

impl ExaBgp {
    fn events(&self, neighbor: &Neighbor) -> Result<Vec<Value>> {
        let text = self.describe_sessions()?;
        let events = text.lines().map(serde_json::from_str).collect::<Result<Vec<Value>, _>>()?;
        let address = neighbor.address.to_string();
        Ok(events.into_iter().filter(|it| it["neighbor"]["address"]["peer"] == *address).collect())
    }

    fn heard(&self) -> Result<Vec<(IpNet, Heard)>> {
        let mut heard = Vec::new();
        for neighbor in &self.0.setup.neighbors {
            let mut routes = BTreeMap::new();
            for event in self.events(neighbor)? {
                if event["neighbor"]["state"] == "down" {
                    routes.clear();
                }
                apply(&event["neighbor"]["message"]["update"], &mut routes)?;
            }
            heard.extend(routes);
        }
        Ok(heard)
    }

    /// How a command starts that is for the session which carries `prefix`.
    fn addressee(&self, prefix: IpNet) -> String {
        let neighbors = self.0.setup.neighbors.iter();
        let carriers = neighbors.filter(|it| it.families.contains(&Family::of(prefix)));
        joined(carriers.map(|it| format!("neighbor {}", it.address)), ", ")
    }
}

impl Driver for ExaBgp {
    fn launch(&self, announced: &Table, _restarting: bool) -> Result<Vec<Program>> {
        self.0.write("exabgp.conf", &configuration(&self.0))?;
        self.0.write("commands", "")?;
        let _ = fs::remove_file(self.0.folder.join("events"));
        self.originate(&Change { withdrawn: &Table::default(), announced, outcome: announced })?;
        let mut exabgp = command("exabgp");
        exabgp.envs(ENVIRONMENT).arg(self.0.folder.join("exabgp.conf"));
        Ok(vec![self.0.spawn(&mut exabgp, || self.sessions())?])
    }

    fn client(&self, line: &str) -> Result<String> {
        let mut commands = File::options().append(true).open(self.0.folder.join("commands"))?;
        commands.write_all(format!("{line}\n").as_bytes())?;
        Ok(String::new())
    }

    fn originate(&self, change: &Change<'_>) -> Result<()> {
        let route = |verb, to| format!("{} {verb} route {to} next-hop self", self.addressee(to));
        for prefix in change.withdrawn.prefixes() {
            self.client(&route("withdraw", prefix))?;
        }
        let names =
            ["origin", "as-path", "med", "local-preference", "community", "large-community"];
        let setup = &self.0.setup;
        // It sends a path as it is given.
        let own_as = setup.neighbors.iter().any(|it| it.asn != setup.asn).then_some(setup.asn);
        for (prefix, attributes) in change.announced.via(own_as.as_slice()).routes() {
            let settings = named_values(attributes, names, " ").map(|(name, value)| match name {
                "origin" | "med" | "local-preference" => format!("{name} {value}"),
                _ => format!("{name} [ {value} ]"),
            });
            self.client(&format!("{} {}", route("announce", prefix), joined(settings, " ")))?;
        }
        Ok(())
    }

    fn sessions(&self) -> Result<Vec<SessionRecord>> {
        let record = |neighbor| {
            let mut record = SessionRecord::default();
            for event in self.events(neighbor)? {
                record.notifications += u64::from(event["type"] == "notification");
                match event["neighbor"]["state"].as_str() {
                    Some("up") => record.established = true,
                    Some("down") => {
                        record.resets += u64::from(std::mem::take(&mut record.established));
                        record.last_error = Some(text_of(&event["neighbor"]["reason"]));
                    }
                    _ => {}
                }
            }
            Ok(record)
        };
        self.0.setup.neighbors.iter().map(record).collect()
    }

    fn describe_sessions(&self) -> Result<String> {
        Ok(fs::read_to_string(self.0.folder.join("events"))?)
    }

    fn paths(&self, RouteKey { prefix, .. }: RouteKey) -> Result<Vec<Heard>> {
        Ok(paths_to(prefix, self.heard()?))
    }

    fn table(&self) -> Result<Table> {
        table_of(self.heard()?)
    }
}

fn apply(update: &Value, routes: &mut BTreeMap<IpNet, Heard>) -> Result<()> {
    for family in Family::UNICAST.map(|family| format!("{} unicast", keyword(family))) {
        for route in items(&update["withdraw"][&family]) {
            routes.remove(&text_of(&route["nlri"]).parse()?);
        }
        // It lists a route once for each of its two IPv6 next hops.
        let next_hops = update["announce"][&family].as_object().into_iter().flatten();
        for (next_hop, announced) in next_hops.filter(|(it, _)| !it.starts_with("fe80")) {
            let mut path = Heard::default();
            path.set("next_hop", next_hop);
            PATH_FIELDS.iter().for_each(|(name, it)| path.set_json(name, &update["attribute"][it]));
            for route in items(announced) {
                routes.insert(text_of(&route["nlri"]).parse()?, path.clone());
            }
        }
    }
    Ok(())
}

fn configuration(Site { folder, setup, .. }: &Site) -> String {
    let folder = folder.display();
    let mut text = format!(
        "process record {{ run /bin/sh -c \"cat >> {folder}/events\"; encoder json; }}
process order {{ run /usr/bin/tail -n +1 -f {folder}/commands; encoder text; }}
{}
",
        setup.words.global
    );
    for Neighbor { families, local, address, asn, passive, .. } in &setup.neighbors {
        let families = joined(families.iter().map(|&it| format!("{} unicast;", keyword(it))), " ");
        let passive = if *passive { "passive true; listen 179;" } else { "" };
        text += &format!(
            "neighbor {address} {{
  router-id {}; local-as {}; hold-time {};
  local-address {local}; peer-as {asn}; {passive}
  family {{ {families} }}
  api {{ processes [ record order ]; neighbor-changes; receive {{ parsed; update; notification; }} }}
  {}
}}
",
            setup.router_id, setup.asn, setup.hold_time, setup.words.session
        );
    }
    text
}
