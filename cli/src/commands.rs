//! The shell's own commands, declared in the notation of [`config::syntax`].

use std::sync::LazyLock;

use config::syntax::{Grammar, Hint, Mismatch, Pattern, Phrase, Words};

use crate::error::Result;
use crate::redundancy;
use crate::router::Router;
use crate::session::Operator;
use crate::show::{self, Show};

/// An exec command that needs nothing of the session.
pub type Run = fn(&mut Router, &Phrase, &mut dyn Operator) -> Result;

#[derive(Clone, Copy)]
pub enum Action {
    Show(Show),
    Run(Run),
    Configure,
    Quit,
    Commit,
    Abort,
    End,
    Exit,
    Root,
    ShowChanges,
    ShowFailed,
}

impl Action {
    /// Whether a read-only user may do it. What is not named here is refused.
    pub fn is_harmless(self) -> bool {
        matches!(self, Self::Show(_) | Self::Quit)
    }
}

type Declaration<T> = (&'static str, &'static str, T);

/// The exec commands that change something.
const RUN: &[Declaration<Run>] =
    &[("redundancy switchover [force]", "Make the standby RP active", redundancy::switch_over)];

const SHOW: &[Declaration<Show>] = &[
    ("show running-config", "The committed configuration", show::running_config),
    ("show [ip] bgp [(ipv4|ipv6) [unicast]] [standby]", "The BGP table", show::bgp::table),
    (
        "show [ip] bgp [(ipv4|ipv6) [unicast]] (<prefix:prefix>|<address:address>) [standby]",
        "The paths to one prefix",
        show::bgp_route::route,
    ),
    (
        "show [ip] bgp [(ipv4|ipv6) [unicast]] summary [standby]",
        "One line for each neighbour",
        show::bgp::summary,
    ),
    (
        "show [ip] bgp [(ipv4|ipv6) [unicast]] neighbors [<address:address>] [standby]",
        "Neighbours in detail",
        show::bgp_neighbor::neighbors,
    ),
    ("show [ip] route [(ipv4|ipv6) [unicast]]", "The routing table", show::route::table),
    (
        "show [ip] route [(ipv4|ipv6) [unicast]] (<prefix:prefix>|<address:address>)",
        "One route",
        show::route::route,
    ),
    (
        "show [ip] route [(ipv4|ipv6) [unicast]] summary",
        "The number of routes from each source",
        show::route::summary,
    ),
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
    (
        "show [ip] bgp [(ipv4|ipv6) [unicast]] summary nsr [standby]",
        "Non-stop routing for each neighbour",
        show::nsr::summary,
    ),
    ("show tcp nsr brief [standby]", "The replicated TCP connections", show::nsr::tcp),
    ("show processes", "The processes of every node", show::system::processes),
];

pub static EXEC: LazyLock<Commands<Action>> = LazyLock::new(|| {
    let own = [
        ("configure [terminal]", "Enter configuration mode", Action::Configure),
        ("exit", "Leave the shell", Action::Quit),
        ("quit", "Leave the shell", Action::Quit),
    ];
    Commands::with_show(own.into_iter().chain(rows(RUN, Action::Run)))
});

/// What configuration mode takes besides configuration.
pub static CONFIG: LazyLock<Commands<Action>> = LazyLock::new(|| {
    Commands::with_show([
        ("commit", "Apply the changes", Action::Commit),
        ("abort", "Drop the changes and leave configuration mode", Action::Abort),
        ("end", "Leave configuration mode", Action::End),
        ("exit", "Leave this mode", Action::Exit),
        ("root", "Go to the top of the configuration", Action::Root),
        ("show configuration", "The uncommitted changes", Action::ShowChanges),
        ("show configuration failed", "Why the last commit failed", Action::ShowFailed),
    ])
});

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
        Self::new(own.into_iter().chain(rows(SHOW, Action::Show)))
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
