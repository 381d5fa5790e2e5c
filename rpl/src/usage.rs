//! Which policies and sets a policy draws on.
//!
//! Unlike the compiler, this walk accepts anything: names that are not defined are listed all the
//! same, and one that hangs on an unknown parameter is passed over.

use std::collections::{BTreeMap, HashSet, VecDeque};

use crate::syntax::{
    self, Body, Condition, Located, Operand, Phrase, PolicyBody, Slot, Statement, Text,
};
use crate::{Definition, DefinitionId, Library};

/// Arguments can multiply the visits to a policy without end. After this many, they are ignored.
const MAX_VISITS: usize = 10_000;

/// Each name, and whether the policy itself mentions it.
pub type Uses = BTreeMap<DefinitionId, bool>;

/// `None` is a value that nobody has given.
type Arguments = Vec<Option<String>>;

impl Library {
    /// All that a policy draws on, whatever its arguments. Nothing for a set.
    pub fn uses(&self, definition: &Definition) -> Uses {
        match definition.body() {
            Body::Policy(policy) => self.walk(policy, Vec::new()),
            _ => Uses::new(),
        }
    }

    /// The policy that `NAME` or `NAME(ARGUMENTS)` attaches, and all that it draws on.
    pub fn reached_by(&self, call: &str) -> Vec<DefinitionId> {
        let Ok(call) = syntax::parse_call(call) else { return Vec::new() };
        let Some((definition, policy)) = self.targets(&call).next() else { return Vec::new() };
        let arguments = call.arguments.iter().map(|text| self.value(text, &[], &[])).collect();
        self.walk(policy, arguments).into_keys().chain([definition.id()]).collect()
    }

    fn walk(&self, root: &PolicyBody, arguments: Arguments) -> Uses {
        let (mut uses, mut visited) = (Uses::new(), HashSet::new());
        let mut queue = VecDeque::from([(root, arguments, true)]);
        while let Some((policy, arguments, direct)) = queue.pop_front() {
            let mut note = |id| *uses.entry(id).or_default() |= direct;
            let value = |text| self.value(text, &policy.parameters, &arguments);
            for phrase in phrases(&policy.statements) {
                for (slot, operand) in phrase.form.slots().zip(&phrase.operands) {
                    if let (Slot::Set(kind) | Slot::Values(kind), Operand::Single(name)) =
                        (slot, operand)
                        && let Some(name) = value(name)
                    {
                        note(DefinitionId::set(kind, &name));
                    }
                }
            }
            for call in &policy.calls {
                if !call.target.value.ends_with('*') {
                    note(DefinitionId::policy(&call.target.value));
                }
                for (callee, body) in self.targets(call) {
                    note(callee.id());
                    let given = call.arguments.iter().filter(|_| visited.len() < MAX_VISITS);
                    let given: Arguments = given.map(value).collect();
                    if visited.insert((callee.name(), given.clone())) {
                        queue.push_back((body, given, false));
                    }
                }
            }
        }
        uses
    }

    fn value(
        &self,
        text: &Text,
        parameters: &[Box<str>],
        arguments: &[Option<String>],
    ) -> Option<String> {
        let lookup = |name: &str| match parameters.iter().position(|it| **it == *name) {
            Some(place) => arguments.get(place)?.as_deref(),
            None => self.global(name),
        };
        syntax::substitute(text.borrowed(), lookup).ok().map(Into::into)
    }
}

/// Every test and action.
fn phrases(statements: &[Located<Statement>]) -> Vec<&Phrase> {
    let mut found = Vec::new();
    for statement in statements {
        match &statement.value {
            Statement::Action(action) => found.push(action),
            Statement::If { arms, otherwise } => {
                for arm in arms {
                    for leaf in arm.condition.value.leaves() {
                        if let Condition::Test(test) = leaf {
                            found.push(&test.value);
                        }
                    }
                    found.extend(phrases(&arm.body));
                }
                found.extend(phrases(otherwise.as_deref().unwrap_or_default()));
            }
            _ => {}
        }
    }
    found
}
