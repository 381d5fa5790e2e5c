//! FRR: zebra, bgpd and, if need be, bfdd. Its own routes are `network` statements, each with a
//! route map that also tags it for export.

use anyhow::{Context, Result, ensure};
use bgp_wire::Family;
use serde_json::{Map, Value};

use super::heard::{items, text_of};
use super::setup::Neighbor;
use super::{Change, Driver, Heard, Offer, RouteKey, Setup, Site, keyword, named_values};
use crate::host::{Program, command, output_of};
use crate::{SessionRecord, Table};

/// OpenBGPD has a `bgpd` too, on the path.
const PROGRAMS: &str = "/usr/lib/frr";

const PATH_FIELDS: [(&str, &str); 16] = [
    ("origin", "/origin"),
    ("next_hop", "/nexthops/0/ip"),
    ("link_local", "/nexthops/1/ip"),
    ("med", "/metric"),
    ("local_pref", "/locPrf"),
    ("community", "/community/string"),
    ("large_community", "/largeCommunity/string"),
    ("ext_community", "/extendedCommunity/string"),
    ("originator_id", "/originatorId"),
    ("cluster_list", "/clusterList/list"),
    ("aggregator", "/aggregatorAs"),
    ("atomic_aggr", "/atomicAggregate"),
    ("otc", "/otc"),
    ("path_id", "/addpathRxId"),
    ("label", "/remoteLabel"),
    ("stale", "/stale"),
];

pub(crate) struct Frr(pub(super) Site);

impl Frr {
    pub fn version() -> Result<String> {
        let text = output_of(command(format!("{PROGRAMS}/bgpd")).arg("--version"))
            .context("is frr installed?")?;
        Ok(text.split_whitespace().nth(2).unwrap_or_default().to_owned())
    }

    fn launch_one(&self, name: &str, options: &[&str]) -> Result<Program> {
        let folder = &self.0.folder;
        let mut daemon = command(format!("{PROGRAMS}/{name}"));
        daemon.args(["--user", "root", "--group", "root", "--vty_port", "0", "--log", "stdout"]);
        daemon.args(["--log-level", "info"]).args(options).arg("--vty_socket").arg(folder);
        daemon.arg("--socket").arg(folder.join("zserv.api"));
        daemon.arg("--config_file").arg(folder.join(format!("{name}.conf")));
        daemon.arg("--pid_file").arg(folder.join(format!("{name}.pid")));
        self.0.spawn(&mut daemon, || self.ask(name, "show version"))
    }

    /// A session's words can name the profile `fast`.
    fn launch_bfdd(&self) -> Result<Program> {
        let profile = "bfd\n profile fast\n  transmit-interval 100\n  receive-interval 100\n";
        self.0.write("bfdd.conf", profile)?;
        self.launch_one("bfdd", &["--bfdctl", &self.0.folder.join("bfdd.sock").to_string_lossy()])
    }

    fn ask(&self, daemon: &str, lines: &str) -> Result<String> {
        let mut vtysh = command("vtysh");
        vtysh.arg("--vty_socket").arg(&self.0.folder).arg("--config_dir").arg(&self.0.folder);
        output_of(vtysh.args(["-d", daemon]).args(lines.lines().flat_map(|line| ["-c", line])))
    }

    fn neighbors(&self) -> Result<Map<String, Value>> {
        let neighbors: Map<_, _> = serde_json::from_str(&self.client("show bgp neighbors json")?)?;
        ensure!(!neighbors.is_empty(), "FRR has no neighbours");
        Ok(neighbors)
    }
}

impl Driver for Frr {
    fn launch(&self, announced: &Table, _restarting: bool) -> Result<Vec<Program>> {
        let setup = &self.0.setup;
        self.0.write("bgpd.conf", &(configuration(setup) + &networks(setup, announced)))?;
        // A peer's host has only a default route to the router's loopback.
        let multihop = setup.neighbors.iter().any(|neighbor| neighbor.multihop);
        let zebra = "ip nht resolve-via-default\nipv6 nht resolve-via-default\n";
        self.0.write("zebra.conf", if multihop { zebra } else { "" })?;
        self.0.write("vtysh.conf", "")?;
        // Debian's service gives zebra a netlink buffer of this size too.
        let zebra = self.launch_one("zebra", &["--nl-bufsize", "90000000"])?;
        let options = if setup.installs_routes { &[][..] } else { &["--no_kernel"] };
        let bfdd = setup.words.session.contains("bfd").then(|| self.launch_bfdd()).transpose()?;
        Ok([zebra].into_iter().chain(bfdd).chain([self.launch_one("bgpd", options)?]).collect())
    }

    fn client(&self, lines: &str) -> Result<String> {
        self.ask("bgpd", lines)
    }

    fn originate(&self, change: &Change<'_>) -> Result<()> {
        let setup = &self.0.setup;
        let mut lines = "configure\n".to_owned();
        for prefix in change.withdrawn.prefixes() {
            lines += &in_family(setup, Family::of(prefix), &format!("no network {prefix}"));
        }
        self.client(&(lines + &networks(setup, change.announced))).map(drop)
    }

    fn sessions(&self) -> Result<Vec<SessionRecord>> {
        let record = |neighbor: &Value| {
            Some(SessionRecord {
                established: neighbor["bgpState"].as_str()? == "Established",
                resets: neighbor["connectionsDropped"].as_u64()?,
                notifications: neighbor["messageStats"]["notificationsRecv"].as_u64()?,
                last_error: neighbor["lastResetDueTo"].as_str().map(str::to_owned),
            })
        };
        self.neighbors()?
            .values()
            .map(|it| record(it).context("FRR's JSON lacks a field"))
            .collect()
    }

    fn describe_sessions(&self) -> Result<String> {
        self.client("show bgp neighbors")
    }

    fn paths(&self, RouteKey { family, rd, prefix }: RouteKey) -> Result<Vec<Heard>> {
        let question = format!("show bgp {} {prefix} json", name(family));
        let answer: Value = serde_json::from_str(&self.client(&question)?)?;
        let paths = &rd.map_or(&answer, |rd| &answer[rd.to_string()])["paths"];
        Ok(items(paths).filter(|it| it["sourced"] != true).map(read_path).collect())
    }

    fn offer(
        &self,
        RouteKey { family, rd, prefix }: RouteKey,
        offer: Option<Offer<'_>>,
    ) -> Result<()> {
        let Offer { label, route_target } =
            offer.unwrap_or(Offer { label: 0, route_target: "0:0" });
        let map = format!("OWN-{route_target}");
        let mut network = format!("network {prefix}");
        network.extend(rd.map(|rd| format!(" rd {rd} label {label}")));
        let line = if offer.is_some() {
            format!("{network} route-map {map}")
        } else {
            format!("no {network}")
        };
        let target =
            rd.map(|_| format!("set extcommunity rt {route_target}\n")).unwrap_or_default();
        let setting = format!("configure\nroute-map {map} permit 10\nset tag 1\n{target}exit\n");
        self.client(&(setting + &in_family(&self.0.setup, family, &line))).map(drop)
    }

    fn table(&self) -> Result<Table> {
        let dump = self.0.folder.join("table.mrt");
        self.client(&format!("configure\ndump bgp routes-mrt {}", dump.display()))?;
        // bgpd writes the dump in one go, before it gets round to another command.
        self.client("configure\nno dump bgp routes-mrt")?;
        self.0.take_dump("table.mrt")
    }

    fn route_count(&self) -> Result<usize> {
        let neighbors = self.neighbors()?;
        let families = neighbors.values().filter_map(|it| it["addressFamilyInfo"].as_object());
        let accepted =
            families.flatten().filter_map(|(_, it)| it["acceptedPrefixCounter"].as_u64());
        Ok(accepted.sum::<u64>() as usize)
    }
}

fn read_path(json: &Value) -> Heard {
    let mut path = Heard::default();
    path.set("as_path", text_of(&json["aspath"]["string"]).trim_start_matches("Local"));
    for (name, pointer) in PATH_FIELDS {
        path.set_json(name, json.pointer(pointer).unwrap_or(&Value::Null));
    }
    path
}

fn name(family: Family) -> String {
    if family.is_vpn() { format!("{} vpn", keyword(family)) } else { family.keywords().to_owned() }
}

fn in_family(setup: &Setup, family: Family, line: &str) -> String {
    let family = name(family);
    format!("router bgp {}\naddress-family {family}\n{line}\nexit\nexit\n", setup.asn)
}

/// A route map is named after what it sets, so it never changes: FRR is slow to notice that.
fn networks(setup: &Setup, table: &Table) -> String {
    let names =
        ["origin", "as-path prepend", "metric", "local-preference", "community", "large-community"];
    let mut text = String::new();
    for (prefix, attributes) in table.routes() {
        let settings = named_values(attributes, names, " ");
        let settings: String = settings.map(|(name, it)| format!("set {name} {it}\n")).collect();
        let map = format!("OWN-{:x}", rapidhash::v3::rapidhash_v3(settings.as_bytes()));
        text += &format!("route-map {map} permit 10\nset tag 1\n{settings}exit\n");
        text += &in_family(setup, Family::of(prefix), &format!("network {prefix} route-map {map}"));
    }
    text
}

/// The scenario's global words start inside `router bgp`, and may leave it.
fn configuration(setup: &Setup) -> String {
    let Setup { asn, router_id, hold_time, words, .. } = setup;
    let (keepalive, global) = (hold_time / 3, &words.global);
    let mut text = format!(
        "route-map NOTHING deny 10
exit
route-map OWN permit 10
 match tag 1
exit
router bgp {asn}
 bgp router-id {router_id}
 bgp log-neighbor-changes
 bgp graceful-restart-disable
 no bgp ebgp-requires-policy
 no bgp default ipv4-unicast
 no bgp network import-check
 timers bgp {keepalive} {hold_time}
{global}
router bgp {asn}
"
    );
    text.extend(setup.neighbors.iter().map(|neighbor| session(setup, neighbor)));
    text + "exit\n"
}

fn session(setup: &Setup, neighbor: &Neighbor) -> String {
    let Neighbor { local, address, asn, interface, .. } = neighbor;
    let name = interface.clone().unwrap_or(address.to_string());
    let for_neighbor = |lines: &str| -> String {
        let lines = lines.lines().filter(|line| !line.trim().is_empty());
        lines
            .map(|line| match line.trim().strip_prefix("no ") {
                Some(line) => format!(" no neighbor {name} {line}\n"),
                None => format!(" neighbor {name} {line}\n"),
            })
            .collect()
    };
    let kind = if interface.is_some() { "interface " } else { "" };
    let mut lines = format!("{kind}remote-as {asn}\ntimers connect 1\nadvertisement-interval 0\n");
    lines.extend(neighbor.password.map(|it| format!("password {it}\n")));
    lines.extend(neighbor.passive.then_some("passive\n"));
    lines.extend((!neighbor.four_byte_as).then_some("dont-capability-negotiate\n"));
    if neighbor.multihop {
        lines += &format!("update-source {local}\n");
        lines.extend((*asn != setup.asn).then_some("ebgp-multihop\n"));
    }
    if address.is_ipv6() && neighbor.families.contains(&Family::Ipv4Unicast) {
        lines += "capability extended-nexthop\n";
    }
    let mut text = for_neighbor(&(lines + &setup.words.session));
    let policy = match (neighbor.exports, setup.relays) {
        (false, _) => "route-map NOTHING out",
        (true, true) => "",
        (true, false) => "route-map OWN out",
    };
    let client = if neighbor.is_client { "route-reflector-client" } else { "" };
    for &family in &neighbor.families {
        let lines = for_neighbor(&format!(
            "activate\n{policy}\n{client}\n{}",
            setup.words.for_family(family)
        ));
        text += &format!(" address-family {}\n{lines} exit\n", self::name(family));
    }
    text
}
