//! BMP against pmacct's `pmbmpd`, and MRT against `bgpdump`.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Read};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use bgp_wire::{Announcer, AsWidth, Attributes, Entry, Family};
use ipnet::Ipv4Net;
use lab::{Lab, PeerPlan, Table, eventually};
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sys::socket::{setsockopt, sockopt};
use serde_json::Value;

use crate::common::*;

const CONFIG: &str = "\
bmp server all
 route-monitoring inbound pre-policy
 route-monitoring inbound post-policy
 route-monitoring outbound post-policy
 route-monitoring local-rib
bmp server 1
 host 127.0.0.1 port 5001
 stats-reporting-period 1
bmp server 2
 host ::1 port 5002
 description It never reads
router bgp 64500
 dump table
  file mrt/rib.%Y%m%d.%H%M%S
  interval 1
  keep 2
 dump updates
  file mrt/updates.%Y%m%d
";

/// AS paths by prefix.
type Routes = BTreeMap<String, String>;

fn routes(table: &Table) -> Routes {
    table.routes().map(|(prefix, it)| (prefix.to_string(), it.as_path.to_string())).collect()
}

fn ensure_equal(what: &str, found: &Routes, table: &Table) -> Result<()> {
    let expected = routes(table);
    let wrong = expected.iter().find(|&(prefix, path)| found.get(prefix) != Some(path));
    let (len, wanted) = (found.len(), expected.len());
    ensure!(*found == expected, "{what} has {len} routes of {wanted}, and lacks {wrong:?}");
    Ok(())
}

struct Pmacct {
    process: Child,
    log: PathBuf,
}

impl Pmacct {
    fn start(lab: &Lab, folder: &Path) -> Result<Self> {
        let (config, log) = (folder.join("pmbmpd.conf"), folder.join("bmp.json"));
        let settings = "bmp_daemon_ip: 127.0.0.1\nbmp_daemon_port: 5001\nbmp_daemon_msglog_file:";
        fs::write(&config, format!("{settings} {}\n", log.display()))?;
        let mut command = Command::new("/usr/sbin/pmbmpd");
        command.arg("-f").arg(config).stdout(Stdio::null()).stderr(Stdio::null());
        let process = lab.router_host().enter(|| command.spawn()).context("cannot run pmbmpd")?;
        Ok(Self { process, log })
    }

    /// Of the latest BMP session.
    fn messages(&self) -> Result<Vec<Value>> {
        let text = fs::read_to_string(&self.log)?;
        let lines =
            text.lines().rev().take_while(|line| !line.contains(r#""bmp_msg_type": "init""#));
        let mut messages: Vec<_> = lines.filter_map(|it| serde_json::from_str(it).ok()).collect();
        messages.reverse();
        Ok(messages)
    }

    fn expect_tables(&self, table: &Table) -> Result<()> {
        let mut tables = BTreeMap::<&str, Routes>::new();
        for message in self.messages()?.iter().filter(|it| it["bmp_msg_type"] == "route_monitor") {
            let mut flags = ["is_loc", "is_out", "is_post"].into_iter();
            let routes =
                tables.entry(flags.find(|&it| message[it] == 1).unwrap_or("pre")).or_default();
            let text = |field: &str| message[field].as_str().unwrap_or_default().to_owned();
            match message["log_type"].as_str() {
                Some("update") => routes.insert(text("ip_prefix"), text("as_path")),
                _ => routes.remove(&text("ip_prefix")),
            };
        }
        let (received, sent) = (table.via(&[FEED_AS]), relayed(table));
        [("pre", &received), ("is_post", &received), ("is_loc", &received), ("is_out", &sent)]
            .into_iter()
            .try_for_each(|(name, it)| ensure_equal(name, tables.entry(name).or_default(), it))
    }

    fn expect_message(&self, kind: &str, text: &str) -> Result<()> {
        eventually(|| {
            let is_it = |it: &Value| it["bmp_msg_type"] == kind && it.to_string().contains(text);
            self.messages()?
                .iter()
                .find(|it| is_it(it))
                .map(drop)
                .context(format!("no {kind} {text}"))
        })
    }
}

impl Drop for Pmacct {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// What `bgpdump` leaves standing after these files. It must find no fault with them.
fn bgpdump(files: &[PathBuf]) -> Result<Routes> {
    let mut routes = Routes::new();
    for file in files {
        let output = Command::new("bgpdump").args(["-v", "-m"]).arg(file).output()?;
        let complaints = String::from_utf8(output.stderr)?;
        ensure!(output.status.success() && complaints.is_empty(), "{file:?}: {complaints}");
        for line in String::from_utf8(output.stdout)?.lines() {
            let fields: Vec<_> = line.split('|').collect();
            match fields[2..] {
                ["A" | "B", _, _, prefix, id, path, ..] if fields[0].ends_with("_AP") => {
                    routes.insert(format!("{prefix}#{id}"), path.into())
                }
                ["A" | "B", _, _, prefix, path, ..] => routes.insert(prefix.into(), path.into()),
                ["W", _, _, prefix] => routes.remove(prefix),
                _ => None,
            };
        }
    }
    Ok(routes)
}

fn files(folder: &Path, start: &str) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder)?.filter_map(Result::ok);
    let named = entries.filter(|it| it.file_name().to_string_lossy().starts_with(start));
    let mut files: Vec<_> = named.map(|entry| entry.path()).collect();
    files.sort();
    Ok(files)
}

fn start_lab() -> Result<Lab> {
    let activate = "bmp-activate server 1\nbmp-activate server 2";
    let paths = PeerPlan::speaker("paths", 64510).sends_path_ids().feed_only();
    let paths = paths.router_family("additional-paths receive");
    let plan = lab::Plan::new(holdfast()).printing_logs().installs_routes(false);
    let peers = [feed(), sink(), paths].map(|peer| peer.router_session(activate));
    peers.into_iter().fold(plan, lab::Plan::peer).start()
}

#[test]
fn stations_and_dumps_end_with_the_table_after_a_switchover_in_mid_stream() -> Result<()> {
    let _turn = take_machine();
    let (lab, scratch) = (start_lab()?, tempfile::tempdir()?);
    let (router, feed) = (lab.router(), lab.speaker("feed"));
    let folder = router.state_dir().join("files/mrt");
    let pmacct = Pmacct::start(&lab, scratch.path())?;
    let deaf = lab.router_host().enter(|| TcpListener::bind("[::1]:5002"))?;
    setsockopt(&deaf, sockopt::RcvBuf, &4096)?;
    let parts = Table::generate(12_000, 1).split(8);
    let early = parts[0].clone().and(&parts[1]);
    let table = parts[2..].iter().fold(parts[1].clone(), Table::and);

    router.commit(CONFIG)?;
    feed.announce(&early);
    eventually(|| pmacct.expect_tables(&early))?;
    router.wait_for_nsr()?;
    let speaker = router.active_speaker()?;
    feed.announce(&table);
    speaker.signal(nix::sys::signal::Signal::SIGKILL)?;
    router.expect_takeover_from(&speaker)?;
    feed.withdraw(&parts[0]);
    lab.peer("sink").expect_routes(&relayed(&table))?;
    eventually(|| pmacct.expect_tables(&table))?;
    pmacct.expect_message("stats", "Number of routes in Loc-RIB")?;
    expect_deaf_station_to_be_owed_routes(&lab)?;

    let (received, file) = (table.via(&[FEED_AS]), scratch.path().join("table.mrt"));
    router.cli(&[&format!("dump bgp table {}", file.display())])?;
    ensure_equal("the dump", &bgpdump(&[file])?, &received)?;
    eventually(|| {
        let dumps = files(&folder, "rib.")?;
        ensure!(dumps.len() == 2 && files(&folder, ".rib.")?.is_empty(), "{dumps:?}");
        ensure_equal("the periodic dump", &bgpdump(&dumps[1..])?, &received)
    })?;
    expect_path_ids(&lab, &pmacct, scratch.path())?;
    expect_full_disk_to_cost_only_dumps(&lab)?;
    expect_commits_to_steer_the_connection(&lab, &pmacct)?;
    lab.expect_no_session_reset()?;

    router.stop()?;
    pmacct.expect_message("peer_down", "198.18.1.2")?;
    pmacct.expect_message("term", "the router is stopping")?;
    ensure!(files(&folder, ".updates.")?.is_empty());
    // The kill may have cost the last updates before it, but not those that were long written.
    let mut logged = bgpdump(&files(&folder, "updates.")?)?;
    ensure!(logged.remove("203.0.113.0/24#77").as_deref() == Some("64510"));
    let (all, old) = (routes(&received), routes(&parts[1].via(&[FEED_AS])));
    ensure!(old.keys().all(|prefix| logged.contains_key(prefix)), "old updates are missing");
    ensure!(logged.iter().all(|(prefix, path)| all.get(prefix) == Some(path)), "wrong updates");
    Ok(())
}

fn expect_deaf_station_to_be_owed_routes(lab: &Lab) -> Result<()> {
    let router = lab.router();
    let deaf = router.show("show bgp bmp server 2")?;
    ensure!(deaf["progress"]["routes_pending"].as_u64() > Some(0), "{deaf}");
    ensure!((1..1 << 20).contains(&deaf["bytes_pending"].as_u64().unwrap_or(0)), "{deaf}");
    ensure!(router.cli(&["show bgp bmp summary"])?.matches("ESTAB").count() == 2);
    ensure!(router.cli(&["show bgp bmp server 1"])?.contains("Neighbor 198.18.1.2"));
    Ok(())
}

fn expect_commits_to_steer_the_connection(lab: &Lab, pmacct: &Pmacct) -> Result<()> {
    let router = lab.router();
    router.commit(
        "bmp server 1 shutdown\ninterface Loopback9\nipv4 address 192.0.2.77/32\n\
         bmp server 3\nhost ::1 port 5002\ninitial-delay 3600",
    )?;
    pmacct.expect_message("term", "the configuration has changed")?;
    let summary = router.cli(&["show bgp bmp summary"])?;
    ensure!(summary.contains("SHUT") && summary.contains("IDLE"), "{summary}");
    router
        .commit("bmp server 1\nno shutdown\nupdate-source Loopback9\nroute-monitoring local-rib")?;
    pmacct.expect_message("peer_up", r#""bmp_router":"192.0.2.77""#)?;
    // That address goes with the router, and the last messages might still be on their way.
    router.commit("bmp server 1\nno update-source Loopback9")?;
    router.wait_for_nsr()?;
    router.cli(&["redundancy switchover"])?;
    eventually(|| {
        let server = router.show("show bgp bmp server 1")?;
        ensure!(
            server["progress"]["synchronized"] == true && server["bytes_pending"] == 0,
            "{server}"
        );
        Ok(())
    })
}

fn expect_path_ids(lab: &Lab, pmacct: &Pmacct, scratch: &Path) -> Result<()> {
    let (mut attributes, mut update) = (Vec::new(), Vec::new());
    let route = Attributes { as_path: "64510".parse()?, ..Attributes::default() };
    route.encode(AsWidth::FourBytes, &mut attributes);
    let announcer = Announcer { attributes: &attributes, next_hop: [198, 18, 3, 2].into() };
    let entry = Entry::numbered(77, "203.0.113.0/24".parse::<Ipv4Net>()?);
    announcer.encode_entries(Family::Ipv4Unicast, 4096, [entry], &mut update);
    lab.speaker("paths").send_raw(Family::Ipv4Unicast, &update)?;
    pmacct.expect_message("route_monitor", r#""203.0.113.0/24","as_path_id":77"#)?;
    let file = scratch.join("paths.mrt");
    lab.router().cli(&[&format!("dump bgp table {}", file.display())])?;
    ensure!(bgpdump(&[file])?.contains_key("203.0.113.0/24#77"));
    Ok(())
}

fn expect_full_disk_to_cost_only_dumps(lab: &Lab) -> Result<()> {
    let (router, small) = (lab.router(), lab.router().state_dir().join("files/small"));
    fs::create_dir(&small)?;
    mount(Some("tmpfs"), &small, Some("tmpfs"), MsFlags::empty(), Some("size=100m"))?;
    // The dump would fit, but not beside the tenth that is left to the store.
    let mut filler = tempfile::tempfile_in(&small)?;
    io::copy(&mut io::repeat(0).take(91 << 20), &mut filler)?;
    router.commit("router bgp 64500 dump table file small/rib")?;
    eventually(|| {
        let dump = router.cli(&["show bgp dump"])?;
        ensure!(dump.contains("No space left") && router.log()?.contains("this dump is lost"));
        ensure!(files(&small, "")?.is_empty());
        Ok(())
    })?;
    ensure!(io::copy(&mut io::repeat(0), &mut filler).is_err());
    let refusal = router.cli(&[&format!("dump bgp table {}/mine", small.display())]).unwrap_err();
    ensure!(refusal.to_string().contains("No space left") && files(&small, "mine")?.is_empty());
    ensure!(router.commit("router bgp 64500 dump table file ../rib").is_err());
    Ok(umount2(&small, MntFlags::MNT_DETACH)?)
}
