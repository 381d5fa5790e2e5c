//! The active's view of its standby, and so of when the gate may open.
//!
//! ```text
//!  Loading --loaded--> CatchingUp --close behind--> Gating --holds a gated post-it--> InStep
//! ```
//!
//! From `Gating` on, segments wait for the standby. Once it is `InStep` we vouch for it through
//! raft, and it may take over. If it then fails us, segments go on waiting until raft has
//! recorded that it is out of step: only then is it certain that it will never speak.
//!
//! For an upgrade the active is frozen and there is no journal, so loading leads straight to
//! `InStep`.
//!
//! This is only the bookkeeping; it has no I/O and no clock.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use ipc::roles::{RoleChange, Roles, SpeakerId};

/// Work that the standby may be behind, which a takeover must make up first.
const MAX_LAG: Duration = Duration::from_millis(30);
/// How long a standby may go without applying a post-it, and without loading its snapshot.
const PATIENCE: Duration = Duration::from_millis(1000);
const LOADING_PATIENCE: Duration = Duration::from_secs(120);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Replication {
    /// The number of the last post-it.
    pub sent: u64,
    standby: Option<Standby>,
    /// A proposal to vouch, made at this revision of the roles, may yet take effect.
    vouched_at: Option<u64>,
    pub delays: Delays,
}

/// How long gated post-its have taken to be held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Delays {
    count: u64,
    sum: Duration,
    pub max: Duration,
}

impl Delays {
    fn add(&mut self, delay: Duration) {
        *self = Self { count: self.count + 1, sum: self.sum + delay, max: self.max.max(delay) };
    }

    pub fn mean(self) -> Duration {
        self.sum.div_f64(self.count.max(1) as f64)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Standby {
    speaker: SpeakerId,
    stage: Stage,
    held: u64,
    applied: u64,
    /// When each post-it that has not been applied was sealed, and the work in it; and the sum.
    unapplied: VecDeque<(Instant, Duration)>,
    lag: Duration,
    /// It starts at the lag that loading has caused, and falls to `MAX_LAG`.
    allowed_lag: Duration,
    last_progress: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Stage {
    Loading { frozen_for: Option<Duration> },
    CatchingUp,
    Gating { from: u64 },
    InStep,
}

impl Replication {
    pub fn has_standby(&self) -> bool {
        self.standby.is_some()
    }

    /// Whether some standby has, or may yet get, the right to take over.
    pub fn is_bound(&self, roles: &Roles) -> bool {
        roles.standby.is_some() || self.vouched_at == Some(roles.revision)
    }

    /// Starts on a standby whose snapshot is taken now. We must not be [bound](Self::is_bound).
    /// With `frozen_for`, no post-it will follow, and the standby has that long to load.
    pub fn admit(&mut self, speaker: SpeakerId, frozen_for: Option<Duration>, now: Instant) {
        self.standby = Some(Standby {
            speaker,
            stage: Stage::Loading { frozen_for },
            held: self.sent,
            applied: self.sent,
            unapplied: VecDeque::new(),
            lag: Duration::ZERO,
            allowed_lag: Duration::MAX,
            last_progress: now,
        });
    }

    pub fn dismiss(&mut self) {
        self.standby = None;
    }

    /// Numbers a post-it whose entries took `work` to apply.
    pub fn post(&mut self, work: Duration, now: Instant) -> u64 {
        if let Some(standby) = &mut self.standby {
            if standby.unapplied.is_empty() {
                standby.last_progress = now;
            }
            standby.unapplied.push_back((now, work));
            standby.lag += work;
        }
        self.sent += 1;
        self.sent
    }

    /// The standby reports only once it has loaded its snapshot.
    pub fn note_progress(&mut self, held: u64, applied: u64, now: Instant) {
        let Some(standby) = &mut self.standby else { return };
        if let Stage::Loading { frozen_for } = standby.stage {
            standby.stage = if frozen_for.is_some() { Stage::InStep } else { Stage::CatchingUp };
            (standby.allowed_lag, standby.last_progress) = (standby.lag, now);
        }
        let newly_held = standby.unapplied.iter().skip((standby.held - standby.applied) as usize);
        for &(sealed, _) in newly_held.take(held.saturating_sub(standby.held) as usize) {
            standby.held += 1;
            if standby.stage == Stage::InStep {
                self.delays.add(now - sealed);
            }
        }
        while standby.applied < applied.min(standby.held)
            && let Some((_, work)) = standby.unapplied.pop_front()
        {
            standby.applied += 1;
            standby.lag -= work;
            // So we work at half the standby's pace until it is close, but never stand still.
            standby.allowed_lag = standby.allowed_lag.saturating_sub(work / 2);
            standby.last_progress = now;
        }
        standby.stage = match standby.stage {
            Stage::CatchingUp if standby.lag <= MAX_LAG => {
                standby.allowed_lag = MAX_LAG;
                Stage::Gating { from: self.sent + 1 }
            }
            Stage::Gating { from } if standby.held >= from => Stage::InStep,
            stage => stage,
        };
    }

    /// Whether a post-it is needed to move on, even an empty one.
    pub fn needs_post_it(&self) -> bool {
        self.standby.as_ref().is_some_and(|it| it.stage == Stage::Gating { from: self.sent + 1 })
    }

    /// The last post-it whose segments may leave.
    pub fn cleared(&self, roles: &Roles) -> u64 {
        match &self.standby {
            Some(Standby { stage: Stage::Gating { .. } | Stage::InStep, held, .. }) => *held,
            _ if self.is_bound(roles) => 0,
            _ => self.sent,
        }
    }

    /// The work that the standby has yet to replay.
    pub fn lag(&self) -> Duration {
        self.standby.as_ref().map_or(Duration::ZERO, |standby| standby.lag)
    }

    /// Whether bulk work must wait for the standby.
    pub fn is_too_far_ahead(&self) -> bool {
        self.standby.as_ref().is_some_and(|standby| standby.lag > standby.allowed_lag.max(MAX_LAG))
    }

    /// When the standby must be given up, unless it makes progress.
    pub fn deadline(&self) -> Option<Instant> {
        let standby = self.standby.as_ref()?;
        match standby.stage {
            Stage::Loading { frozen_for } => {
                Some(standby.last_progress + frozen_for.unwrap_or(LOADING_PATIENCE))
            }
            _ => (!standby.unapplied.is_empty()).then(|| standby.last_progress + PATIENCE),
        }
    }

    /// When the first post-it that the standby does not hold was sealed.
    pub fn awaited_since(&self) -> Option<Instant> {
        let standby = self.standby.as_ref()?;
        standby.unapplied.get((standby.held - standby.applied) as usize).map(|&(sealed, _)| sealed)
    }

    pub fn standby(&self) -> Option<SpeakerId> {
        self.standby.as_ref().map(|standby| standby.speaker)
    }

    /// What to propose so that the roles say what is true.
    pub fn role_change(&mut self, roles: &Roles) -> Option<RoleChange> {
        match self.in_step() {
            Some(speaker) if roles.standby == Some(speaker) && !roles.challenged => None,
            Some(speaker) => {
                self.vouched_at = Some(roles.revision);
                Some(RoleChange::StandbyInStep(speaker))
            }
            None => {
                (self.is_bound(roles) || roles.challenged).then_some(RoleChange::StandbyOutOfStep)
            }
        }
    }

    /// Whether we could die now without a peer noticing.
    pub fn is_ready(&self, roles: &Roles) -> bool {
        self.in_step().is_some_and(|speaker| roles.standby == Some(speaker))
    }

    /// The last post-its that the standby holds and has applied.
    pub fn progress(&self) -> Option<(u64, u64)> {
        self.standby.as_ref().map(|standby| (standby.held, standby.applied))
    }

    fn in_step(&self) -> Option<SpeakerId> {
        self.standby.as_ref().filter(|it| it.stage == Stage::InStep).map(|it| it.speaker)
    }
}
