//! A path as a daemon reports it, under names that are the same for every make.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use anyhow::Result;
use bgp_wire::{AsPath, Attributes, Community, Origin};
use ipnet::IpNet;
use serde_json::Value;

use super::joined;
use crate::Table;

/// The names are `as_path`, `origin`, `next_hop`, `link_local`, `med`, `local_pref`, `community`,
/// `large_community`, `ext_community`, `originator_id`, `cluster_list`, `aggregator`,
/// `atomic_aggr`, `aigp`, `otc`, `path_id`, `label` and `stale`. What is empty is absent. Extended
/// communities and the aggregator are in the daemon's own words.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Heard(BTreeMap<String, String>);

impl Heard {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// Whether all clauses hold, of a description such as `as_path 64500 7; no med; path_id`.
    pub fn fits(&self, description: &str) -> bool {
        let mut clauses = description.split(';').map(str::trim).filter(|it| !it.is_empty());
        clauses.all(|clause| match clause.split_once(' ') {
            Some(("no", name)) => self.get(name).is_none(),
            Some((name, value)) => self.get(name) == Some(value),
            None => self.get(clause).is_some(),
        })
    }

    pub(super) fn set(&mut self, name: &str, value: &str) {
        let value = match name {
            "as_path" => value.parse().map(|it: AsPath| it.to_string()).unwrap_or(value.into()),
            "next_hop" => value
                .parse()
                .map(|it: IpAddr| it.to_canonical().to_string())
                .unwrap_or(value.into()),
            "origin" => value.to_lowercase(),
            "community" => sorted_communities(value),
            _ => value.trim().to_owned(),
        };
        if !value.is_empty() {
            self.0.insert(name.to_owned(), value);
        }
    }

    pub(super) fn set_json(&mut self, name: &str, value: &Value) {
        self.set(name, &text_of(value));
    }

    fn attributes(&self) -> Result<Attributes> {
        let words = |name| self.get(name).unwrap_or_default().split_whitespace();
        Ok(Attributes {
            origin: match self.get("origin") {
                Some("igp") => Origin::Igp,
                Some("egp") => Origin::Egp,
                _ => Origin::Incomplete,
            },
            as_path: self.get("as_path").unwrap_or_default().parse()?,
            communities: words("community").map(str::parse).collect::<Result<_, _>>()?,
            large_communities: words("large_community")
                .map(str::parse)
                .collect::<Result<_, _>>()?,
            ..Attributes::default()
        })
    }
}

impl fmt::Debug for Heard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let clauses = self.0.iter().map(|(name, value)| format!("{name} {value}"));
        write!(f, "\"{}\"", joined(clauses, "; "))
    }
}

/// As numbers, whatever names the daemon has for them.
fn sorted_communities(text: &str) -> String {
    let read = |word: &str| match word {
        "llgr-stale" => Ok(Community::new(65535, 6)),
        "no-llgr" => Ok(Community::new(65535, 7)),
        _ => word.parse().map(Community).or_else(|_| word.parse()),
    };
    let Ok(mut communities) = text.split_whitespace().map(read).collect::<Result<Vec<_>, _>>()
    else {
        return text.to_owned();
    };
    communities.sort_unstable();
    joined(communities, " ")
}

/// A list has spaces between its items, and a list within it has colons.
pub(super) fn text_of(value: &Value) -> String {
    let item = |item: &Value| item.as_array().map_or_else(|| text_of(item), |it| joined(it, ":"));
    match value {
        Value::Null | Value::Bool(false) => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => joined(items.iter().map(item), " "),
        other => other.to_string(),
    }
}

/// The items of a list, or none.
pub(super) fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

pub(super) fn paths_to<P: PartialEq>(prefix: P, all: Vec<(P, Heard)>) -> Vec<Heard> {
    all.into_iter().filter(|(to, _)| *to == prefix).map(|(_, path)| path).collect()
}

pub(super) fn table_of(all: Vec<(IpNet, Heard)>) -> Result<Table> {
    let routes = all.iter().map(|(prefix, path)| Ok((*prefix, path.attributes()?)));
    let routes = routes.collect::<Result<BTreeMap<_, _>>>()?;
    Ok(routes.iter().map(|(&prefix, attributes)| (prefix, attributes)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_clause_of_a_description_must_hold() {
        let mut path = Heard::default();
        path.set("as_path", "(1 2) 7 {8 9}");
        path.set("community", "no-export 65538");
        path.set("med", "");
        assert!(path.fits("as_path (1 2) 7 {8,9}; community 1:2 65535:65281; no med; community"));
        for wrong in ["as_path 7", "med", "no community", "as_path; med 0"] {
            assert!(!path.fits(wrong), "{wrong}");
        }
    }
}
