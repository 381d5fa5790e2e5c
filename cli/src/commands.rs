//! The shell's own commands, declared in the notation of [`config::syntax`].

mod bgp;
mod shows;

use std::sync::LazyLock;

use config::syntax::{Grammar, Hint, Mismatch, Pattern, Phrase, Words};

use self::shows::SHOW;
use crate::configure::{Step, View};
use crate::error::Result;
use crate::router::Router;
use crate::session::Operator;
use crate::show::Show;
use crate::show::bgp::scope::Scoped;
use crate::{clear, debug, process, redundancy};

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
