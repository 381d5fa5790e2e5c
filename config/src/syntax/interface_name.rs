//! Interface names: XR's, which may be abbreviated, and Linux's, which are kept as written.

use std::cmp::Ordering;
use std::fmt;

use super::Words;
use super::words::abbreviates;

/// In the order that XR prints them. Any other name comes after these.
const TYPES: [&str; 12] = [
    "Bundle-Ether",
    "Loopback",
    "Null",
    "MgmtEth",
    "FastEthernet",
    "GigabitEthernet",
    "TenGigE",
    "TwentyFiveGigE",
    "FortyGigE",
    "FiftyGigE",
    "HundredGigE",
    "FourHundredGigE",
];
/// Keywords that XR allows where a name could stand.
const RESERVED: [&str; 4] = ["description", "preconfigure", "tag", "vrf"];
/// The longest alternative name that Linux allows.
const MAX_LEN: usize = 127;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InterfaceName(String);

impl InterfaceName {
    pub(super) fn read(words: &mut Words<'_>) -> Option<Self> {
        let word = words.next()?;
        let spaced = words.peek().filter(|_| !word.eq_ignore_ascii_case("lo"));
        let name = if let Some(name) = spaced.and_then(|number| xr_name(word, number)) {
            words.next();
            name
        } else {
            let (kind, number) = split(word);
            xr_name(kind, number).unwrap_or_else(|| word.to_owned())
        };
        let valid = name.len() <= MAX_LEN
            && name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name.chars().all(|it| it.is_ascii_alphanumeric() || "/._-".contains(it))
            && !RESERVED.iter().any(|keyword| keyword.eq_ignore_ascii_case(&name));
        valid.then_some(Self(name))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    fn order(&self) -> (usize, &str) {
        let (kind, _) = split(&self.0);
        (TYPES.iter().position(|it| *it == kind).unwrap_or(TYPES.len()), kind)
    }

    fn numbers(&self) -> impl Iterator<Item = (usize, &str)> {
        split(&self.0).1.split(['/', '.', '-']).map(|number| (number.len(), number))
    }
}

fn split(name: &str) -> (&str, &str) {
    name.split_at(name.find(|it: char| it.is_ascii_digit()).unwrap_or(name.len()))
}

/// `te0` may be a Linux name, but `te0/0/0/0` cannot be; `lo0` is taken to mean `Loopback0`.
fn xr_name(kind: &str, number: &str) -> Option<String> {
    let full = TYPES.into_iter().find(|full| kind.len() >= 2 && abbreviates(kind, full))?;
    let numbered = number.starts_with(|first: char| first.is_ascii_digit());
    let plain = number.chars().all(|it| it.is_ascii_digit() || it == '.');
    let certain = number.contains('/') || plain && (kind.len() == full.len() || full == "Loopback");
    (numbered && certain).then(|| format!("{full}{number}"))
}

impl Ord for InterfaceName {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.order().cmp(&other.order()))
            .then_with(|| self.numbers().cmp(other.numbers()))
            .then_with(|| self.0.cmp(&other.0))
    }
}

impl PartialOrd for InterfaceName {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for InterfaceName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
