//! The shell's own commands, declared in the notation of [`config::syntax`].

mod bgp;

use std::sync::LazyLock;

use config::syntax::{Grammar, Hint, Mismatch, Pattern, Phrase, Words};

use crate::configure::{Step, View};
use crate::error::Result;
use crate::router::Router;
use crate::session::Operator;
use crate::show::bgp::scope::Scoped;
use crate::show::rpl::with_kind;
use crate::show::{self, Show};
use crate::{clear, debug, history, probe, process, redundancy};

/// An exec command that needs nothing of the session.
pub type Run = fn(&mut Router, &Phrase, &mut dyn Operator) -> Result;

#[derive(Clone, Copy)]
pub enum Action {
    Show(Show),
    ShowBgp(Scoped),
    Run(Run),
    ShowRunning,
    Terminal,
    Configure,
    Rollback,
    Dump,
    Quit,
    /// Only in configuration mode.
    Edit(Step),
}

impl Action {
    /// Whether a read-only user may do it. What is not named here is refused.
    pub fn is_harmless(self) -> bool {
        matches!(
            self,
            Self::Show(_) | Self::ShowBgp(_) | Self::ShowRunning | Self::Terminal | Self::Quit
        )
    }

    pub fn takes_pipe(self) -> bool {
        matches!(
            self,
            Self::Show(_)
                | Self::ShowBgp(_)
                | Self::ShowRunning
                | Self::Edit(Step::Show(_) | Step::ShowImpact)
        )
    }
}

type Declaration<T> = (&'static str, &'static str, T);

/// The exec commands that change something.
const RUN: &[Declaration<Run>] = &[
    ("redundancy switchover [force]", "Make the standby RP active", redundancy::switch_over),
    (
        "process (restart|crash) (bfd|bgp|fib-agent|hooks|metrics|relay|rib|ssh|sysdb|sysmgr) [location <node:text>]",
        "End a process, which is started again",
        process::end,
    ),
    ("reload location <node:text>", "Restart every process of a node", process::reload),
    (
        clear::NEIGHBORS,
        "Reset sessions, or pass their routes through policy again",
        clear::neighbors,
    ),
    (clear::FLAPS, "Forget the flaps of paths", clear::flaps),
    (clear::RPKI_SERVER, "Fetch all the records of an RPKI cache again", clear::rpki_server),
    (clear::STATISTICS, "Start the counters of show bgp process anew", clear::statistics),
    (debug::UPDATES, "Log the prefixes received and sent, or stop", debug::switch),
    (debug::EVENTS, "Log what happens to sessions, or stop", debug::switch),
    (debug::KEEPALIVES, "Log the keepalives received and sent, or stop", debug::switch),
    ("(undebug|no debug) all", "Stop debugging", debug::switch),
];

const SHOW: &[Declaration<Show>] = &[
    (
        "show configuration commit list [<count:1-100>] [detail]",
        "The commits that are kept",
        history::list,
    ),
    (
        "show configuration commit changes (last <count:1-100>|since <since:name>|all|<commit:name>) [diff]",
        "What commits have changed",
        history::commit_changes,
    ),
    (
        "show configuration rollback changes (last <count:1-100>|to <since:name>) [diff]",
        "What a rollback would change",
        history::rollback_changes,
    ),
    ("show configuration lock", "Who keeps others from committing", history::lock),
    (
        "show [ip] bgp (af-group|neighbor-group|session-group) <name:name> (configuration|inheritance|users)",
        "A group's commands, the groups that it uses, or who uses it",
        show::bgp::groups::of_group,
    ),
    (
        "show bfd [ipv4|ipv6] session [destination <address:address>] [detail]",
        "The BFD sessions",
        show::bfd::sessions,
    ),
    ("show bfd summary", "How many BFD sessions are up", show::bfd::summary),
    (
        "show bfd counters [packet]",
        "The BFD packets sent, received and discarded",
        show::bfd::counters,
    ),
    (
        "show flowspec (ipv4|ipv6|afi-all) [detail]",
        "The best flowspec rules, and what the kernel has counted",
        show::flowspec::rules,
    ),
    ("show key chain [<name:name>]", "The keys that neighbours use", show::bgp::groups::key_chains),
    (
        "show [ip] route [vrf <vrf:vrf>] [(ipv4|ipv6) [unicast]]",
        "The routing table",
        show::route::table,
    ),
    (
        "show [ip] route [vrf <vrf:vrf>] [(ipv4|ipv6) [unicast]] (<prefix:prefix>|<address:address>)",
        "One route",
        show::route::route,
    ),
    (
        "show [ip] route [vrf <vrf:vrf>] [(ipv4|ipv6) [unicast]] summary",
        "The number of routes from each source",
        show::route::summary,
    ),
    (
        "show [ip] route [vrf <vrf:vrf>] [(ipv4|ipv6) [unicast]] (bgp|connected|kernel|local|static)",
        "The routes from one source",
        show::route::of_protocol,
    ),
    (
        "show [ip] cef [vrf <vrf:vrf>] [ipv4|ipv6]",
        "The kernel's forwarding table",
        show::cef::table,
    ),
    (
        "show [ip] cef [vrf <vrf:vrf>] [ipv4|ipv6] summary",
        "Counts of routes and of kernel operations",
        show::cef::summary,
    ),
    (
        "show [ip] cef [vrf <vrf:vrf>] [ipv4|ipv6] (<prefix:prefix>|<address:address>)",
        "One entry of the kernel's forwarding table",
        show::cef::route,
    ),
    (
        "show mpls forwarding [vrf <vrf:vrf>] [labels <first:16-1048575> [<last:16-1048575>]|prefix <prefix:prefix>]",
        "What becomes of the packets with each of our labels",
        show::mpls::forwarding,
    ),
    ("show vrf <vrf:vrf> [detail]", "One VRF, or all", show::vrf::vrfs),
    (
        "show interfaces [<name:interface>] [brief]",
        "The interfaces' state and counters",
        show::interfaces::interfaces,
    ),
    (
        "show (ip|ipv4|ipv6) [vrf <vrf:vrf>] interface [<name:interface>] brief",
        "The interfaces' addresses",
        show::interfaces::addresses,
    ),
    ("show logging [last <count:1-1000000>]", "The log of all processes", show::logging::logging),
    (
        "show tech-support",
        "A report of the whole router, without secrets",
        show::tech_support::report,
    ),
    ("show version", "The software and its uptime", show::version::version),
    (probe::PING, "Send ICMP echoes", probe::ping),
    (probe::TRACEROUTE, "Find the routers on the way to an address", probe::traceroute),
    (
        "show redundancy [summary]",
        "Which RP is active, and whether the other is ready",
        show::system::redundancy,
    ),
    ("show [ip] bgp nsr", "The state of non-stop routing", show::nsr::nsr),
    (
        "show [ip] bgp sessions [standby]",
        "Each session, and whether it is protected",
        show::nsr::sessions,
    ),
    ("show tcp nsr brief [standby]", "The replicated TCP connections", show::nsr::tcp),
    (
        "show [ip] bgp rpki server [summary|<address:address>] [standby]",
        "The RPKI caches",
        show::bgp::rpki::servers,
    ),
    ("show [ip] bgp rpki summary [standby]", "Counts of RPKI records", show::bgp::rpki::summary),
    (
        "show [ip] bgp rpki table [(ipv4|ipv6) [unicast]] [<prefix:prefix>] [standby]",
        "The ROAs in use",
        show::bgp::rpki::table,
    ),
    ("show [ip] bgp rpki aspa [<as:asn>] [standby]", "The ASPAs in use", show::bgp::rpki::aspas),
    ("show [ip] bgp bmp summary", "One line for each BMP server", show::monitoring::bmp_summary),
    ("show [ip] bgp bmp server <id:1-8>", "A BMP server in detail", show::monitoring::bmp_server),
    ("show [ip] bgp dump", "The periodic MRT dumps", show::monitoring::dumps),
    ("show rpl [policy-global]", "Policies, sets and variables", show::rpl::definitions),
    (
        with_kind!("show rpl ", " [<name:name> [detail]]"),
        "Policies or sets",
        show::rpl::definitions,
    ),
    (
        with_kind!("show rpl ", " <name:name> attachpoints"),
        "Where it is in force",
        show::rpl::attach_points,
    ),
    (
        with_kind!("show rpl ", " <name:name> references"),
        "The policies that use it",
        show::rpl::references,
    ),
    (
        "show rpl route-policy <name:name> uses [all|policies|sets] [direct]",
        "What it uses",
        show::rpl::uses,
    ),
    (
        with_kind!("show rpl (active|inactive|unused) [", "]"),
        "Policies and sets by how they are used",
        show::rpl::in_state,
    ),
    ("show debug", "What is being debugged", debug::show),
    ("show processes", "The processes of every node", show::system::processes),
];

pub static EXEC: LazyLock<Commands<Action>> = LazyLock::new(|| {
    let own = [
        ("configure [terminal]", "Enter configuration mode", Action::Configure),
        ("configure exclusive", "Enter it, and keep others from committing", Action::Configure),
        (
            "rollback configuration (last <count:1-100>|to <since:name>) [label <label:name>] \
             [comment <comment:text>]",
            "Undo commits",
            Action::Rollback,
        ),
        (
            "terminal length <length:0-512>",
            "The lines of a page; 0 for no paging",
            Action::Terminal,
        ),
        (
            "terminal width <width:0-512>",
            "The columns of a line; 0 for any number",
            Action::Terminal,
        ),
        (
            "terminal exec prompt (timestamp|no-timestamp)",
            "Start each answer with the time, or not",
            Action::Terminal,
        ),
        (crate::dump::TABLE, "Write the BGP table to an MRT file", Action::Dump),
        ("exit", "Leave the shell", Action::Quit),
        ("quit", "Leave the shell", Action::Quit),
    ];
    Commands::with_show(own.into_iter().chain(rows(RUN, Action::Run)))
});

/// What configuration mode takes besides configuration.
const STEPS: &[Declaration<Step>] = &[
    ("commit", "Apply the changes", Step::Commit),
    (
        "commit comment <comment:text>",
        "Apply them, and say why in the rest of the line; a label goes before this",
        Step::Commit,
    ),
    (
        "commit label <label:name> [confirmed [<seconds:1-65535>|minutes <minutes:1-1024>]] \
         [comment <comment:text>]",
        "Apply them, and give the commit a name",
        Step::Commit,
    ),
    (
        "commit confirmed [<seconds:1-65535>|minutes <minutes:1-1024>] [label <label:name>] \
         [comment <comment:text>]",
        "Apply them, and roll back unless a commit follows in time",
        Step::Commit,
    ),
    (
        "commit replace [label <label:name>] \
         [confirmed [<seconds:1-65535>|minutes <minutes:1-1024>]] [comment <comment:text>]",
        "Make them the whole configuration",
        Step::Commit,
    ),
    ("abort", "Drop the changes and leave configuration mode", Step::Abort),
    ("clear", "Drop the changes", Step::Clear),
    ("end", "Leave configuration mode", Step::End),
    ("exit", "Leave this mode", Step::Exit),
    ("load <file:text>", "Add a file's commands to the changes", Step::Load),
    ("pwd", "The blocks that have been entered", Step::Pwd),
    ("root", "Go to the top of the configuration", Step::Root),
    ("show configuration", "The uncommitted changes", Step::Show(View::Changes)),
    ("show configuration merge", "What a commit would leave", Step::Show(View::Merged)),
    ("show configuration failed", "Why the last commit failed", Step::Show(View::Failed)),
    ("show commit impact [standby]", "What a commit would do to the routes", Step::ShowImpact),
    ("show commit changes diff", "What a commit would add and drop", Step::Show(View::Diff)),
    (
        "show configuration changes diff",
        "What a commit replace would add and drop",
        Step::Show(View::ReplaceDiff),
    ),
];

pub static CONFIG: LazyLock<Commands<Action>> =
    LazyLock::new(|| Commands::with_show(rows(STEPS, Action::Edit)));

pub struct Commands<T> {
    grammar: Grammar,
    actions: Vec<T>,
}

fn rows<T: Copy>(
    table: &[Declaration<T>],
    action: fn(T) -> Action,
) -> impl Iterator<Item = Declaration<Action>> {
    table.iter().map(move |&(pattern, help, it)| (pattern, help, action(it)))
}

impl Commands<Action> {
    fn with_show(own: impl IntoIterator<Item = Declaration<Action>>) -> Self {
        let running = (
            "show running-config [<section:text>]",
            "The committed configuration",
            Action::ShowRunning,
        );
        Self::new(
            own.into_iter().chain([running]).chain(rows(SHOW, Action::Show)).chain(bgp::rows()),
        )
    }
}

impl<T: Copy> Commands<T> {
    pub fn new(declarations: impl IntoIterator<Item = Declaration<T>>) -> Self {
        let (patterns, actions): (Vec<_>, _) = (declarations.into_iter())
            .map(|(pattern, help, action)| ((Pattern::new(pattern), help), action))
            .unzip();
        Self { grammar: Grammar::new(patterns.iter().map(|(it, help)| (it, *help))), actions }
    }

    pub fn parse(&self, words: Words<'_>) -> std::result::Result<(T, Phrase), Mismatch> {
        self.grammar.parse(words).map(|(index, phrase)| (self.actions[index], phrase))
    }

    /// What may follow `words`, among the words that start with `partial`.
    pub fn hints(&self, mut words: Words<'_>, partial: &str) -> Vec<Hint> {
        let walk = self.grammar.walk(&mut words);
        if words.is_finished() { walk.hints(partial) } else { Vec::new() }
    }
}
