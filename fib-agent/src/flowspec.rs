//! The thread that enforces flowspec rules. Thousands take a while to write, and a takeover must
//! not wait for that.

mod checks;
mod expressions;
mod table;

use std::io;
use std::time::{Duration, Instant};

use bgp_wire::VrfName;
use ipc::ClientId;
use ipc::fib::{Answer, LinkIndex, Port, Reply};
use oper::flowspec::{Outcome, Rule};

use self::table::FlowTable;
use crate::mailbox::Mailbox;
use crate::process::sleep;

/// How often, while there are rules, we look whether somebody has removed them, or try again.
const CHECK_INTERVAL: Duration = Duration::from_secs(2);

/// The speaker paces its changes, and the thread takes all that are waiting at once.
pub enum Job {
    /// All of them, in order of precedence.
    Rules(Vec<Rule>),
    /// Those whose incoming packets the rules apply to.
    Links(Vec<LinkIndex>),
    Show(ClientId),
}

impl Job {
    /// What the router sends to itself passes, as does what comes over the links of a VRF or of the
    /// host.
    pub fn filtering(ports: &[Port]) -> Self {
        let filtered = ports
            .iter()
            .filter(|it| !it.interface.loopback && it.interface.vrf == VrfName::DEFAULT);
        Self::Links(filtered.map(|it| it.link).collect())
    }
}

pub type Enforcer = Mailbox<Job, (ClientId, Reply)>;

pub fn start() -> io::Result<Enforcer> {
    let (near, far) = Mailbox::pair()?;
    std::thread::Builder::new().name("flowspec".to_owned()).spawn(move || run(&far))?;
    Ok(near)
}

pub fn remove_table() -> io::Result<()> {
    // A kernel without nftables holds no table of ours.
    match FlowTable::open().and_then(|table| Ok((table.chains()?, table))) {
        Ok((chains, table)) if !chains.is_empty() => table.remove(),
        _ => Ok(()),
    }
}

fn run(mailbox: &Mailbox<(ClientId, Reply), Job>) -> io::Result<()> {
    let mut state = State::default();
    loop {
        let mut askers = Vec::new();
        while let Some(job) = mailbox.try_recv()? {
            match job {
                Job::Rules(rules) => state.want(Some(rules), state.links.clone()),
                Job::Links(links) => state.want(state.rules.clone(), Some(links)),
                Job::Show(client) => askers.push(client),
            }
        }
        if state.check_at.is_some_and(|at| at <= Instant::now()) {
            state.check();
        }
        for client in askers {
            let answer = state.outcomes().map(Answer::Flows).map_err(|it| it.to_string());
            mailbox.send((client, Reply::Shown(answer)));
        }
        sleep(&[mailbox.fd()], &[state.check_at]);
    }
}

/// Until both the rules and the links are known, the kernel keeps what an earlier agent left.
#[derive(Default)]
struct State {
    rules: Option<Vec<Rule>>,
    links: Option<Vec<LinkIndex>>,
    /// The one that we wrote the present rules to.
    table: Option<FlowTable>,
    failure: Option<String>,
    check_at: Option<Instant>,
}

impl State {
    fn want(&mut self, rules: Option<Vec<Rule>>, links: Option<Vec<LinkIndex>>) {
        if (&rules, &links) != (&self.rules, &self.links) {
            (self.rules, self.links) = (rules, links);
            (self.table, self.check_at) = (None, Some(Instant::now()));
        }
    }

    fn check(&mut self) {
        self.check_at = None;
        let Some((rules, links)) = self.rules.as_ref().zip(self.links.as_ref()) else { return };
        if self.table.take_if(|table| !table.is_intact()).is_some() {
            tracing::warn!("%ROUTING-FIB-4-FLOWSPEC : The rules were removed: writing them again");
        }
        let outcome = match self.table {
            Some(_) => Ok(()),
            None if rules.is_empty() => remove_table(),
            None => FlowTable::write(rules, links).map(|table| self.table = Some(table)),
        };
        let failure = outcome.err().map(|error| format!("nftables: {error}"));
        if let Some(new) = failure.as_ref().filter(|_| failure != self.failure) {
            tracing::error!("%ROUTING-FIB-3-FLOWSPEC : Cannot enforce the rules: {new}");
        }
        self.failure = failure;
        if !rules.is_empty() || self.failure.is_some() {
            self.check_at = Some(Instant::now() + CHECK_INTERVAL);
        }
    }

    fn outcomes(&self) -> io::Result<Vec<(Rule, Outcome)>> {
        let rules = self.rules.as_deref().unwrap_or_default();
        Ok(match (&self.table, &self.failure) {
            (Some(table), _) => table.outcomes(rules)?,
            (_, Some(why)) => rules.iter().map(|&it| (it, Outcome::Refused(why.clone()))).collect(),
            _ => Vec::new(),
        })
    }
}
