//! A configuration's policies, sets and variables, checked as a whole and compiled on demand.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use crate::error::{Error, ErrorKind, Result};
use crate::sets::{Set, SetKind, Source};
use crate::syntax::{Body, Call, Entry, PolicyBody, has_variables, substitute};
use crate::{AttachPoint, Definition, DefinitionId, Explainer, Policy, compile};

#[derive(Default)]
pub struct Library {
    /// Ordered, for wildcards and listings.
    definitions: BTreeMap<DefinitionId, Definition>,
    /// The policies, each after all that it applies.
    bottom_up: Vec<Definition>,
    globals: HashMap<Box<str>, Box<str>>,
    asdot: bool,
    compiled: Memo<(String, AttachPoint), Arc<Policy>>,
    named_sets: Memo<(SetKind, String), Set>,
    inline_sets: Memo<(SetKind, Vec<String>), Set>,
}

impl Library {
    /// Refuses recursion and wrong numbers of arguments. References to what does not exist are
    /// allowed until the policy is attached. A later definition replaces one of the same name.
    pub fn new(definitions: impl IntoIterator<Item = Definition>) -> Result<Self> {
        let mut library = Self::default();
        for definition in definitions {
            if let Body::Globals(entries) = definition.body() {
                let globals = entries.iter().filter_map(Entry::item);
                library.globals = globals.map(|it| (it.name.clone(), it.value.clone())).collect();
            }
            library.definitions.insert(definition.id(), definition);
        }
        library.bottom_up = library.check_calls()?;
        Ok(library)
    }

    /// Says that its policies will run with [`Context::asdot`](crate::Context::asdot), under which
    /// they may decide otherwise, so that they get other fingerprints.
    pub fn with_asdot(self, asdot: bool) -> Self {
        Self { asdot, ..self }
    }

    /// In the order of a running configuration.
    pub fn definitions(&self) -> impl Iterator<Item = &Definition> {
        self.definitions.values()
    }

    pub fn get(&self, id: &DefinitionId) -> Option<&Definition> {
        self.definitions.get(id)
    }

    pub(crate) fn policies_bottom_up(&self) -> impl Iterator<Item = (&Definition, &PolicyBody)> {
        self.bottom_up.iter().filter_map(as_policy)
    }

    /// Compiles `NAME` or `NAME(ARGUMENTS)` for attachment. Asking again gives the same policy.
    pub fn compile(&self, call: &str, point: AttachPoint) -> Result<Arc<Policy>> {
        let call = call.trim();
        self.compiled.get_or_make((call.to_owned(), point), |_| {
            compile::compile(self, call, point, None).map(|it| Arc::new(it.with_asdot(self.asdot)))
        })
    }

    /// Compiles a slower form of the policy, which can tell the lines that it runs.
    pub fn explainer(&self, call: &str, point: AttachPoint) -> Result<Explainer> {
        let mut lines = Vec::new();
        let policy = compile::compile(self, call.trim(), point, Some(&mut lines))?;
        Ok(Explainer { policy, lines })
    }

    pub(crate) fn global(&self, name: &str) -> Option<&str> {
        self.globals.get(name).map(|value| &**value)
    }

    /// The policies that a call names, in order: any number for a wildcard, else at most one.
    pub(crate) fn targets<'a>(
        &'a self,
        call: &Call,
    ) -> impl Iterator<Item = (&'a Definition, &'a PolicyBody)> {
        let target = &*call.target.value;
        let stem = target.strip_suffix('*');
        self.definitions
            .range(DefinitionId::policy(stem.unwrap_or(target))..)
            .take_while(move |(id, _)| stem.map_or(id.name == target, |it| id.name.starts_with(it)))
            .filter_map(|(_, definition)| as_policy(definition))
    }

    pub(crate) fn named_set(&self, kind: SetKind, name: &str) -> Result<Set> {
        self.named_sets.get_or_make((kind, name.to_owned()), |_| {
            let definition = self.get(&DefinitionId::set(kind, name));
            let Some((definition, Body::Set(elements))) = definition.map(|it| (it, it.body()))
            else {
                return Err(undefined(kind.name(), name));
            };
            let compile = || {
                let sources = elements
                    .iter()
                    .map(|text| Ok((substitute(text, |name| self.global(name))?, Some(text.at))));
                Set::compile(kind, sources)
            };
            let compiled = match definition.compiled_set().get() {
                Some(known) => known.clone(),
                None if elements.iter().any(|text| has_variables(text.value)) => compile(),
                None => definition.compiled_set().get_or_init(compile).clone(),
            };
            compiled.map_err(|error| definition.locate(error))
        })
    }

    pub(crate) fn inline_set(&self, kind: SetKind, sources: Vec<Source>) -> Result<Set> {
        let texts = sources.iter().map(|(text, _)| text.to_string()).collect();
        self.inline_sets
            .get_or_make((kind, texts), |_| Set::compile(kind, sources.into_iter().map(Ok)))
    }

    /// A depth-first walk of every `apply`, on a stack of its own, as chains can be long.
    /// Returns the policies in the order in which it finished them.
    fn check_calls(&self) -> Result<Vec<Definition>> {
        let callees = |policy| self.callees(policy);
        let mut finished: HashMap<&str, bool> = HashMap::new();
        let mut order = Vec::new();
        for (root, policy) in self.definitions().filter_map(as_policy) {
            if *finished.entry(root.name()).or_insert(false) {
                continue;
            }
            let mut stack = vec![(root, callees(policy))];
            while let Some(&mut (caller, ref mut remaining)) = stack.last_mut() {
                let Some((call, callee, body)) = remaining.next() else {
                    finished.insert(caller.name(), true);
                    order.push(caller.clone());
                    stack.pop();
                    continue;
                };
                let name = callee.name();
                let at_call = |error: Error| caller.locate(error.at(call.target.at));
                check_arguments(call, name, body).map_err(at_call)?;
                match finished.get(name) {
                    Some(true) => {}
                    Some(false) => {
                        let chain = stack.iter().map(|(link, _)| link.name());
                        return Err(at_call(recursion(name, chain)));
                    }
                    None => {
                        finished.insert(name, false);
                        stack.push((callee, callees(body)));
                    }
                }
            }
        }
        Ok(order)
    }

    fn callees<'a>(
        &'a self,
        policy: &'a PolicyBody,
    ) -> impl Iterator<Item = (&'a Call, &'a Definition, &'a PolicyBody)> {
        let targets = |call| self.targets(call).map(move |(callee, body)| (call, callee, body));
        policy.calls.iter().flat_map(targets)
    }
}

fn as_policy(definition: &Definition) -> Option<(&Definition, &PolicyBody)> {
    match definition.body() {
        Body::Policy(body) => Some((definition, body)),
        _ => None,
    }
}

pub(crate) fn undefined(what: &str, name: &str) -> Error {
    let message = format!(
        "Could not find entry in list: {what} [{name}] must be defined before it can be attached."
    );
    Error::new(ErrorKind::Undefined, message)
}

pub(crate) fn check_arguments(call: &Call, name: &str, policy: &PolicyBody) -> Result<()> {
    match (policy.parameters.len(), call.arguments.len()) {
        (wanted, given) if wanted == given => Ok(()),
        (wanted, given) => Err(Error::invalid(format!(
            "Policy [{name}] takes {wanted} argument(s), but is given {given}."
        ))),
    }
}

fn recursion<'a>(name: &'a str, chain: impl Iterator<Item = &'a str>) -> Error {
    let cycle: Vec<&str> = chain.skip_while(|link| *link != name).chain([name]).collect();
    Error::invalid(format!("Policy [{name}] applies itself: {}.", cycle.join(" -> ")))
}

impl fmt::Debug for Library {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Library({} definitions)", self.definitions.len())
    }
}

impl PartialEq for Library {
    fn eq(&self, other: &Self) -> bool {
        self.definitions == other.definitions
    }
}

/// Remembers successes.
struct Memo<K, V>(Mutex<HashMap<K, V>>);

impl<K, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Eq + std::hash::Hash, V: Clone> Memo<K, V> {
    fn get_or_make(&self, key: K, make: impl FnOnce(&K) -> Result<V>) -> Result<V> {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(value) = known.get(&key) {
            return Ok(value.clone());
        }
        let value = make(&key)?;
        known.insert(key, value.clone());
        Ok(value)
    }
}
