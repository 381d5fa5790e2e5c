//! BMP servers and MRT dumps.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;
use std::time::Duration;

/// Leaves room in a file's name for the marks of an unfinished one.
const MAX_PATTERN_LEN: usize = 200;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Monitoring {
    /// What the stations are told that we are called.
    pub hostname: Option<String>,
    pub servers: BTreeMap<u8, BmpServer>,
    pub table_dump: Option<Dump>,
    pub update_dump: Option<Dump>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct BmpServer {
    pub address: Option<SocketAddr>,
    pub shutdown: bool,
    pub description: Option<String>,
    pub update_source: Option<String>,
    pub initial_delay: Duration,
    pub flapping_delay: Option<Duration>,
    pub statistics_period: Option<Duration>,
    /// At least one.
    pub modes: Vec<BmpMode>,
}

/// A table that is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BmpMode {
    InboundPrePolicy,
    InboundPostPolicy,
    OutboundPostPolicy,
    LocalRib,
}

impl fmt::Display for BmpMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::InboundPrePolicy => "In-Pre-Policy",
            Self::InboundPostPolicy => "In-Post-Policy",
            Self::OutboundPostPolicy => "Out-Post-Policy",
            Self::LocalRib => "Local-RIB",
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Dump {
    pub file: FilePattern,
    pub interval: Duration,
    pub keep: Option<usize>,
}

/// A relative path that only leads down, and whose last part may have fields for the time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FilePattern(String);

impl FilePattern {
    /// From the top down.
    pub fn folders(&self) -> impl Iterator<Item = &str> {
        self.0.rsplit_once('/').into_iter().flat_map(|(folders, _)| folders.split('/'))
    }

    /// In the notation of `strftime`.
    pub fn name(&self) -> &str {
        self.0.rsplit_once('/').map_or(&self.0, |(_, name)| name)
    }

    /// Whether either would take the other's files for its own.
    pub fn overlaps(&self, other: &Self) -> bool {
        let example = |pattern: &Self| {
            let fields = ["%m", "%d", "%H", "%M", "%S"].into_iter();
            fields.fold(pattern.name().replace("%Y", "2000"), |name, it| name.replace(it, "01"))
        };
        self.folders().eq(other.folders())
            && (self.matches(&example(other)) || other.matches(&example(self)))
    }

    /// Whether the name is the pattern's at some time, perhaps with a dot and a number after it.
    pub fn matches(&self, name: &str) -> bool {
        let is_number = |text: &str| !text.is_empty() && text.bytes().all(|it| it.is_ascii_digit());
        let mut pieces = self.name().split('%');
        let head = pieces.next().and_then(|head| name.strip_prefix(head));
        let rest = pieces.fold(head, |rest, piece| {
            let (field, literal) = piece.split_at_checked(1)?;
            let (digits, rest) = rest?.split_at_checked(if field == "Y" { 4 } else { 2 })?;
            rest.strip_prefix(literal).filter(|_| is_number(digits))
        });
        rest.is_some_and(|rest| rest.is_empty() || rest.strip_prefix('.').is_some_and(is_number))
    }
}

impl FromStr for FilePattern {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let pattern = Self(text.to_owned());
        let is_plain = |it: char| it.is_ascii_alphanumeric() || "/%.-_".contains(it);
        let is_field = |piece: &str| piece.starts_with(['Y', 'm', 'd', 'H', 'M', 'S']);
        if text.len() > MAX_PATTERN_LEN || !text.chars().all(is_plain) {
            Err("a file's name can have up to 200 letters, digits, '/', '%', '.', '-' and '_'")
        } else if text.split('/').any(|part| part.is_empty() || part.starts_with('.')) {
            Err("the file must lie under files/ in the state folder: \
                 no part of its path can be empty or start with a dot")
        } else if pattern.folders().any(|folder| folder.contains('%')) {
            Err("the time can stand only in the file's own name, and not in a folder's")
        } else if !text.split('%').skip(1).all(is_field) {
            Err("'%' must be followed by Y, m, d, H, M or S")
        } else {
            Ok(pattern)
        }
    }
}

impl fmt::Display for FilePattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_overlap_if_one_would_prune_the_files_of_the_other() {
        let table: FilePattern = "mrt/d.%Y%m%d".parse().unwrap();
        for (other, overlaps) in [
            ("mrt/d.%Y%m%d.%H%M", true),
            ("mrt/d.%Y%H%M", true),
            ("mrt/d", true),
            ("mrt/u.%Y%m%d", false),
            ("d.%Y%m%d", false),
        ] {
            assert_eq!(table.overlaps(&other.parse().unwrap()), overlaps, "{other}");
        }
    }

    #[test]
    fn a_pattern_leads_down_and_knows_its_own_files() {
        for bad in ["/etc/x", "../x", "a/../x", "a/", ".x", "%Y/x", "x%", "x%s", "x%%", "a b", "é"]
        {
            assert!(bad.parse::<FilePattern>().is_err(), "{bad}");
        }
        let pattern: FilePattern = "mrt/a/rib.%Y%m-%d.mrt".parse().unwrap();
        assert_eq!(pattern.folders().collect::<Vec<_>>(), ["mrt", "a"]);
        assert!(pattern.matches("rib.202601-31.mrt") && pattern.matches("rib.202601-31.mrt.12"));
        for other in ["rib.202601-31.mrt.gz", "rib.20261-31.mrt", "rib.latest-31.mrt", "rib.202é"]
        {
            assert!(!pattern.matches(other), "{other}");
        }
    }
}
