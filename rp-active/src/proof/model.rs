//! Every interleaving of one active, its standby and raft, up to a few post-its and role changes.
//! Either speaker may suspect the other at any moment, rightly or not.

use std::time::{Duration, Instant};

use ipc::roles::{Proposal, RoleChange, Roles, SpeakerId};
use oper::Node;
use stateright::{Checker, Model, Property};

use super::speaker_id;
use crate::replication::Replication;

const MAX_POST_ITS: u64 = 4;
const MAX_REVISION: u64 = 5;

struct Protocol {
    active: SpeakerId,
    standby: SpeakerId,
    now: Instant,
    /// The mistake of opening the gate without waiting for raft.
    is_impatient: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct State {
    /// Every state that raft has had, by revision, and the last that each speaker has heard of.
    history: Vec<Roles>,
    active_knows: usize,
    standby_knows: usize,
    /// Those that could still take effect.
    proposals: Vec<Proposal>,
    replication: Replication,
    /// The last post-it whose segments have reached a peer.
    let_out: u64,
    /// The last post-it sent to the standby, and the last that it holds.
    on_link: u64,
    held: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Post,
    Admit,
    Dismiss,
    Deliver,
    Report,
    Ask(RoleChange),
    Commit(Proposal),
    ActiveHears,
    StandbyHears,
}

impl State {
    fn roles(&self) -> Roles {
        self.history[self.history.len() - 1]
    }

    fn propose(&mut self, proposal: Proposal) {
        if !self.proposals.contains(&proposal) {
            self.proposals.push(proposal);
        }
    }
}

impl Model for Protocol {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![State {
            history: vec![Roles { active: Some(self.active), ..Roles::default() }],
            active_knows: 0,
            standby_knows: 0,
            proposals: Vec::new(),
            replication: Replication::default(),
            let_out: 0,
            on_link: 0,
            held: None,
        }]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        use Action::*;
        actions.extend([
            Deliver,
            Ask(RoleChange::TakeOver),
            Ask(RoleChange::Challenge),
            StandbyHears,
        ]);
        actions.extend(state.proposals.iter().copied().map(Commit));
        // It exits as soon as it hears that it has been replaced.
        if state.history[state.active_knows].active == Some(self.active) {
            actions.extend([Post, Admit, Dismiss, Report, ActiveHears]);
        }
    }

    fn next_state(&self, last: &State, action: Action) -> Option<State> {
        let mut state = last.clone();
        let replication = &mut state.replication;
        match action {
            Action::Post => {
                let number = replication.post(Duration::ZERO, self.now);
                state.on_link = if replication.has_standby() { number } else { state.on_link };
            }
            Action::Admit
                if replication.has_standby()
                    || replication.is_bound(&last.history[last.active_knows]) =>
            {
                return None;
            }
            Action::Admit => {
                replication.admit(self.standby, None, self.now);
                (state.on_link, state.held) = (replication.sent, Some(replication.sent));
            }
            Action::Dismiss => replication.dismiss(),
            Action::Deliver => {
                state.held = Some(state.held.filter(|&held| held < state.on_link)? + 1)
            }
            Action::Report => replication.note_progress(state.held?, state.held?, self.now),
            Action::Ask(change) => {
                state.propose(last.history[last.standby_knows].propose(self.standby, change))
            }
            Action::Commit(proposal) => state.history.push(last.roles().after(proposal)?),
            Action::ActiveHears => {
                state.active_knows = (last.active_knows + 1).min(last.history.len() - 1)
            }
            Action::StandbyHears => state.standby_knows = last.history.len() - 1,
        }
        let known = state.history[state.active_knows];
        if known.active == Some(self.active) {
            if let Some(change) = state.replication.role_change(&known) {
                state.propose(known.propose(self.active, change));
            }
            let is_rash = self.is_impatient && !state.replication.has_standby();
            let cleared =
                if is_rash { state.replication.sent } else { state.replication.cleared(&known) };
            state.let_out = state.let_out.max(cleared);
        }
        let revision = state.roles().revision;
        state.proposals.retain(|proposal| proposal.revision == revision);
        Some(state)
    }

    fn within_boundary(&self, state: &State) -> bool {
        state.replication.sent <= MAX_POST_ITS && state.roles().revision <= MAX_REVISION
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::<Self>::always(HEIR_KNOWS_ALL, |model, state| {
                let Roles { active, standby, .. } = state.roles();
                ![active, standby].contains(&Some(model.standby))
                    || state.held >= Some(state.let_out)
            }),
            Property::<Self>::always("each epoch has one active", |_, state| {
                state
                    .history
                    .windows(2)
                    .all(|pair| pair[0].active == pair[1].active || pair[0].epoch < pair[1].epoch)
            }),
            Property::<Self>::sometimes(
                "the standby takes over after rejoining",
                |model, state| {
                    state.roles().active == Some(model.standby)
                        && state.roles().revision == MAX_REVISION
                },
            ),
            Property::<Self>::sometimes("the active goes on alone", |_, state| {
                state.roles().revision > 0 && state.held < Some(state.let_out)
            }),
        ]
    }
}

const HEIR_KNOWS_ALL: &str =
    "a speaker that has or may get the sessions holds all that was let out";

fn check(is_impatient: bool) -> impl Checker<Protocol> {
    let (active, standby) = (speaker_id(Node::Rp0, 0), speaker_id(Node::Rp1, 0));
    Protocol { active, standby, now: Instant::now(), is_impatient }.checker().spawn_bfs().join()
}

#[test]
fn the_role_protocol_is_safe_in_every_interleaving() {
    let checker = check(false);
    println!("{} states", checker.unique_state_count());
    checker.assert_properties();
}

#[test]
fn going_on_alone_without_raft_is_found_unsafe() {
    check(true).assert_any_discovery(HEIR_KNOWS_ALL);
}
