//! The switches of `debug bgp`.

use std::fmt;

use bgp_wire::Family;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Flow {
    In,
    Out,
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::In => "in",
            Self::Out => "out",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Topic {
    /// Changes of state, and every message but UPDATE and KEEPALIVE.
    Events,
    Keepalives,
    Updates(Flow),
}

/// A filter that is `None` lets everything through.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Switch {
    pub topic: Topic,
    /// Its address or its interface.
    pub neighbor: Option<String>,
    pub family: Option<Family>,
    /// Only the prefixes that it passes are logged.
    pub policy: Option<String>,
}

impl Switch {
    pub fn new(topic: Topic) -> Self {
        Self { topic, neighbor: None, family: None, policy: None }
    }
}

/// Turning a switch off also turns off the narrower ones of its topic.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DebugChange {
    pub switches: Vec<Switch>,
    pub on: bool,
}
