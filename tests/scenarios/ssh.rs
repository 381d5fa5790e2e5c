//! The SSH server, as OpenSSH's client on a peer's host finds it.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Output, Stdio};

use anyhow::{Context, Result, ensure};
use lab::{Lab, eventually};
use nix::sys::signal::{SIGWINCH, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::common::*;

/// The router's, on the feed's link.
pub const ADDRESS: &str = "198.18.1.1";
const PASSWORD: &str = "open sesame";
const OPTIONS: &str = "-F /dev/null -o StrictHostKeyChecking=accept-new -o LogLevel=INFO \
    -o IdentitiesOnly=yes -o IdentityAgent=none -o NumberOfPasswordPrompts=1";

/// Commits `users` along with the server, and waits for that.
pub fn serve_ssh(lab: &Lab, users: &str) -> Result<()> {
    lab.router().commit(&format!("ssh server v2\nssh server rate-limit 600\n{users}"))?;
    eventually(|| greeting(lab, 22)).map(drop)
}

fn greeting(lab: &Lab, port: u16) -> Result<TcpStream> {
    let mut stream = lab.peer("feed").host.enter(|| TcpStream::connect((ADDRESS, port)))?;
    let mut greeting = [0; 16];
    stream.read_exact(&mut greeting)?;
    ensure!(&greeting == b"SSH-2.0-Holdfast");
    Ok(stream)
}

/// A router with "admin" and "viewer", who share a password and a key, and a client for it.
struct Setup {
    lab: Lab,
    folder: TempDir,
}

impl Setup {
    fn start(key_type: &str) -> Result<Self> {
        let setup = Self { lab: feed_and_sink(holdfast()).start()?, folder: tempfile::tempdir()? };
        let mut keygen = Command::new("ssh-keygen");
        keygen.args(["-q", "-N", "", "-t", key_type, "-f"]).arg(setup.file("key"));
        ensure!(keygen.status()?.success());
        fs::write(setup.file("askpass"), "#!/bin/sh\necho \"$PASSWORD\"\n")?;
        fs::set_permissions(setup.file("askpass"), fs::Permissions::from_mode(0o700))?;

        assert!(greeting(&setup.lab, 22).is_err(), "SSH is on before it is configured");
        let key = fs::read_to_string(setup.file("key.pub"))?;
        let user = |name, group| {
            format!("username {name}\ngroup {group}\nsecret {PASSWORD}\nkeystring {key}\n")
        };
        serve_ssh(&setup.lab, &(user("admin", "root-lr") + &user("viewer", "operator")))?;
        Ok(setup)
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Logs in with the key, unless there is a password.
    fn client(&self, user: &str, password: Option<&str>, arguments: &[&str]) -> Command {
        let mut ssh = Command::new("ssh");
        let method = if password.is_some() { "password" } else { "publickey" };
        ssh.args(OPTIONS.split_whitespace()).arg(format!("-oPreferredAuthentications={method}"));
        ssh.arg(format!("-oUserKnownHostsFile={}", self.file("known_hosts").display()));
        ssh.arg("-i").arg(self.file("key")).args(["-l", user, ADDRESS]).args(arguments);
        ssh.env("SSH_ASKPASS", self.file("askpass")).env("SSH_ASKPASS_REQUIRE", "force");
        ssh.env("PASSWORD", password.unwrap_or_default()).env("TERM", "xterm");
        ssh.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        ssh
    }

    fn spawn(&self, user: &str, password: Option<&str>, arguments: &[&str]) -> Result<Child> {
        self.lab.peer("feed").host.enter(|| self.client(user, password, arguments).spawn())
    }

    fn run(&self, user: &str, password: Option<&str>, arguments: &[&str]) -> Result<String> {
        finish(self.spawn(user, password, arguments)?)
    }

    fn refusal(&self, user: &str, password: Option<&str>, arguments: &[&str]) -> String {
        self.run(user, password, arguments).unwrap_err().to_string()
    }

    fn log_in(&self, user: &str) -> Result<Terminal> {
        let mut client = self.spawn(user, None, &["-tt"])?;
        let screen = BufReader::new(client.stdout.take().context("no output")?);
        let mut terminal = Terminal { client, screen };
        terminal.read_to_prompt()?;
        Ok(terminal)
    }
}

fn finish(client: Child) -> Result<String> {
    let Output { status, stdout, stderr } = client.wait_with_output()?;
    ensure!(status.success(), "{status}: {}", String::from_utf8_lossy(&stderr));
    Ok(String::from_utf8(stdout)?)
}

struct Terminal {
    client: Child,
    screen: BufReader<ChildStdout>,
}

impl Terminal {
    fn read_to_prompt(&mut self) -> Result<String> {
        let mut text = Vec::new();
        self.screen.read_until(b'#', &mut text)?;
        ensure!(text.ends_with(b"#"), "the session has ended: {}", text.escape_ascii());
        Ok(String::from_utf8(text)?)
    }

    fn enter(&mut self, line: &str) -> Result<String> {
        write!(self.client.stdin.as_mut().context("no input")?, "{line}\r")?;
        self.read_to_prompt()
    }

    /// Waits for the client to end by itself, and gives its complaint.
    fn dismissal(mut self) -> Result<String> {
        eventually(|| self.client.try_wait()?.context("the session goes on"))?;
        Ok(finish(self.client).err().context("it ended well")?.to_string())
    }
}

#[test]
fn only_the_right_password_or_key_logs_in_and_none_is_repeated() -> Result<()> {
    let _turn = share_machine();
    let setup = Setup::start("rsa")?;
    let router = setup.lab.router();
    let guesses = [("admin", Some("hunter2")), ("hunter2", Some(PASSWORD)), ("nobody", None)];
    let guesses = guesses.map(|(user, password)| setup.spawn(user, password, &["show version"]));
    for password in [Some(PASSWORD), None] {
        assert!(setup.run("admin", password, &["show version"])?.contains("edge uptime is"));
    }
    for guess in guesses {
        assert!(finish(guess?).unwrap_err().to_string().contains("Permission denied"));
    }
    let error = setup.refusal("admin", None, &["show nonsense"]);
    assert!(error.contains("status: 1") && error.contains("Invalid input"), "{error}");

    let shown = router.cli(&["show running-config", "show configuration commit changes last 1"])?;
    let told = shown + &router.log()?;
    assert!(told.contains("secret 10 $6$") && told.contains("Wrong password for 'admin'"));
    assert!(!told.contains(PASSWORD) && !told.contains("hunter2"), "{told}");
    for (name, mode) in [("", 0o700), ("run", 0o700), ("files", 0o700), ("ssh-host-key", 0o600)] {
        let found = fs::metadata(router.state_dir().join(name))?.permissions().mode();
        assert_eq!(found & 0o777, mode, "{name}");
    }
    Ok(())
}

#[test]
fn a_login_gets_the_router_s_shell_within_its_rights_and_nothing_else() -> Result<()> {
    let _turn = share_machine();
    let setup = Setup::start("ed25519")?;
    let commit = "configure\nrouter bgp 64500 neighbor 198.18.9.9\nremote-as 9\nshutdown\n\
                  password encrypted 02050D480809\ncommit";
    assert!(setup.refusal("viewer", None, &[commit]).contains("not authorized"));
    assert!(setup.refusal("viewer", None, &["redundancy switchover"]).contains("not authorized"));
    setup.run("admin", None, &[commit])?;
    for show in ["show running-config", "show configuration commit changes last 2"] {
        for show in [show.to_owned(), format!("{show} | json")] {
            let [admin, viewer] = ["admin", "viewer"].map(|user| setup.run(user, None, &[&show]));
            let secrets = |text: &str| ["$6$", "02050D480809"].map(|it| text.contains(it));
            assert_eq!([secrets(&admin?), secrets(&viewer?)], [[true; 2], [false; 2]], "{show}");
        }
    }

    let outside = format!("configure\nload {}", setup.lab.router().config_file().display());
    for (arguments, complaint) in [
        (&["sh -c id"][..], "Invalid input"),
        (&[&outside], "% "),
        (&["-s", "sftp"], "subsystem request failed"),
        (&["-W", "198.18.2.2:179"], "administratively prohibited"),
        (&["-N", "-oExitOnForwardFailure=yes", "-R", "2222:198.18.1.2:9"], "forwarding failed"),
    ] {
        let error = setup.refusal("admin", None, arguments);
        assert!(error.contains(complaint), "{arguments:?}: {error}");
    }
    Ok(())
}

#[test]
fn a_login_survives_a_switchover_and_ends_with_its_user() -> Result<()> {
    let _turn = share_machine();
    let setup = Setup::start("ed25519")?;
    let router = setup.lab.router();
    let (mut admin, mut viewer) = (setup.log_in("admin")?, setup.log_in("viewer")?);
    router.kill_active_speaker()?;
    assert!(admin.enter("show bgp summary")?.contains("198.18.1.2"));
    let mut upgrade = Command::new(HOLDFAST);
    upgrade.args(["upgrade", HOLDFAST, "--state-dir"]).arg(router.state_dir());
    ensure!(upgrade.output()?.status.success(), "the upgrade has failed");
    assert!(admin.enter("ping 198.18.1.2 count 1")?.contains("100 percent"));

    router.commit("username admin\nno group root-lr")?;
    assert!(admin.dismissal()?.contains("other rights"));
    assert!(viewer.enter("show version")?.contains("Holdfast"));
    let old = router.processes()?;
    router.commit("no username viewer")?;
    assert!(viewer.dismissal()?.contains("removed"));
    // With its last login gone, the server follows the upgrade.
    eventually(|| {
        let is_new = |it: &lab::Process| it.name == "ssh" && it.pid.is_some() && !old.contains(it);
        router.processes()?.into_iter().find(is_new).context("the old server is still there")
    })?;

    // The client has noted the host key by now, and would refuse another.
    let server =
        || Ok::<_, anyhow::Error>(router.processes()?.into_iter().find(|it| it.name == "ssh"));
    router.cli(&["process crash ssh"])?;
    let last = eventually(|| setup.log_in("admin"))?;
    router.commit("no ssh server")?;
    last.dismissal()?;
    eventually(|| server()?.is_none().then_some(()).context("the server is still there"))?;
    assert!(greeting(&setup.lab, 22).is_err());
    setup.lab.expect_no_session_reset()
}

#[test]
fn the_limits_hold_and_spare_those_who_are_in() -> Result<()> {
    let _turn = share_machine();
    let setup = Setup::start("ed25519")?;
    let (lab, mut admin) = (&setup.lab, setup.log_in("admin")?);
    lab.router().commit("ssh server session-limit 1\nssh server port 2022")?;
    eventually(|| greeting(lab, 2022))?;
    assert!(greeting(lab, 22).is_err());
    assert!(setup.refusal("admin", None, &["-p2022", "show version"]).contains("session limit"));

    let strangers: Vec<_> = (0..20).filter_map(|_| greeting(lab, 2022).ok()).collect();
    assert!((1..=16).contains(&strangers.len()), "{}", strangers.len());
    drop(strangers);
    eventually(|| greeting(lab, 2022))?;

    lab.router().commit("ssh server rate-limit 1\nssh server port 22")?;
    let connect = || lab.peer("feed").host.enter(|| TcpStream::connect((ADDRESS, 22)));
    eventually(connect)?;
    // The first of these may come a minute after all the others.
    assert!(greeting(lab, 22).and_then(|_| greeting(lab, 22)).is_err());
    assert!(admin.enter("show version")?.contains("Holdfast"));
    Ok(())
}

#[test]
fn a_long_paste_passes_long_answers_and_a_lost_client_leaves_no_lock() -> Result<()> {
    let _turn = share_machine();
    let setup = Setup::start("ed25519")?;
    let router = setup.lab.router();
    // Each way, this is more than SSH's window and the terminal's buffers hold.
    let line = |number| format!("interface spare{number} description {number:x<1000}\r");
    let paste: String = (0..3000).map(line).collect();
    let mut admin = setup.log_in("admin")?;
    let mut keyboard = admin.client.stdin.take().context("no input")?;
    let typist = std::thread::spawn(move || {
        write!(keyboard, "terminal length 0\rconfigure\r{paste}show configuration\rabort\rexit\r")
    });
    let mut screen = String::new();
    admin.screen.read_to_string(&mut screen)?;
    typist.join().expect("the typist has panicked")?;
    assert_eq!(screen.matches("\n description ").count(), 3000);
    finish(admin.client)?;

    let mut admin = setup.log_in("admin")?;
    admin.enter("configure exclusive")?;
    assert_eq!(router.show("show configuration lock")?["lock"]["user"], "admin");
    admin.client.kill().and_then(|()| admin.client.wait())?;
    eventually(|| router.commit("hostname unlocked"))
}

#[test]
fn the_shell_s_window_follows_the_client_s() -> Result<()> {
    let _turn = share_machine();
    let setup = Setup::start("ed25519")?;
    let pty = nix::pty::openpty(None, None)?;
    let mut client = setup.client("admin", None, &["-tt"]);
    client.stdin(pty.slave.try_clone()?);
    let mut client = setup.lab.peer("feed").host.enter(|| client.spawn())?;
    let is_shell = |pid: &Pid| {
        fs::read_to_string(format!("/proc/{pid}/cmdline")).is_ok_and(|it| it.contains("=vty0"))
    };
    let host = setup.lab.router_host();
    let shell = eventually(|| host.processes()?.into_iter().find(is_shell).context("no shell"))?;

    Command::new("stty").args(["rows", "7", "cols", "99"]).stdin(pty.slave).status()?;
    eventually(|| {
        kill(Pid::from_raw(client.id() as i32), SIGWINCH)?;
        let size = host.run("stty", &["-F", &format!("/proc/{shell}/fd/0"), "size"])?;
        ensure!(size == "7 99\n", "the window is {size}");
        Ok(())
    })?;
    Ok(client.kill().and_then(|()| client.wait()).map(drop)?)
}
