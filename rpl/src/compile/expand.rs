//! Inlines a policy and everything that it applies, checking each operation on the way.
//! Unreachable statements are checked like any other.

use std::borrow::Cow;
use std::fmt::Display;

use super::interner::Interner;
use super::lower::{self, Test};
use super::{Arm, Child, Logic, Node, without_position};
use crate::action::Action;
use crate::error::{Error, ErrorKind, Position, Result};
use crate::library::{check_arguments, undefined};
use crate::operation::{Attribute, Operator};
use crate::policy::{Flags, PASSED, Question};
use crate::predicate::Predicate;
use crate::sets::{PrefixSet, Reach, Set, SetKind, Shared, regex_source};
use crate::syntax::{
    self, Call, Condition, Located, Operand, Phrase, PolicyBody, Slot, Statement, Text, Value,
};
use crate::unsupported::{missing_feature, missing_value};
use crate::{AttachPoint, Definition, Library, Line, RibCondition};

/// How deep `apply`, `if` and conditions may nest, together, once inlined.
const MAX_DEPTH: usize = 256;
/// Each statement, test, applied policy and operand costs one; so does each 64 bytes of operand.
const MAX_COST: usize = 1_000_000;
/// An automaton takes far more memory than a step.
const REGEX_COST: usize = 100;

pub struct Expansion {
    pub tree: Vec<Node>,
    pub predicates: Vec<Predicate>,
    pub actions: Vec<Action>,
    pub rib_conditions: Vec<RibCondition>,
    pub reads_peer: bool,
}

pub fn expand(
    library: &Library,
    call: &Call,
    point: AttachPoint,
    lines: Option<&mut Vec<Line>>,
) -> Result<Expansion> {
    let mut expander = Expander {
        library,
        point,
        attached: &call.target.value,
        chain: Vec::new(),
        depth: 0,
        cost: 0,
        predicates: Interner::default(),
        actions: Interner::default(),
        rib_conditions: Interner::default(),
        reads_peer: false,
        refusal: None,
        lines,
    };
    let tree = expander.attached_policy(call).map_err(|error| expander.with_chain(error))?;
    let Expander { predicates, actions, rib_conditions, reads_peer, refusal, .. } = expander;
    let expansion = Expansion {
        tree,
        predicates: predicates.items,
        actions: actions.items,
        rib_conditions: rib_conditions.items,
        reads_peer,
    };
    refusal.map_or(Ok(expansion), Err)
}

struct Expander<'a> {
    library: &'a Library,
    point: AttachPoint,
    attached: &'a str,
    /// The policies being inlined, outermost first. An error leaves it as it stood.
    chain: Vec<&'a Definition>,
    depth: usize,
    cost: usize,
    predicates: Interner<Predicate>,
    actions: Interner<Action>,
    rib_conditions: Interner<RibCondition>,
    reads_peer: bool,
    /// The first unsupported operation. It waits, so that it is reported only of a legal policy.
    refusal: Option<Error>,
    lines: Option<&'a mut Vec<Line>>,
}

#[derive(Clone, Copy)]
struct Scope<'s> {
    parameters: &'s [Box<str>],
    arguments: &'s [String],
    /// What passing raises: this policy's flag and its callers'.
    passed: Flags,
    /// The lowest flag that is not in use.
    free: Flags,
}

impl<'a> Expander<'a> {
    fn attached_policy(&mut self, call: &Call) -> Result<Vec<Node>> {
        let found = self.library.targets(call).next();
        let (definition, policy) = found.ok_or_else(|| undefined("Policy", self.attached))?;
        check_arguments(call, definition.name(), policy)?;
        let scope = Scope { parameters: &[], arguments: &[], passed: PASSED, free: PASSED << 1 };
        let arguments = self.arguments(call, scope).map_err(without_position)?;
        self.inline(definition, policy, &arguments, scope)
    }

    /// The body of each policy that the call names.
    fn apply(&mut self, call: &Call, scope: Scope) -> Result<Vec<Vec<Node>>> {
        let arguments = self.arguments(call, scope)?;
        let mut bodies = Vec::new();
        for (definition, policy) in self.library.targets(call) {
            self.spend(1)?;
            bodies.push(self.inline(definition, policy, &arguments, scope)?);
        }
        if bodies.is_empty() && !call.target.value.ends_with('*') {
            return Err(undefined("Policy", &call.target.value).at(call.target.at));
        }
        Ok(bodies)
    }

    fn arguments(&mut self, call: &Call, scope: Scope) -> Result<Vec<String>> {
        call.arguments
            .iter()
            .map(|text| self.substitute(text, scope).map(Cow::into_owned))
            .collect()
    }

    fn inline(
        &mut self,
        definition: &'a Definition,
        policy: &PolicyBody,
        arguments: &[String],
        caller: Scope,
    ) -> Result<Vec<Node>> {
        self.chain.push(definition);
        let scope = Scope { parameters: &policy.parameters, arguments, ..caller };
        let nodes = self.block(&policy.statements, scope)?;
        self.chain.pop();
        Ok(nodes)
    }

    fn block(&mut self, statements: &[Located<Statement>], scope: Scope) -> Result<Vec<Node>> {
        let mut nodes = Vec::new();
        for Located { value: statement, at } in statements {
            self.nested(|this| this.statement(statement, *at, scope, &mut nodes))
                .map_err(|error| error.at(*at))?;
        }
        Ok(nodes)
    }

    fn statement(
        &mut self,
        statement: &Statement,
        at: Position,
        scope: Scope,
        nodes: &mut Vec<Node>,
    ) -> Result<()> {
        if !matches!(statement, Statement::Remark(_) | Statement::If { .. }) {
            nodes.extend(self.report(statement, at, None));
        }
        match statement {
            Statement::Remark(_) => {}
            Statement::Pass => nodes.push(Node::Pass(scope.passed)),
            Statement::Drop => nodes.push(Node::Drop),
            Statement::Done => nodes.push(Node::Done),
            Statement::Action(phrase) => {
                let action = self.operation(phrase, at, scope, lower::action)?;
                nodes.extend(action.map(|action| Node::Act(self.number(action))));
                nodes.push(Node::Pass(scope.passed));
            }
            Statement::Apply(call) => nodes.extend(self.apply(call, scope)?.into_iter().flatten()),
            Statement::If { arms, otherwise } => {
                let keywords = std::iter::once("if").chain(std::iter::repeat("elseif"));
                let arms = keywords.zip(arms).map(|(keyword, arm)| self.arm(keyword, arm, scope));
                let arms = arms.collect::<Result<_>>()?;
                let otherwise = self.block(otherwise.as_deref().unwrap_or_default(), scope)?;
                nodes.push(Node::If { arms, otherwise });
            }
        }
        Ok(())
    }

    /// An aggregate takes the actions that any component met, so their order must be the text's.
    fn number(&mut self, action: Action) -> usize {
        if self.point != AttachPoint::Aggregation {
            return self.actions.intern(action);
        }
        self.actions.items.push(action);
        self.actions.items.len() - 1
    }

    fn arm(&mut self, keyword: &str, arm: &syntax::Arm, scope: Scope) -> Result<Arm> {
        let mut children = Vec::new();
        let condition = self.condition(&arm.condition.value, scope, &mut children)?;
        let text = format_args!("{keyword} {} then", arm.condition);
        let [on_success, on_failure] =
            [true, false].map(|holds| self.report(text, arm.condition.at, Some(holds)));
        let body = on_success.into_iter().chain(self.block(&arm.body, scope)?).collect();
        Ok(Arm { children, condition, body, on_failure })
    }

    /// `None` unless the policy is compiled to be explained.
    fn report(&mut self, text: impl Display, at: Position, holds: Option<bool>) -> Option<Node> {
        let (lines, definition) = (self.lines.as_mut()?, self.chain.last()?);
        let (policy, line) = (definition.name().to_owned(), definition.line_in_file(at));
        lines.push(Line { policy, line, text: text.to_string(), holds });
        Some(Node::Report(lines.len() - 1))
    }

    fn condition(
        &mut self,
        condition: &Condition,
        scope: Scope,
        children: &mut Vec<Child>,
    ) -> Result<Logic> {
        self.nested(|this| {
            let mut inner = |condition| this.condition(condition, scope, children);
            Ok(match condition {
                Condition::Parenthesised(operand) => inner(operand)?,
                Condition::Not(operand) => Logic::Not(Box::new(inner(operand)?)),
                Condition::And(all) => Logic::All(all.iter().map(inner).collect::<Result<_>>()?),
                Condition::Or(any) => Logic::Any(any.iter().map(inner).collect::<Result<_>>()?),
                Condition::Apply(call) => this.child(call, scope, children)?,
                Condition::Test(test) => {
                    this.test(test, scope).map_err(|error| error.at(test.at))?
                }
            })
        })
    }

    fn child(&mut self, call: &Call, scope: Scope, children: &mut Vec<Child>) -> Result<Logic> {
        let flag = children.last().map_or(scope.free, |sibling| sibling.flag << 1);
        if flag == 0 {
            let limit = Flags::BITS - 1;
            let fault = format!("has more than {limit} 'apply' conditions open at once");
            return Err(self.too_large(&fault).at(call.target.at));
        }
        let scope = Scope { passed: scope.passed | flag, free: flag << 1, ..scope };
        children.push(Child { flag, policies: self.apply(call, scope)? });
        Ok(Logic::Ask(Question::Raised(flag)))
    }

    fn test(&mut self, test: &Located<Phrase>, scope: Scope) -> Result<Logic> {
        Ok(match self.operation(&test.value, test.at, scope, lower::test)? {
            Some(Test::PrefixIn(set, reach)) => Logic::Ask(Question::PrefixIn(set, reach)),
            Some(Test::RdIn(set)) => Logic::Ask(Question::RdIn(set)),
            Some(Test::RibHas(set)) => Logic::Ask(self.rib_question(set)?),
            Some(Test::Predicate(test)) => {
                Logic::Ask(Question::Predicate(self.predicates.intern(test)))
            }
            None => Logic::Any(Vec::new()),
        })
    }

    /// `default-originate` runs its policy on each route of the RIB. Elsewhere the prefix is
    /// another route's, and the context has the answer.
    fn rib_question(&mut self, set: Shared<PrefixSet>) -> Result<Question> {
        if self.point == AttachPoint::DefaultOriginate {
            return Ok(Question::PrefixIn(set, Reach::In));
        }
        let index = self.rib_conditions.intern(RibCondition(set));
        let bit = 1u64.checked_shl(index as u32).ok_or_else(|| {
            self.too_large(&format!("has more than {} 'rib-has-route' sets", u64::BITS))
        })?;
        Ok(Question::Predicate(self.predicates.intern(Predicate::RibMeets(bit))))
    }

    /// Checks a test or action and compiles it; `None` once it has been noted as unsupported.
    fn operation<T>(
        &mut self,
        phrase: &Phrase,
        at: Position,
        scope: Scope,
        lower: fn(Attribute, Operator, &[Value]) -> Option<T>,
    ) -> Result<Option<T>> {
        let (attribute, operator) = (phrase.form.attribute, phrase.form.operator);
        self.point.admit(self.attached, attribute, operator)?;
        self.reads_peer |= operator == Operator::SetPeerAddress;
        let values: Vec<Value> = (phrase.form.slots().zip(&phrase.operands))
            .map(|(slot, operand)| self.operand(slot, operand, scope))
            .collect::<Result<_>>()?;
        let missing = missing_feature(attribute, operator).or(missing_value(attribute, &values));
        let lowered = lower(attribute, operator, &values).filter(|_| missing.is_none());
        if lowered.is_none() && self.refusal.is_none() {
            let (policy, feature) = (self.attached, missing.unwrap_or(attribute.name()));
            let message = format!(
                "Policy [{policy}] uses '{phrase}', but this router does not support {feature}."
            );
            self.refusal =
                Some(self.with_chain(Error::new(ErrorKind::Unsupported, message).at(at)));
        }
        Ok(lowered)
    }

    fn operand(&mut self, slot: Slot, operand: &Operand, scope: Scope) -> Result<Value> {
        match (slot, operand) {
            (Slot::Set(kind), _) => self.set(kind, operand, scope).map(Value::Set),
            (Slot::Values(kind), _) => self.set(kind, operand, scope)?.settable().map(Value::Set),
            (_, Operand::Single(text)) => self.read(slot, text, scope),
            (_, Operand::Inline(texts)) => {
                let values = texts.iter().map(|text| self.read(slot, text, scope));
                values.collect::<Result<_>>().map(Value::List)
            }
        }
    }

    fn read(&mut self, slot: Slot, text: &Text, scope: Scope) -> Result<Value> {
        slot.read(&self.substitute(text, scope)?).map_err(|error| error.at(text.at))
    }

    fn set(&mut self, kind: SetKind, operand: &Operand, scope: Scope) -> Result<Set> {
        let set = match operand {
            Operand::Single(name) => (self.library.named_set(kind, &self.substitute(name, scope)?))
                .map_err(|error| error.at(name.at))?,
            Operand::Inline(texts) => {
                let sources = texts.iter().map(|it| Ok((self.substitute(it, scope)?, Some(it.at))));
                let sources = sources.collect::<Result<_>>()?;
                self.library.inline_set(kind, sources)?
            }
        };
        if set.reads_peer() && !self.point.has_peer() {
            let (policy, (protocol, point)) = (self.attached, self.point.title());
            let message = format!(
                "Policy [{policy}] uses 'peeras'. There is no peer at the {protocol} {point} attach point."
            );
            return Err(Error::new(ErrorKind::Illegal, message));
        }
        self.reads_peer |= set.reads_peer();
        Ok(set)
    }

    /// A parameter hides a global variable of the same name.
    fn substitute<'t>(&mut self, text: &'t Text, scope: Scope) -> Result<Cow<'t, str>> {
        let result = syntax::substitute(text.borrowed(), |name| {
            let mut bound = scope.parameters.iter().zip(scope.arguments);
            let argument = bound.find(|(parameter, _)| ***parameter == *name);
            argument.map(|(_, value)| value.as_str()).or_else(|| self.library.global(name))
        })?;
        let base = if regex_source(&result).is_some() { REGEX_COST } else { 1 };
        self.spend(base + result.len().max(text.value.len()) / 64)?;
        Ok(result)
    }

    fn nested<T>(&mut self, expand: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.spend(1)?;
        if self.depth == MAX_DEPTH {
            return Err(self.too_large(&format!("nests more than {MAX_DEPTH} deep")));
        }
        self.depth += 1;
        let expanded = expand(self);
        self.depth -= 1;
        expanded
    }

    fn spend(&mut self, cost: usize) -> Result<()> {
        self.cost += cost;
        if self.cost > MAX_COST {
            return Err(
                self.too_large(&format!("has more than {MAX_COST} statements and operands"))
            );
        }
        Ok(())
    }

    fn too_large(&self, fault: &str) -> Error {
        let message = format!("Policy [{}], with all that it applies, {fault}.", self.attached);
        Error::new(ErrorKind::TooLarge, message)
    }

    fn with_chain(&self, error: Error) -> Error {
        let names: Vec<&str> = self.chain.iter().map(|policy| policy.name()).collect();
        match self.chain[..] {
            [] => error,
            [only] => only.locate(error),
            [.., last] => {
                last.locate(error).note(format!("Applied through {}.", names.join(" -> ")))
            }
        }
    }
}
