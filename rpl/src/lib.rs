//! Routing policy: parse, check against an attach point, compile, evaluate.
//!
//! Text becomes a [`Definition`], one for each block. A [`Library`] holds a configuration's
//! definitions and compiles a call such as `CUSTOMER(50)` for an [`AttachPoint`]. The resulting
//! [`Policy`] is a flat, loop-free program, which a [`Judge`] runs over the prefixes that share
//! one set of attributes.
//!
//! ```
//! use rpl::{AttachPoint, Context, Definition, Library, Route};
//!
//! let text = "route-policy PREFER($pref) set local-preference $pref end-policy";
//! let library = Library::new([Definition::parse(text, 1)?])?;
//! let policy = library.compile("PREFER(200)", AttachPoint::NeighborIn)?;
//!
//! let route = Route::new(Default::default(), "192.0.2.1".parse()?);
//! let context = Context::new("64500".parse()?);
//! let accepted = policy.evaluate("198.51.100.0/24".parse()?, &route, context);
//! assert_eq!(accepted.unwrap().attributes.local_pref, Some(200));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod action;
mod attach;
mod compile;
mod dampening;
mod definition;
mod error;
mod explain;
mod fingerprint;
mod json;
mod judge;
mod keywords;
mod library;
mod lint;
mod operation;
mod orf;
mod path_selection;
mod policy;
mod predicate;
mod quote;
mod route;
mod sets;
mod syntax;
mod unsupported;
mod usage;

pub use attach::{AttachPoint, matrix};
pub use dampening::Dampening;
pub use definition::{Definition, DefinitionId, DefinitionKind};
pub use error::{Error, ErrorKind, Position};
pub use explain::{Explainer, Line};
pub use json::Trial;
pub use judge::{Edits, Judge};
pub use library::Library;
pub use orf::OrfEntry;
pub use path_selection::PathSelection;
pub use policy::{Policy, RibCondition};
pub use quote::Quote;
pub use route::{Context, Effects, LabelMode, NextHopChoice, Peer, Protocol, Route, RouteType};
pub use sets::{PathRegex, SetKind};
pub use usage::Uses;
