//! Warnings of what is valid, but can hardly do what was meant.
//!
//! Each policy is followed once, down every branch, and summed up for the policies that apply it.
//! Any condition is taken to be able to go either way.

use std::collections::{BTreeSet, HashMap, HashSet};

use crate::error::{Error, ErrorKind, Position};
use crate::operation::Attribute;
use crate::syntax::{Arm, Call, Condition, Located, PolicyBody, Statement};
use crate::{Definition, DefinitionId, DefinitionKind, Library};

/// What may have happened on the way to a place in a policy.
#[derive(Clone, Default)]
struct Trail {
    passed: bool,
    edited: BTreeSet<Attribute>,
}

/// What a policy may do. A trail is `None` where no route can come.
#[derive(Default)]
struct Summary {
    at_end: Option<Trail>,
    at_done: Option<Trail>,
    tested: BTreeSet<Attribute>,
}

impl Library {
    /// `attached` holds the call of each attachment.
    pub fn warnings(&self, attached: &[&str]) -> Vec<Error> {
        let mut warnings = Vec::new();
        let mut summaries = HashMap::new();
        let mut used: HashSet<DefinitionId> = HashSet::new();
        for (definition, policy) in self.policies_bottom_up() {
            let (summary, found) = Default::default();
            let mut walk = Walk { library: self, summaries: &summaries, summary, found };
            walk.summary.at_end = walk.block(&policy.statements, Trail::default());
            warnings.extend(walk.found.into_iter().map(|warning| definition.locate(warning)));
            summaries.insert(definition.name(), walk.summary);
            used.extend(self.uses(definition).into_keys());
        }
        for (definition, policy) in self.policies_bottom_up() {
            // One that is only applied leaves the passing to its caller.
            let is_whole = !used.contains(&definition.id())
                || attached.iter().any(|call| call.split('(').next() == Some(definition.name()));
            if is_whole && !summaries[definition.name()].may_accept() && !only_drops(policy) {
                warnings.push(about(definition, "passes nothing: every route is dropped"));
            }
        }
        used.extend(attached.iter().flat_map(|call| self.reached_by(call)));
        let sets = self.definitions().filter(|it| matches!(it.kind(), DefinitionKind::Set(_)));
        let unused = sets.filter(|set| !used.contains(&set.id()));
        warnings.extend(unused.map(|set| about(set, "is not used by any policy")));
        warnings
    }
}

fn about(definition: &Definition, fault: &str) -> Error {
    definition.locate(Error::new(ErrorKind::Suspect, format!("{} {fault}.", definition.id())))
}

/// A lone `drop` says what it means.
fn only_drops(policy: &PolicyBody) -> bool {
    without_remarks(&policy.statements).map(|it| &it.value).eq([&Statement::Drop])
}

fn without_remarks(statements: &[Located<Statement>]) -> impl Iterator<Item = &Located<Statement>> {
    statements.iter().filter(|it| !matches!(it.value, Statement::Remark(_)))
}

impl Trail {
    fn and(mut self, other: &Self) -> Self {
        self.passed |= other.passed;
        self.edited.extend(&other.edited);
        self
    }

    fn either(one: Option<Self>, other: Option<Self>) -> Option<Self> {
        one.into_iter().chain(other).reduce(|one, other| one.and(&other))
    }
}

impl Summary {
    fn may_accept(&self) -> bool {
        self.at_done.is_some() || self.at_end.as_ref().is_some_and(|trail| trail.passed)
    }
}

struct Walk<'a> {
    library: &'a Library,
    summaries: &'a HashMap<&'a str, Summary>,
    summary: Summary,
    found: Vec<Error>,
}

impl<'a> Walk<'a> {
    fn block(&mut self, statements: &[Located<Statement>], trail: Trail) -> Option<Trail> {
        let mut trail = Some(trail);
        for Located { value: statement, at } in without_remarks(statements) {
            let Some(before) = trail else {
                self.warn(
                    *at,
                    "This statement is unreachable: every route has met 'drop' or 'done'.".into(),
                );
                return None;
            };
            trail = self.statement(statement, before);
        }
        trail
    }

    fn statement(&mut self, statement: &Statement, mut trail: Trail) -> Option<Trail> {
        match statement {
            Statement::Remark(_) => {}
            Statement::Pass => trail.passed = true,
            Statement::Drop => return None,
            Statement::Done => {
                self.note_done(Some(trail));
                return None;
            }
            Statement::Action(action) => {
                trail.passed = true;
                trail.edited.insert(action.form.attribute);
            }
            Statement::Apply(call) => {
                for callee in self.callees(call, &trail) {
                    self.note_done(callee.at_done.clone().map(|done| done.and(&trail)));
                    trail = trail.and(callee.at_end.as_ref()?);
                }
            }
            Statement::If { arms, otherwise } => {
                return self.branches(arms, otherwise.as_deref().unwrap_or_default(), trail);
            }
        }
        Some(trail)
    }

    fn branches(
        &mut self,
        arms: &[Arm],
        otherwise: &[Located<Statement>],
        mut trail: Trail,
    ) -> Option<Trail> {
        let mut after = None;
        for arm in arms {
            trail = self.condition(&arm.condition.value, trail);
            after = Trail::either(after, self.block(&arm.body, trail.clone()));
        }
        Trail::either(after, self.block(otherwise, trail))
    }

    fn condition(&mut self, condition: &Condition, mut trail: Trail) -> Trail {
        for leaf in condition.leaves() {
            if let Condition::Test(test) = leaf {
                self.test(test.value.form.attribute, test.at, "This", &trail);
            } else if let Condition::Apply(call) = leaf {
                for callee in self.callees(call, &trail) {
                    trail = callee.at_end.iter().chain(&callee.at_done).fold(trail, Trail::and);
                }
            }
        }
        trail
    }

    /// What a call runs, once its tests have been checked. A policy that is missing might pass.
    fn callees(&mut self, call: &Call, trail: &Trail) -> Vec<&'a Summary> {
        static UNKNOWN: Summary = Summary {
            at_end: Some(Trail { passed: true, edited: BTreeSet::new() }),
            at_done: None,
            tested: BTreeSet::new(),
        };
        let mut callees = Vec::new();
        for (definition, _) in self.library.targets(call) {
            let callee = &self.summaries[definition.name()];
            for &attribute in &callee.tested {
                self.test(attribute, call.target.at, &definition.id().to_string(), trail);
            }
            callees.push(callee);
        }
        if callees.is_empty() && !call.target.value.ends_with('*') {
            vec![&UNKNOWN]
        } else {
            callees
        }
    }

    fn test(&mut self, attribute: Attribute, at: Position, tester: &str, trail: &Trail) {
        self.summary.tested.insert(attribute);
        if trail.edited.contains(&attribute) {
            let fault = format!("{tester} tests '{attribute}', which was set earlier");
            self.warn(at, format!("{fault}: conditions read the route as it arrived."));
        }
    }

    fn note_done(&mut self, trail: Option<Trail>) {
        self.summary.at_done = Trail::either(self.summary.at_done.take(), trail);
    }

    fn warn(&mut self, at: Position, message: String) {
        self.found.push(Error::new(ErrorKind::Suspect, message).at(at));
    }
}
