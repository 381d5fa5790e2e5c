//! BIRD 2.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use bgp_wire::Family;

use super::{Daemon, Neighbor, Setup, keyword, take_dump};
use crate::host::{Program, command, output_of};
use crate::{Host, SessionRecord, Table, eventually};

pub(crate) struct Bird {
    folder: PathBuf,
    sessions: usize,
    program: Program,
}

impl Bird {
    pub fn start(host: &Host, folder: &Path, setup: &Setup) -> Result<Self> {
        fs::write(folder.join("bird.conf"), configuration(setup))?;
        let mut bird = command("bird");
        bird.current_dir(folder).args(["-f", "-c", "bird.conf", "-s", "bird.ctl"]);
        let program = host.spawn(&mut bird, &folder.join("log")).context("is bird2 installed?")?;
        let mut bird = Self { folder: folder.to_owned(), sessions: setup.neighbors.len(), program };
        eventually(|| bird.program.ensure_running().and_then(|()| bird.ask("show status")))?;
        Ok(bird)
    }

    pub fn version() -> Result<String> {
        let output = command("bird").arg("--version").output().context("is bird2 installed?")?;
        let text =
            String::from_utf8_lossy(&output.stderr) + String::from_utf8_lossy(&output.stdout);
        Ok(text.split_whitespace().last().unwrap_or_default().to_owned())
    }

    fn ask(&self, question: &str) -> Result<String> {
        output_of(command("birdc").current_dir(&self.folder).args(["-s", "bird.ctl", question]))
    }
}

impl Daemon for Bird {
    /// BIRD counts neither resets nor notifications, but it logs each.
    fn sessions(&self) -> Result<Vec<SessionRecord>> {
        let record = |index| {
            let status = self.ask(&format!("show protocols all session{index}"))?;
            let log = fs::read_to_string(self.folder.join("log"))?;
            let logged = |event| log.matches(&format!(" session{index}: {event}")).count() as u64;
            Ok(SessionRecord {
                established: values(&status, "BGP state:").eq(["Established"]),
                resets: logged("BGP session closed"),
                notifications: logged("Received:"),
                last_error: values(&status, "Last error:").next().map(str::to_owned),
            })
        };
        (0..self.sessions).map(record).collect()
    }

    fn route_count(&self) -> Result<usize> {
        let status = self.ask("show protocols all")?;
        let imported = values(&status, "Routes:").filter_map(|counts| counts.split(' ').next());
        Ok(imported.map(str::parse::<usize>).sum::<Result<_, _>>()?)
    }

    fn table(&self) -> Result<Table> {
        self.ask(r#"mrt dump table "master*" to "table.mrt""#)?;
        take_dump(&self.folder.join("table.mrt"))
    }
}

fn values<'a>(status: &'a str, label: &'a str) -> impl Iterator<Item = &'a str> {
    status.lines().filter_map(move |line| Some(line.trim().strip_prefix(label)?.trim()))
}

fn configuration(setup: &Setup) -> String {
    let mut text =
        format!("log stderr all;\nrouter id {};\nprotocol device {{}}\n", setup.router_id);
    text += setup.bird_filters.as_deref().unwrap_or_default();
    for family in Family::ALL.map(keyword).iter().filter(|_| setup.installs_routes) {
        text += &format!("protocol kernel {{ {family} {{ export all; }}; }}\n");
    }
    for (index, neighbor) in setup.neighbors.iter().enumerate() {
        let Neighbor { address, asn, .. } = neighbor;
        let Setup { asn: local_asn, hold_time, .. } = setup;
        let switch = |on| if on { "on" } else { "off" };
        let (passive, four_byte_as) = (switch(neighbor.passive), switch(neighbor.four_byte_as));
        let family = keyword(neighbor.family);
        let import = match setup.bird_filters {
            Some(_) => format!("filter inbound_{family}"),
            None => "all".to_owned(),
        };
        let export = if neighbor.exports { "all" } else { "none" };
        let password =
            neighbor.password.map(|it| format!("  password \"{it}\";\n")).unwrap_or_default();
        text += &format!(
            "protocol bgp session{index} {{
  local as {local_asn};
  neighbor {address} as {asn};
{password}  passive {passive};
  enable as4 {four_byte_as};
  hold time {hold_time};
  graceful restart off;
  connect delay time 1;
  connect retry time 2;
  error wait time 1, 1;
  debug {{ events }};
  {family} {{ import {import}; export {export}; }};
}}
"
        );
    }
    text
}
