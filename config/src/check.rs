//! From a [`Document`] to the typed [`Config`], checking what the commands mean together.

mod bfd;
mod bgp;
mod flowspec;
mod forwarding;
mod interfaces;
mod key_chain;
mod monitoring;
mod statics;
mod vrf;

use std::sync::Arc;

use bgp_wire::Family;
use rpl::{AttachPoint, Library, Policy};

use crate::document::{Block, Entry};
use crate::syntax::Value;
use crate::{Config, Diagnostic, Document, Invalid, Secret};

impl Document {
    pub fn to_config(&self) -> Result<Config, Invalid> {
        let mut checker = Checker::new(Arc::new(self.library()?));
        let root = &self.root;
        let mut vrfs = checker.vrfs(root);
        let mut config = Config {
            hostname: text(root, "hostname", "name"),
            interfaces: checker.interfaces(root),
            static_routes: checker.static_routes(root),
            bgp: checker.bgp(root, &mut vrfs),
            vrfs,
            library: checker.library.clone(),
        };
        checker.flowspec(root, config.bgp.as_mut());
        checker.errors.extend(crate::hooks::mistakes(root));
        checker.verdict(config)
    }
}

struct Checker {
    library: Arc<Library>,
    errors: Vec<Diagnostic>,
}

impl Checker {
    fn new(library: Arc<Library>) -> Self {
        Self { library, errors: Vec::new() }
    }

    fn verdict<T>(self, checked: T) -> Result<T, Invalid> {
        if self.errors.is_empty() { Ok(checked) } else { Err(Invalid::new(self.errors)) }
    }

    fn error(&mut self, entry: &Entry, message: impl Into<String>) {
        self.errors.push(Diagnostic::error(entry.line, message));
    }

    /// The policy that `entry` attaches, if it names one.
    fn policy(&mut self, entry: Option<&Entry>, point: AttachPoint) -> Option<Arc<Policy>> {
        let (entry, call) = (entry?, entry?.text("policy")?);
        let refuse =
            |error: rpl::Error| Diagnostic::error(entry.line, error.to_string()).caused_by(error);
        self.library.compile(call, point).map_err(|error| self.errors.push(refuse(error))).ok()
    }
}

fn text(block: &Block, command: &str, value: &str) -> Option<String> {
    block.get(command)?.text(value).map(str::to_owned)
}

fn secret(block: &Block, command: &str) -> Option<Secret> {
    match block.get(command)?.value("key")? {
        Value::Secret(key) => Some(Secret(key.reveal().to_vec())),
        _ => None,
    }
}

fn address_family(block: &Block, family: Family) -> Option<&Entry> {
    block.address_family(family)
}
