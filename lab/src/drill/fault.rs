//! The faults, their names and their groups.

use std::fmt;

use serde::{Serialize, Serializer};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Switchover,
    Signal(Blow, Place, Part),
    Sever(Severance, Place),
    Upgrade,
    Busy,
}

/// What a host loses, until the router has coped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severance {
    EveryLink,
    ControlNetwork,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blow {
    Kill,
    Freeze,
}

/// A node, by its role at the moment of the fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Active,
    Standby,
    LineCard,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Speaker,
    WholeRp,
    Rib,
    FibAgent,
    Sysdb,
    Sysmgr,
}

impl Part {
    /// As in `show processes`; `None` stands for every process of the node.
    pub fn process_name(self) -> Option<&'static str> {
        match self {
            Self::Speaker => Some("bgp"),
            Self::WholeRp => None,
            Self::Rib => Some("rib"),
            Self::FibAgent => Some("fib-agent"),
            Self::Sysdb => Some("sysdb"),
            Self::Sysmgr => Some("sysmgr"),
        }
    }
}

type Membership = fn(Fault) -> bool;

const GROUPS: [(&str, Membership); 5] = [
    ("planned", |fault| fault == Fault::Switchover),
    ("active-killed", |fault| {
        matches!(fault, Fault::Signal(Blow::Kill, Place::Active, Part::Speaker | Part::WholeRp))
    }),
    ("active-frozen", |fault| {
        matches!(
            fault,
            Fault::Signal(Blow::Freeze, Place::Active, Part::Speaker | Part::WholeRp)
                | Fault::Sever(_, Place::Active)
        )
    }),
    ("other-lost", |fault| match fault {
        Fault::Signal(_, place, Part::Speaker | Part::WholeRp) => place == Place::Standby,
        Fault::Signal(_, _, part) => part != Part::Sysmgr,
        Fault::Sever(_, place) => place == Place::Standby,
        _ => false,
    }),
    ("all", |fault| fault != Fault::Busy),
];

impl Fault {
    fn all() -> Vec<Self> {
        use Part::*;
        let on_rp = [Speaker, WholeRp, Rib, FibAgent, Sysdb, Sysmgr];
        let targets = (on_rp.map(|part| (Place::Active, part)).into_iter())
            .chain(on_rp.map(|part| (Place::Standby, part)))
            .chain([FibAgent, Sysdb, Sysmgr].map(|part| (Place::LineCard, part)));
        let signals = targets.flat_map(|(place, part)| {
            [Blow::Kill, Blow::Freeze].map(|blow| Self::Signal(blow, place, part))
        });
        let severances = [Place::Active, Place::Standby].into_iter().flat_map(|place| {
            [Severance::EveryLink, Severance::ControlNetwork].map(|it| Self::Sever(it, place))
        });
        let others = severances.chain([Self::Upgrade, Self::Busy]);
        [Self::Switchover].into_iter().chain(signals).chain(others).collect()
    }

    /// Whether it can befall a router on several hosts, or else one on a single host.
    pub fn can_befall(self, several_hosts: bool) -> bool {
        match self {
            Self::Signal(_, place, Part::FibAgent) => several_hosts == (place != Place::LineCard),
            Self::Sever(..) => several_hosts,
            Self::Upgrade => !several_hosts,
            _ => true,
        }
    }

    /// Whether the router must bring up a new standby to heal.
    pub fn costs_a_speaker(self) -> bool {
        match self {
            Self::Switchover | Self::Sever(..) | Self::Upgrade => true,
            Self::Signal(_, _, part) => matches!(part, Part::Speaker | Part::WholeRp),
            Self::Busy => false,
        }
    }

    fn description(self) -> String {
        match self {
            Self::Switchover => "redundancy switchover".to_owned(),
            Self::Signal(blow, place, part) => {
                let signal = if blow == Blow::Kill { "SIGKILL" } else { "SIGSTOP" };
                let node = if place == Place::LineCard { "node" } else { "RP" };
                let process = part.process_name().unwrap_or("every process");
                format!("{signal} to {process} on the {} {node}", place.name())
            }
            Self::Sever(Severance::EveryLink, place) => {
                format!("The {} RP's host loses every link", place.name())
            }
            Self::Sever(Severance::ControlNetwork, place) => {
                format!("The {} RP's host loses the control network", place.name())
            }
            Self::Upgrade => "holdfast upgrade to another build".to_owned(),
            Self::Busy => "Other work saturates every core, at normal priority".to_owned(),
        }
    }
}

impl Place {
    fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Standby => "standby",
            Self::LineCard => "lc",
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (verb, place, object) = match *self {
            Self::Switchover => return f.pad("switchover"),
            Self::Upgrade => return f.pad("upgrade"),
            Self::Busy => return f.pad("busy"),
            Self::Signal(blow, place, part) => {
                let verb = if blow == Blow::Kill { "kill" } else { "freeze" };
                (verb, place, part.process_name().unwrap_or("rp"))
            }
            Self::Sever(Severance::EveryLink, place) => ("cut", place, "host"),
            Self::Sever(Severance::ControlNetwork, place) => ("partition", place, "host"),
        };
        f.pad(&format!("{verb}-{}-{object}", place.name()))
    }
}

impl Serialize for Fault {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// What one name on the command line stands for.
#[derive(Clone, Serialize)]
pub struct Selection {
    pub name: String,
    pub faults: Vec<Fault>,
}

impl Selection {
    pub fn named(name: &str) -> Result<Self, String> {
        let mut known = Self::groups().into_iter().chain(Self::single_faults());
        known.find(|it| it.name == name).ok_or_else(|| "see 'holdfast drill --list'".to_owned())
    }

    pub fn single_faults() -> impl Iterator<Item = Self> {
        Fault::all().into_iter().map(|fault| Self { name: fault.to_string(), faults: vec![fault] })
    }

    fn groups() -> [Self; GROUPS.len()] {
        GROUPS.map(|(name, has)| Self {
            name: name.to_owned(),
            faults: Fault::all().into_iter().filter(|&fault| has(fault)).collect(),
        })
    }
}

/// The answer to `--list`.
#[derive(Serialize)]
pub struct Catalogue {
    faults: Vec<Fault>,
    groups: Vec<Selection>,
}

impl Catalogue {
    pub fn new() -> Self {
        Self { faults: Fault::all(), groups: Selection::groups().into() }
    }
}

impl fmt::Display for Catalogue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:26}{:20}What happens", "Fault", "Groups")?;
        self.faults.iter().try_for_each(|fault| {
            let groups = self.groups.iter().filter(|group| group.faults.contains(fault));
            let groups = groups.map(|group| &*group.name).collect::<Vec<_>>().join(", ");
            let lab = match [false, true].map(|several_hosts| fault.can_befall(several_hosts)) {
                [true, false] => " (not with --hosts)",
                [false, true] => " (with --hosts)",
                _ => "",
            };
            write!(f, "\n{fault:26}{groups:20}{}{lab}", fault.description())
        })
    }
}
