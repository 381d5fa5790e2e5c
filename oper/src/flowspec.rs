//! Flowspec rules: on their way to the kernel, and as `show flowspec` has them.

use bgp_wire::{Flow, FlowAction};
use serde::{Deserialize, Serialize};

/// The most rules of one family that are enforced. Each packet may have to pass them all.
pub const MAX_INSTALLED: usize = 3000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rule {
    pub flow: Flow,
    pub treatment: Treatment,
}

/// As much of a rule's actions as we can enforce.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Treatment {
    pub bytes_per_second: Option<u64>,
    pub packets_per_second: Option<u64>,
    /// What it lets pass is left to the later rules.
    pub goes_on: bool,
}

impl Treatment {
    /// Of two rates, the lower one holds.
    pub fn of(actions: &[FlowAction]) -> Self {
        let lower =
            |known: Option<u64>, rate: f32| known.into_iter().chain([rate.ceil() as u64]).min();
        actions.iter().fold(Self::default(), |it, action| match *action {
            FlowAction::BytesPerSecond(rate) => {
                Self { bytes_per_second: lower(it.bytes_per_second, rate), ..it }
            }
            FlowAction::PacketsPerSecond(rate) => {
                Self { packets_per_second: lower(it.packets_per_second, rate), ..it }
            }
            FlowAction::Traffic { goes_on, .. } => Self { goes_on: it.goes_on | goes_on, ..it },
            _ => it,
        })
    }

    pub fn can_enforce(action: FlowAction) -> bool {
        use FlowAction::{BytesPerSecond, PacketsPerSecond, Traffic};
        matches!(action, BytesPerSecond(_) | PacketsPerSecond(_) | Traffic { sample: false, .. })
    }

    pub fn drops_all(self) -> bool {
        [self.bytes_per_second, self.packets_per_second].contains(&Some(0))
    }
}

/// One family's best paths, in order of precedence, a page at a time.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct ChosenPage {
    pub local_install: bool,
    pub rules: Vec<Chosen>,
    pub more: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Chosen {
    pub flow: Flow,
    pub actions: Vec<FlowAction>,
    /// `bgp`, or `policy.POLICY-MAP.CLASS-MAP`.
    pub source: String,
}

/// What has become of a rule that the FIB agent was given.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    Installed(Statistics),
    /// With the reason.
    Refused(String),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statistics {
    pub matched: Count,
    pub dropped: Count,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count {
    pub packets: u64,
    pub bytes: u64,
}

impl Statistics {
    pub fn transmitted(self) -> Count {
        Count {
            packets: self.matched.packets.saturating_sub(self.dropped.packets),
            bytes: self.matched.bytes.saturating_sub(self.dropped.bytes),
        }
    }
}
