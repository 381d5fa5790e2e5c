//! FRR: zebra and bgpd.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use bgp_wire::Family;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use serde_json::{Map, Value};

use super::{Daemon, Neighbor, Setup, keyword, take_dump};
use crate::host::{Program, command, output_of};
use crate::{Host, SessionRecord, Table, eventually};

/// FRR insists on its groups, and a user namespace has only one.
const GROUPS: &str = "root:x:0:\nfrr:x:0:root\nfrrvty:x:0:root\n";

pub(crate) struct Frr {
    folder: PathBuf,
    programs: Vec<Program>,
}

impl Frr {
    pub fn start(host: &Host, folder: &Path, setup: &Setup) -> Result<Self> {
        let bgpd = configuration(setup);
        for (file, text) in
            [("bgpd.conf", &*bgpd), ("zebra.conf", ""), ("vtysh.conf", ""), ("group", GROUPS)]
        {
            fs::write(folder.join(file), text)?;
        }
        let mut frr = Self { folder: folder.to_owned(), programs: Vec::new() };
        // Debian's service gives zebra a netlink buffer of this size too.
        frr.launch(host, "zebra", &["--nl-bufsize", "90000000"])?;
        frr.launch(host, "bgpd", if setup.installs_routes { &[] } else { &["--no_kernel"] })?;
        Ok(frr)
    }

    pub fn version() -> Result<String> {
        let text = output_of(command("bgpd").arg("--version")).context("is frr installed?")?;
        Ok(text.split_whitespace().nth(2).unwrap_or_default().to_owned())
    }

    fn launch(&mut self, host: &Host, name: &str, options: &[&str]) -> Result<()> {
        let folder = &self.folder;
        let mut daemon = command(name);
        daemon.args(["--user", "root", "--group", "root", "--vty_port", "0", "--log", "stdout"]);
        daemon.args(["--log-level", "info"]).args(options).arg("--vty_socket").arg(folder);
        daemon.arg("--socket").arg(folder.join("zserv.api"));
        daemon.arg("--config_file").arg(folder.join(format!("{name}.conf")));
        daemon.arg("--pid_file").arg(folder.join(format!("{name}.pid")));
        let mut program =
            with_private_mounts(folder, || host.spawn(&mut daemon, &folder.join("log")))
                .context("is frr installed?")?;
        eventually(|| program.ensure_running().and_then(|()| self.ask(name, &["show version"])))?;
        self.programs.push(program);
        Ok(())
    }

    fn ask(&self, daemon: &str, lines: &[&str]) -> Result<String> {
        let mut vtysh = command("vtysh");
        vtysh.arg("--vty_socket").arg(&self.folder).arg("--config_dir").arg(&self.folder);
        output_of(vtysh.args(["-d", daemon]).args(lines.iter().flat_map(|line| ["-c", line])))
    }

    fn neighbors(&self) -> Result<Map<String, Value>> {
        let neighbors: Map<_, _> =
            serde_json::from_str(&self.ask("bgpd", &["show bgp neighbors json"])?)?;
        ensure!(!neighbors.is_empty(), "FRR has no neighbours");
        Ok(neighbors)
    }
}

impl Daemon for Frr {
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

    fn route_count(&self) -> Result<usize> {
        let neighbors = self.neighbors()?;
        let families = neighbors.values().filter_map(|it| it["addressFamilyInfo"].as_object());
        let accepted =
            families.flatten().filter_map(|(_, it)| it["acceptedPrefixCounter"].as_u64());
        Ok(accepted.sum::<u64>() as usize)
    }

    fn table(&self) -> Result<Table> {
        let dump = self.folder.join("table.mrt");
        self.ask("bgpd", &["configure", &format!("dump bgp routes-mrt {}", dump.display())])?;
        // bgpd writes the dump in one go, before it gets round to another command.
        self.ask("bgpd", &["configure", "no dump bgp routes-mrt"])?;
        take_dump(&dump)
    }
}

/// Runs `start` on a thread that sees `folder` wherever FRR has a path built in.
fn with_private_mounts<T: Send>(
    folder: &Path,
    start: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let cover_and_start = || {
        unshare(CloneFlags::CLONE_NEWNS)?;
        let group = folder.join("group");
        for (source, target) in [(&*group, "/etc/group"), (folder, "/run"), (folder, "/var/tmp")] {
            mount(Some(source), target, None::<&str>, MsFlags::MS_BIND, None::<&str>)
                .with_context(|| format!("cannot cover {target}"))?;
        }
        start()
    };
    std::thread::scope(|scope| scope.spawn(cover_and_start).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn configuration(setup: &Setup) -> String {
    let Setup { asn, router_id, hold_time, .. } = setup;
    let keepalive = hold_time / 3;
    let mut text = format!(
        "route-map NOTHING deny 10
exit
router bgp {asn}
 bgp router-id {router_id}
 bgp log-neighbor-changes
 bgp graceful-restart-disable
 no bgp ebgp-requires-policy
 no bgp default ipv4-unicast
 timers bgp {keepalive} {hold_time}
"
    );
    for Neighbor { address, asn, passive, four_byte_as, password, .. } in &setup.neighbors {
        let password = password.map(|it| format!("password {it}"));
        let remote_as = format!("remote-as {asn}");
        let mut lines = vec![&*remote_as, "timers connect 1", "advertisement-interval 0"];
        lines.extend(password.as_deref());
        lines.extend(passive.then_some("passive"));
        lines.extend((!four_byte_as).then_some("dont-capability-negotiate"));
        text.extend(lines.iter().map(|line| format!(" neighbor {address} {line}\n")));
    }
    for family in Family::ALL {
        text += &format!(" address-family {} unicast\n", keyword(family));
        for Neighbor { address, exports, .. } in
            setup.neighbors.iter().filter(|it| it.family == family)
        {
            text += &format!("  neighbor {address} activate\n");
            if !exports {
                text += &format!("  neighbor {address} route-map NOTHING out\n");
            }
        }
        text += " exit-address-family\n";
    }
    text
}
