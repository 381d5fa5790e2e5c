//! A steady, seeded stream of changes to a table.

use std::collections::VecDeque;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use bgp_wire::{Asn, Community};
use fastrand::Rng;

use super::Speaker;
use crate::{Group, Table};

/// Each step withdraws some routes, brings others back and alters yet others.
const STEP: Duration = Duration::from_millis(2);
const MAX_ROUTES_PER_CHANGE: usize = 8;
/// How many steps a withdrawn route stays away.
const STEPS_AWAY: usize = 100;
/// Steps are left out while the router is this many chunks behind.
const MAX_BACKLOG: usize = 1000;
/// An altered route has a community from this AS, which tells the step that altered it.
const MARKER_AS: u16 = 64511;

/// Runs until it is stopped or dropped.
pub struct Churn {
    running: Sender<()>,
    thread: JoinHandle<Table>,
}

impl Churn {
    pub(super) fn start(speaker: Speaker, table: Table, seed: u64) -> Self {
        let (running, stopped) = channel();
        let mut state = State { rng: Rng::with_seed(seed), table, away: VecDeque::new(), step: 0 };
        let thread = std::thread::spawn(move || {
            while stopped.recv_timeout(STEP) == Err(RecvTimeoutError::Timeout) {
                if speaker.backlog() < MAX_BACKLOG {
                    state.step(&speaker);
                }
            }
            state.table
        });
        Self { running, thread }
    }

    /// What is left announced of the table.
    pub fn stop(self) -> Table {
        drop(self.running);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

struct State {
    rng: Rng,
    table: Table,
    away: VecDeque<Group>,
    step: u16,
}

impl State {
    fn step(&mut self, speaker: &Speaker) {
        self.step = self.step.wrapping_add(1);
        let withdrawn = Table { groups: self.take_some().into_iter().collect() };
        speaker.withdraw(&withdrawn);
        self.away.extend(withdrawn.groups);

        let mut announced = Table::default();
        if self.away.len() > STEPS_AWAY.min(self.table.groups.len()) {
            announced.groups.extend(self.away.pop_front());
        }
        announced.groups.extend(self.take_some().map(|group| self.alter(group)));
        speaker.announce(&announced);
        self.table.groups.extend(announced.groups);
    }

    fn take_some(&mut self) -> Option<Group> {
        let at = self.rng.choice(0..self.table.groups.len())?;
        let group = &mut self.table.groups[at];
        match group.prefixes.len().saturating_sub(self.rng.usize(1..=MAX_ROUTES_PER_CHANGE)) {
            0 => Some(self.table.groups.swap_remove(at)),
            kept => Some(Group {
                attributes: group.attributes.clone(),
                prefixes: group.prefixes.split_off(kept),
            }),
        }
    }

    fn alter(&mut self, mut group: Group) -> Group {
        let attributes = &mut group.attributes;
        attributes.communities.retain(|community| community.halves().0 != MARKER_AS);
        attributes.communities.push(Community::new(MARKER_AS, self.step));
        if attributes.as_path.length() < 6 && self.rng.bool() {
            attributes.as_path.prepend(Asn(self.rng.u32(1..50)));
        }
        group
    }
}
