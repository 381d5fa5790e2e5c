//! Runs a policy over many prefixes that share their attributes.
//!
//! Conditions read only the input route. So a test that ignores the prefix has one answer for all
//! of them, and a prefix's whole result is the list of actions that it met, which can be applied
//! later, once for each distinct list.

use bgp_wire::RouteDistinguisher;
use ipnet::IpNet;
use smallvec::{SmallVec, smallvec};

use crate::policy::{Flags, Label, Program, Question, Step};
use crate::route::{Context, Route};
use crate::sets::{PathView, rd_fields};

/// A list of actions. It means something only to the judge that gave it, for which equal lists
/// have equal handles.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Edits(u32);

impl Edits {
    pub const NONE: Self = Self(0);
}

pub struct Judge<'a> {
    program: &'a Program,
    route: &'a Route,
    context: Context,
    path: PathView<'a>,
    answers: SmallVec<[Option<bool>; 64]>,
    lists: ActionLists,
    /// How far the program gets without asking about the prefix; each run starts here.
    start: Progress,
}

#[derive(Clone, Copy)]
struct Progress {
    label: Label,
    flags: Flags,
    edits: Edits,
}

impl<'a> Judge<'a> {
    pub(crate) fn new(program: &'a Program, route: &'a Route, context: Context) -> Self {
        Self {
            program,
            route,
            context,
            path: PathView::new(&route.attributes.as_path, context.asdot),
            answers: smallvec![None; program.predicates.len()],
            lists: ActionLists(smallvec![Link::new(Edits::NONE, 0, Edits::NONE)]),
            start: Progress { label: program.entry, flags: 0, edits: Edits::NONE },
        }
    }

    /// `None` if the prefix is dropped.
    pub fn decide(&mut self, prefix: IpNet) -> Option<Edits> {
        self.decide_under(None, prefix)
    }

    /// As [`decide`](Self::decide), for what may be a VPN route. One without an RD is in no rd-set.
    pub fn decide_under(&mut self, rd: Option<RouteDistinguisher>, prefix: IpNet) -> Option<Edits> {
        self.run(rd, prefix, |_| {})
    }

    pub(crate) fn run(
        &mut self,
        rd: Option<RouteDistinguisher>,
        prefix: IpNet,
        mut report: impl FnMut(usize),
    ) -> Option<Edits> {
        let mut run = self.start;
        let mut prefix_was_read = false;
        loop {
            run.label = match self.program.steps[run.label] {
                Step::Accept => return Some(run.edits),
                Step::Drop => return None,
                Step::Raise { flags, next } => {
                    run.flags |= flags;
                    next
                }
                Step::Lower { flags, next } => {
                    run.flags &= !flags;
                    next
                }
                Step::Act { action, next } => {
                    run.edits = self.lists.append(run.edits, action as u32);
                    next
                }
                Step::Report { line, next } => {
                    report(line);
                    next
                }
                Step::Branch { ref on, yes, no } => {
                    prefix_was_read |= on.reads_prefix();
                    if self.answer(on, rd, prefix, run.flags) { yes } else { no }
                }
            };
            if !prefix_was_read {
                self.start = run;
            }
        }
    }

    /// The route after the edits, which must have come from this judge.
    pub fn apply(&self, edits: Edits) -> Route {
        self.apply_to(edits, self.route.clone())
    }

    /// The same edits, made to another route.
    pub fn apply_to(&self, edits: Edits, mut route: Route) -> Route {
        for action in self.lists.newest_first(edits).into_iter().rev() {
            self.program.actions[action as usize].apply(&mut route, &self.context);
        }
        route
    }

    /// The edits as numbers that outlast this judge, for
    /// [`Policy::perform`](crate::Policy::perform).
    pub fn actions(&self, edits: Edits) -> Vec<u32> {
        self.lists.newest_first(edits).into_iter().rev().collect()
    }

    fn answer(
        &mut self,
        question: &Question,
        rd: Option<RouteDistinguisher>,
        prefix: IpNet,
        raised: Flags,
    ) -> bool {
        match *question {
            Question::PrefixIn(ref set, reach) => set.reaches(prefix, reach),
            Question::RdIn(ref set) => {
                rd.and_then(rd_fields).is_some_and(|it| set.contains(it, None))
            }
            Question::Raised(flags) => raised & flags != 0,
            Question::Predicate(index) => *self.answers[index].get_or_insert_with(|| {
                self.program.predicates[index].holds(self.route, &self.path, &self.context)
            }),
        }
    }
}

/// The lists met so far, as a tree: each is its parent and one more action. The root is the empty
/// list, and as nobody's child or sibling it also stands for "none".
struct ActionLists(SmallVec<[Link; 16]>);

#[derive(Clone, Copy)]
struct Link {
    parent: Edits,
    action: u32,
    first_child: Edits,
    next_sibling: Edits,
}

impl Link {
    fn new(parent: Edits, action: u32, next_sibling: Edits) -> Self {
        Self { parent, action, first_child: Edits::NONE, next_sibling }
    }
}

impl ActionLists {
    fn link(&self, list: Edits) -> Link {
        self.0[list.0 as usize]
    }

    fn append(&mut self, list: Edits, action: u32) -> Edits {
        let first_child = self.link(list).first_child;
        let mut child = first_child;
        while child != Edits::NONE {
            if self.link(child).action == action {
                return child;
            }
            child = self.link(child).next_sibling;
        }
        let added = Edits(self.0.len() as u32);
        self.0.push(Link::new(list, action, first_child));
        self.0[list.0 as usize].first_child = added;
        added
    }

    fn newest_first(&self, mut list: Edits) -> SmallVec<[u32; 16]> {
        let mut actions = SmallVec::new();
        while list != Edits::NONE {
            actions.push(self.link(list).action);
            list = self.link(list).parent;
        }
        actions
    }
}
