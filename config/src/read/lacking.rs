//! Lines that we do not understand: telling XR commands that we lack, which may be skipped, from
//! mistakes and from what protects a neighbour, which may not.

use crate::banner;
use crate::edit::Rejection;
use crate::syntax::{Kind, Problem, Words};

/// The most of a line that a diagnostic repeats, in characters.
const QUOTE_LIMIT: usize = 80;

/// XR commands that we lack and under which none of ours can stand.
const SELF_CONTAINED: &[&str] = &[
    "aaa",
    "additional-paths",
    "aggregate-address",
    "allowas-in",
    "as-override",
    "bgp",
    "cdp",
    "clock",
    "default-originate",
    "domain",
    "encapsulation",
    "load-interval",
    "local-as",
    "logging",
    "maximum-paths",
    "mtu",
    "nexthop",
    "remove-private-as",
    "service",
    "ssh",
    "weight",
];

pub(super) enum Verdict {
    Mistake(String),
    Lacking {
        message: String,
        /// Lines that follow might be inside it.
        may_open_block: bool,
        /// The block around it cannot be loaded without it.
        defines_block: bool,
    },
}

pub(super) fn judge(line: &str, rejection: &Rejection) -> Verdict {
    let Rejection { mismatch, context, command_offset } = rejection;
    let first = Words::new(&line[*command_offset..]).peek().unwrap_or_default();
    let is_among = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(first));
    if mismatch.secret && context.mode_name() == "config-un" {
        return judge_user_secret(&line[mismatch.offset..]);
    }
    if mismatch.secret && context.mode_name() == "config-keychain-key" {
        // It may be skipped, since a neighbour cannot use a chain with a key that lacks one.
        let forms =
            "use 'key-string clear KEY' (up to 80 bytes) or 'key-string password TYPE-7-KEY'";
        let message = format!("the key-string is not valid: {forms}");
        return Verdict::Lacking { message, may_open_block: false, defines_block: false };
    }
    if mismatch.secret {
        let forms = "use 'password clear KEY' (up to 80 bytes) or 'password encrypted TYPE-7-KEY'";
        return Verdict::Mistake(format!("the password is not valid: {forms}"));
    }
    // What follows the first word that we do not know may be a secret, and is left out.
    let word = Words::new(&line[mismatch.offset..]).peek().unwrap_or_default();
    let known = quote(&line[..mismatch.offset + word.len()]);
    let filters_ssh = is_among(&["ssh"]) && line.to_ascii_lowercase().contains("access-list");
    let withheld = context.mode().withholds(&line[*command_offset..]);
    match &mismatch.problem {
        Problem::Incomplete => Verdict::Mistake(format!("{known} is incomplete")),
        Problem::Ambiguous(keywords) => {
            Verdict::Mistake(format!("{known} is ambiguous: {}", keywords.join(" or ")))
        }
        Problem::Invalid(kinds) if is_bad_value(word, kinds, line) => {
            Verdict::Mistake(format!("{known} is not valid: {}", expectation(kinds)))
        }
        Problem::Invalid(_)
            if context.mode().protective.iter().any(|it| resembles(first, it)) || filters_ssh =>
        {
            Verdict::Mistake(format!(
                "{known} is not supported, and a filter or authentication is never skipped"
            ))
        }
        Problem::Invalid(_) if let Some((command, why)) = withheld => Verdict::Lacking {
            message: format!("'{}' {why}", command.name),
            may_open_block: command.mode().is_some(),
            defines_block: false,
        },
        Problem::Invalid(_) => Verdict::Lacking {
            message: format!("{known} is not supported"),
            may_open_block: !is_among(SELF_CONTAINED),
            defines_block: is_among(context.mode().defining),
        },
    }
}

/// A slip of the fingers must not leave a neighbour without its password or its filter.
fn resembles(word: &str, keyword: &str) -> bool {
    let slips = keyword.len() / 4;
    word.len() <= keyword.len() + slips
        && strsim::osa_distance(&word.to_ascii_lowercase(), keyword) <= slips.min(2)
}

/// It may be skipped, since a user without a secret cannot log in with any password.
fn judge_user_secret(rest: &str) -> Verdict {
    let problem = match Words::new(rest).peek() {
        Some("5") => "a type 5 (MD5) secret is not supported",
        _ => "the secret is not valid",
    };
    let message = format!("{problem}: expected {}", Kind::Password.description());
    Verdict::Lacking { message, may_open_block: false, defines_block: false }
}

/// A word where a value belongs is taken for a keyword that we lack, unless it looks like a value.
fn is_bad_value(word: &str, kinds: &[Kind], line: &str) -> bool {
    let like_keyword = word.starts_with(char::is_alphabetic) && !word.contains(':');
    let link_local = line.to_ascii_lowercase().trim_end().ends_with(" link-local");
    let free_form =
        kinds.iter().any(|it| matches!(it, Kind::Name | Kind::Policy | Kind::Text | Kind::Vrf));
    free_form || !(kinds.is_empty() || like_keyword || link_local)
}

fn expectation(kinds: &[Kind]) -> String {
    let kinds: Vec<_> = kinds.iter().map(|kind| kind.description()).collect();
    format!("expected {}", kinds.join(", or "))
}

fn quote(text: &str) -> String {
    let shown = text.trim().chars().take(QUOTE_LIMIT);
    format!("'{}'", shown.map(|it| if it.is_control() { ' ' } else { it }).collect::<String>())
}

/// A banner of a kind that we lack.
pub(super) struct Banner {
    /// `None` if it has ended on its first line.
    pub delimiter: Option<String>,
}

impl Banner {
    pub fn opened_by(line: &str) -> Option<Self> {
        let mut words = Words::new(line);
        let is_banner = words.take_keyword("banner");
        is_banner.then(|| Self {
            delimiter: words.next().and_then(|_| banner::awaited_delimiter(words.rest())),
        })
    }
}
