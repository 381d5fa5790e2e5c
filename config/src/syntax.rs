//! XR's command syntax: keywords that may be abbreviated, and typed values.
//!
//! A [`Grammar`] is built from patterns and serves matching, `?` and completion, for the
//! configuration and for the shell's own commands alike. A pattern is made of:
//!
//! | Form | Means |
//! |---|---|
//! | `shutdown` | a keyword |
//! | `clear=encrypted` | a keyword that is stored as another |
//! | `<hold:0-65535>` | a named value of some [`Kind`] |
//! | `(a\|b c)` | one of several sequences |
//! | `[a\|b c]` | at most one of several sequences |

mod grammar;
mod interface_name;
mod kind;
mod moment;
mod password_hash;
mod pattern;
mod phrase;
mod public_key;
mod type7;
mod words;

pub use self::grammar::{Grammar, Hint, Mismatch, Problem, Walk};
pub use self::interface_name::InterfaceName;
pub use self::kind::Kind;
pub use self::moment::Moment;
pub use self::password_hash::PasswordHash;
pub use self::pattern::{Pattern, Token};
pub use self::phrase::{Phrase, Value};
pub use self::public_key::PublicKey;
pub use self::type7::Type7;
pub use self::words::Words;
