//! The configuration schema, XR text in and out, validation and typed views.
//!
//! ```text
//! file --load--> Document --to_config--> Config      what the processes read
//!                 ^     \---to_string--> text        what sysdb stores
//! typed line --> Edit
//! ```
//!
//! Every command is declared once, under `schema/`.

pub mod syntax;

mod banner;
mod check;
mod diagnostic;
mod document;
mod edit;
mod hooks;
mod management;
mod opening;
mod policies;
mod read;
mod schema;
mod view;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use rpl::Library;

pub use diagnostic::{Diagnostic, Invalid, Severity};
pub use document::{
    Ancestry, Document, EffectiveLine, GroupKind, GroupName, Heir, Heritage, Section,
};
pub use edit::{Context, Edit, Parsed, Rejection};
pub use hooks::Hook;
pub use management::{LogHost, Management, SshServer, User};
pub use opening::Opening;
pub use policies::Attachment;
pub use read::{MAX_SIZE, Options, decode_line, is_clutter, without_prompt};
pub use schema::reference;
pub use view::*;

/// A configuration that is fit to run.
#[derive(Debug)]
pub struct Loaded {
    pub document: Document,
    pub config: Config,
    /// The lines that were skipped, in order.
    pub warnings: Vec<Diagnostic>,
}

/// Reads and validates a file's bytes, in whatever form people save them.
pub fn load(bytes: &[u8], options: Options) -> Result<Loaded, Invalid> {
    let mut document = Document::default();
    let warnings = document.merge(bytes, options)?;
    match document.to_config() {
        Ok(config) => Ok(Loaded { document, config, warnings }),
        Err(invalid) => Err(Invalid::new([warnings, invalid.diagnostics].concat())),
    }
}

/// The bytes for [`load`]. It reads no more than it takes to see that a file is too large.
pub fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_SIZE as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

impl Document {
    /// Reads text without checking what its commands mean together.
    pub fn from_text(text: &str) -> Result<Self, Invalid> {
        let mut document = Self::default();
        document.merge(text.as_bytes(), Options::default())?;
        Ok(document)
    }

    fn without_definitions(text: &str) -> Result<Self, Invalid> {
        let mut document = Self::default();
        let mut take = |edit, line| document.apply(&edit, line);
        verdict(read::read(text.as_bytes(), Options::default(), None, &mut take))?;
        Ok(document)
    }

    /// Applies a file's commands, and returns the warnings. After an error, those that were
    /// understood have been applied.
    pub fn merge(&mut self, bytes: &[u8], options: Options) -> Result<Vec<Diagnostic>, Invalid> {
        verdict(read::read(bytes, options, Some(&Library::default()), &mut |edit, line| {
            self.apply(&edit, line)
        }))
    }
}

impl Edit {
    /// A file's commands, if every line is understood.
    pub fn all_in(bytes: &[u8]) -> Result<Vec<Self>, Invalid> {
        let mut edits = Vec::new();
        verdict(read::read(
            bytes,
            Options::default(),
            Some(&Library::default()),
            &mut |edit, _| edits.push(edit),
        ))?;
        Ok(edits)
    }
}

fn verdict(diagnostics: Vec<Diagnostic>) -> Result<Vec<Diagnostic>, Invalid> {
    let failed = diagnostics.iter().any(Diagnostic::is_error);
    if failed { Err(Invalid::new(diagnostics)) } else { Ok(diagnostics) }
}

impl Config {
    /// Empty text is the empty configuration.
    pub fn from_text(text: &str) -> Result<Self, Invalid> {
        Document::from_text(text)?.to_config()
    }

    /// As [`from_text`](Self::from_text), but the sets whose text is as in this configuration are
    /// neither parsed nor compiled again.
    pub fn followed_by(&self, text: &str) -> Result<Self, Invalid> {
        let mut document = Document::default();
        let mut take = |edit, line| document.apply(&edit, line);
        verdict(read::read(text.as_bytes(), Options::default(), Some(&self.library), &mut take))?;
        document.to_config()
    }
}
