//! Metrics, `holdfast top`, event hooks and `show tech-support`, around one switchover.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use lab::{Lab, Table, eventually};
use nix::pty::{Winsize, openpty};
use nix::sys::signal::Signal;

use crate::common::*;

const ADDRESS: &str = "127.0.0.1:9179";
const CONFIGURATION: &str = r#"
event manager hook record
 on neighbor-up
 on neighbor-down
 on switchover
 on memory-low
event manager hook slow
 on switchover
 maxrun 1
event manager hook unguarded
 on switchover
username alice
 secret hush-user
key chain KEYS
 key 1
  key-string clear hush-chain
  cryptographic-algorithm MD5
router bgp 64500
 bgp log neighbor changes disable
 rpki server 127.0.0.1
  transport tcp port 3323
 session-group GROUP
  password clear hush-group
 neighbor 198.18.2.77
  remote-as 7
  description say "hi" \ $(reboot)
  password clear hush-neighbor
  shutdown
  address-family ipv4 unicast
"#;

fn promtool(arguments: &[&str], input: &str) -> Result<()> {
    let mut command = Command::new("promtool");
    command.args(arguments).current_dir("packaging/prometheus").stdin(Stdio::piped());
    let mut child = command.spawn().context("cannot run promtool")?;
    child.stdin.take().context("no input")?.write_all(input.as_bytes())?;
    ensure!(child.wait()?.success(), "promtool {arguments:?} has failed");
    Ok(())
}

#[test]
fn the_alerts_fire_when_they_should() -> Result<()> {
    promtool(&["check", "rules", "--lint-fatal", "alerts.yml"], "")?;
    promtool(&["test", "rules", "alerts-test.yml"], "")
}

fn get(lab: &Lab, path: &str) -> Result<String> {
    let mut stream = lab.router_host().enter(|| TcpStream::connect(ADDRESS))?;
    stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: edge\r\n\r\n").as_bytes())?;
    let response = io::read_to_string(stream)?;
    ensure!(response.starts_with("HTTP/1.1 200 "), "{response}");
    Ok(response.split_once("\r\n\r\n").context("no body")?.1.to_owned())
}

/// Every series, once the `wanted` ones have their values.
fn scrape(lab: &Lab, wanted: &[(&str, f64)]) -> Result<BTreeMap<String, f64>> {
    eventually(|| {
        let text = get(lab, "/metrics")?;
        let lines = text.lines().filter_map(|it| it.strip_prefix("holdfast_")?.rsplit_once(' '));
        let series: BTreeMap<_, _> = lines
            .map(|(name, value)| Ok((name.to_owned(), value.parse()?)))
            .collect::<Result<_>>()?;
        for (name, value) in wanted {
            ensure!(series.get(*name) == Some(value), "{name} is not {value} in\n{text}");
        }
        Ok(series)
    })
}

/// `holdfast top` on a terminal, and all that it has drawn.
struct Top {
    process: Child,
    keyboard: File,
    screen: Arc<Mutex<Vec<u8>>>,
}

impl Top {
    fn open(lab: &Lab) -> Result<Self> {
        let pty = openpty(&Winsize { ws_row: 30, ws_col: 120, ws_xpixel: 0, ws_ypixel: 0 }, None)?;
        let mut command = Command::new(HOLDFAST);
        command.args(["top", "--state-dir"]).arg(lab.router().state_dir());
        let process = command.stdin(pty.slave.try_clone()?).stdout(pty.slave).spawn()?;
        let top = Self { process, keyboard: pty.master.into(), screen: Arc::default() };
        let (mut terminal, screen) = (top.keyboard.try_clone()?, top.screen.clone());
        std::thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(len @ 1..) = terminal.read(&mut bytes) {
                screen.lock().unwrap().extend(&bytes[..len]);
            }
        });
        Ok(top)
    }

    fn expect(&self, text: &str) -> Result<()> {
        expect_in(text, || Ok(String::from_utf8_lossy(&self.screen.lock().unwrap()).into_owned()))
    }

    fn quit(mut self) -> Result<()> {
        self.keyboard.write_all(b"q")?;
        ensure!(self.process.wait()?.success());
        self.expect("\x1b[?1049l")
    }
}

fn expect_in(wanted: &str, read: impl Fn() -> Result<String>) -> Result<()> {
    eventually(|| {
        let text = read()?;
        ensure!(text.contains(wanted), "no {wanted:?} in\n{text}");
        Ok(())
    })
}

/// `record` adds a line to the file `events` in `folder`.
fn install_hooks(folder: &Path) -> Result<()> {
    let events = folder.join("events");
    let record = format!(r#"echo "$(grep CapEff /proc/self/status) $# $*" >>{}"#, events.display());
    let write = |name, text: &str, mode| {
        fs::write(folder.join(name), text)?;
        fs::set_permissions(folder.join(name), Permissions::from_mode(mode))
    };
    write("events", "", 0o666)?;
    write("record", &format!("#!/bin/sh\n{record}\n"), 0o755)?;
    write("unguarded", &format!("#!/bin/sh\n{record}\n"), 0o777)?;
    write("slow", "#!/bin/sh\nsleep 1000\n", 0o755)?;
    Ok(fs::set_permissions(folder, Permissions::from_mode(0o755))?)
}

#[test]
fn an_operator_s_tools_follow_a_switchover() -> Result<()> {
    let (_turn, hooks) = (share_machine(), tempfile::tempdir()?);
    install_hooks(hooks.path())?;
    let plan = feed_and_sink(holdfast()).option("--hooks-dir", hooks.path());
    let lab = plan.option("--metrics-listen", ADDRESS).start()?;
    let (router, feed) = (lab.router(), lab.speaker("feed"));
    router.commit(CONFIGURATION)?;
    feed.announce(&Table::of(&["203.0.113.0/24", "198.51.100.0/24"], "7")?);
    let (top, old) = (Top::open(&lab)?, router.active_speaker()?);
    top.expect("4 of 5 up")?;

    let _silent = lab.router_host().enter(|| TcpStream::connect(ADDRESS))?;
    let accepted = r#"bgp_neighbor_accepted_prefixes{neighbor="198.18.1.2",family="ipv4-unicast"}"#;
    let installed = r#"fib_routes{family="ipv4-unicast"}"#;
    let before = scrape(&lab, &[(accepted, 2.0), (installed, 2.0), ("nsr_ready", 1.0)])?;
    assert_eq!(before[r#"rpki_server_up{server="127.0.0.1"}"#], 0.0);
    eventually(|| get(&lab, "/ready").and(get(&lab, "/ready/nsr")))?;

    // These events are under way as the speaker dies.
    feed.set_connected(false);
    old.signal(Signal::SIGKILL)?;
    let new = router.expect_takeover_from(&old)?;

    let after = scrape(&lab, &[("switchovers_total", 1.0), (accepted, 0.0)])?;
    for (name, value) in before.iter().filter(|(name, _)| name.contains("_total")) {
        assert!(after[name] >= *value, "{name} has gone back");
    }
    promtool(&["check", "metrics"], &get(&lab, "/metrics")?)?;
    top.expect(&format!("{new} took "))?;
    top.expect("198.18.1.2 is down: ")?;
    top.quit()?;
    expect_no_secret(&lab)?;

    let events = || Ok(fs::read_to_string(hooks.path().join("events"))?);
    feed.set_connected(true);
    lab.wait_for_sessions()?;
    router.commit("router bgp 64500\nbgp maximum memory 1")?;
    expect_in("memory-low", events)?;
    for (event, count) in [
        ("7 neighbor-down neighbor=198.18.1.2 remote-as=64496 reason=", 1),
        ("7 neighbor-down neighbor=2001:db8:0:1::2 ", 1),
        (&format!("6 switchover active={new} cause=died "), 1),
        ("6 neighbor-up ", 2),
    ] {
        let (events, line) = (events()?, format!("CapEff:\t0000000000000000 {event}"));
        let early = events.split("memory-low").next().unwrap_or_default();
        assert_eq!(early.matches(&line).count(), count, "{event} in\n{events}");
    }
    expect_in("Hook slow on switchover ran past its maxrun", || router.log())?;
    expect_in("unguarded: others than its owner may write to it", || router.log())
}

fn expect_no_secret(lab: &Lab) -> Result<()> {
    let running = lab.router().cli(&["show running-config"])?;
    let is_secret = |line: &&str| line.contains("password ") || line.contains("secret ");
    let stored = running.lines().filter(is_secret).filter_map(|line| line.rsplit(' ').next());
    let secrets: Vec<_> = stored.chain(["hush"]).collect();
    assert_eq!(secrets.len(), 5, "{running}");
    for command in ["show tech-support", "show tech-support | json"] {
        let report = lab.router().cli(&[command])?;
        assert_eq!(report.matches("<removed>").count(), 4, "{report}");
        assert!(report.contains("GO_ACTIVE") && report.contains("BGP neighbor is 198.18.2.77"));
        secrets.iter().for_each(|secret| assert!(!report.contains(secret), "{secret}"));
    }
    let both = lab.router().cli(&["show tech-support | count", "show running-config"])?;
    ensure!(both.ends_with(&running), "the session has stayed without its secrets");
    Ok(())
}
