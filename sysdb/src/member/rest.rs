//! Whether raft's clock runs.
//!
//! On one host no message is lost in silence: a dead member closes its links, and a frozen one is
//! killed. So members with no business stop their clocks, and send no heartbeats. One that has
//! business keeps the others ticking, since it would take a resting leader for a lost one.

/// The ticks that business lasts after its last sign: enough for an election and a handover.
const BUSY_TICKS: u32 = 15;
/// The ticks that a member goes on for at another's word.
const LENT_TICKS: u32 = 3;

pub struct Rest {
    is_allowed: bool,
    busy_ticks: u32,
    lent_ticks: u32,
}

impl Rest {
    pub fn new(is_allowed: bool) -> Self {
        Self { is_allowed, busy_ticks: BUSY_TICKS, lent_ticks: 0 }
    }

    pub fn is_resting(&self) -> bool {
        self.is_allowed && self.busy_ticks == 0 && self.lent_ticks == 0
    }

    pub fn note_business(&mut self) {
        self.busy_ticks = BUSY_TICKS;
    }

    pub fn keep_ticking(&mut self) {
        self.lent_ticks = LENT_TICKS;
    }

    /// Returns whether to tell the others to keep ticking.
    pub fn tick(&mut self) -> bool {
        self.busy_ticks = self.busy_ticks.saturating_sub(1);
        self.lent_ticks = self.lent_ticks.saturating_sub(1);
        let is_busy = self.is_allowed && self.busy_ticks > 0;
        if is_busy {
            // So that all stop together.
            self.keep_ticking();
        }
        is_busy
    }
}
