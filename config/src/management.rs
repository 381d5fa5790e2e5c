//! The typed view of logging, users and SSH.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use crate::document::{Block, Entry};
use crate::syntax::{PasswordHash, PublicKey, Value};
use crate::{Document, Invalid};

const ADMIN_GROUPS: [&str; 4] = ["root-lr", "root-system", "netadmin", "sysadmin"];
/// By their numbers in RFC 5424.
const SEVERITIES: [&str; 8] =
    ["emergencies", "alerts", "critical", "error", "warning", "notifications", "info", "debugging"];
const DEFAULT_SEVERITY: u8 = 6;
/// How the lines that matter here start.
const HEAD: [&str; 7] = ["hostname ", "logging ", "username ", "ssh ", "event ", " ", "!"];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Management {
    pub hostname: Option<String>,
    pub log_hosts: Vec<LogHost>,
    pub users: BTreeMap<String, User>,
    /// `None` without `ssh server`.
    pub ssh: Option<SshServer>,
    pub hooks: Vec<crate::Hook>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogHost {
    pub address: SocketAddr,
    /// The highest severity number that it is sent.
    pub severity: u8,
}

#[derive(Clone, Debug, PartialEq)]
pub struct User {
    /// Otherwise the user may only read.
    pub is_admin: bool,
    pub secret: Option<PasswordHash>,
    pub keys: Vec<PublicKey>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SshServer {
    pub port: u16,
    /// New connections a minute.
    pub rate_limit: usize,
    pub session_limit: usize,
}

impl Management {
    /// Reads only the head of `text`, which must be as `show running-config` prints it. So
    /// following the commits of a large configuration costs next to nothing.
    pub fn from_text(text: &str) -> Result<Self, Invalid> {
        let lines = text.split_inclusive('\n');
        let head = lines.take_while(|line| HEAD.iter().any(|start| line.starts_with(start)));
        Ok(Document::from_text(&text[..head.map(str::len).sum()])?.management())
    }
}

impl Document {
    pub fn management(&self) -> Management {
        let root = &self.root;
        Management {
            hostname: root.get("hostname").and_then(|it| it.text("name")).map(str::to_owned),
            log_hosts: root.all("logging").filter_map(log_host).collect(),
            users: root.all("username").filter_map(user).collect(),
            ssh: root.has("ssh server").then(|| ssh_server(root)),
            hooks: crate::hooks::all(root),
        }
    }
}

fn log_host(entry: &Entry) -> Option<LogHost> {
    let severity = (0..).zip(SEVERITIES).find(|(_, name)| entry.has(name));
    Some(LogHost {
        address: SocketAddr::new(entry.address("host")?, entry.number("port").unwrap_or(514)),
        severity: severity.map_or(DEFAULT_SEVERITY, |(number, _)| number),
    })
}

fn user(entry: &Entry) -> Option<(String, User)> {
    let block = entry.block()?;
    let mut groups = block.all("group").filter_map(|it| it.text("name"));
    let secret = match block.get("secret").and_then(|it| it.value("hash")) {
        Some(Value::PasswordHash(hash)) => Some(hash.clone()),
        _ => None,
    };
    let keys = block.all("keystring").filter_map(|it| match it.value("key")? {
        Value::PublicKey(key) => Some(key.clone()),
        _ => None,
    });
    let is_admin = groups.any(|group| ADMIN_GROUPS.contains(&group));
    Some((entry.text("name")?.to_owned(), User { is_admin, secret, keys: keys.collect() }))
}

fn ssh_server(root: &Block) -> SshServer {
    let number = |command, name| root.get(command)?.number::<u16>(name);
    SshServer {
        port: number("ssh server port", "port").unwrap_or(22),
        rate_limit: number("ssh server rate-limit", "rate").unwrap_or(60).into(),
        session_limit: number("ssh server session-limit", "limit").unwrap_or(64).into(),
    }
}
