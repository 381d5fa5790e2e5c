//! One regular expression over AS paths, outside any policy.

use bgp_wire::AsPath;

use super::as_path::{Element, PathSet, PathView};
use super::regex::Pattern;
use crate::error::Result;

/// It reads as `ios-regex` does.
pub struct PathRegex {
    set: PathSet,
    asdot: bool,
}

impl PathRegex {
    pub fn new(source: &str, asdot: bool) -> Result<Self> {
        let pattern = Pattern::parse(&format!("'{source}'"))?;
        Ok(Self { set: PathSet::new(&[Element::Regex(pattern)])?, asdot })
    }

    pub fn is_match(&self, path: &AsPath) -> bool {
        self.set.contains(&PathView::new(path, self.asdot))
    }
}
