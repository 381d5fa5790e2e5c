//! The speaker's fences, as they follow its routes through the download.

use bgp_wire::{Family, PerFamily};
use oper::route::Fence;

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Outside,
    /// Behind so many prefixes in the queue.
    Queued(usize),
    /// Behind so many batches that the FIB agent has yet to take.
    Sent(usize),
}

/// The latest of each family.
#[derive(Default)]
pub struct Fences(PerFamily<Option<(Fence, Place)>>);

impl Fences {
    pub fn add(&mut self, fence: Fence) {
        self.0[fence.family] = Some((fence, Place::Outside));
    }

    /// The download has ended, and the next one sends everything again.
    pub fn start_over(&mut self) {
        self.advance(|_| Place::Outside);
    }

    /// The queue has shrunk from `before` prefixes to `after`, and so many batches are under way.
    pub fn note_dequeued(&mut self, [before, after]: [usize; 2], under_way: usize) {
        let behind = |ahead: usize| match ahead.saturating_sub(before - after) {
            0 => Place::Sent(under_way),
            left => Place::Queued(left),
        };
        self.advance(|place| match place {
            Place::Outside => behind(before),
            Place::Queued(ahead) => behind(ahead),
            Place::Sent(_) => place,
        });
    }

    pub fn note_batch_taken(&mut self) {
        self.advance(|place| match place {
            Place::Sent(ahead) => Place::Sent(ahead.saturating_sub(1)),
            _ => place,
        });
    }

    pub fn take_passed(&mut self) -> impl Iterator<Item = Fence> {
        let passed = |family| self.0[family].take_if(|(_, place)| *place == Place::Sent(0));
        Family::UNICAST.map(passed).into_iter().flatten().map(|(fence, _)| fence)
    }

    fn advance(&mut self, step: impl Fn(Place) -> Place) {
        for family in Family::UNICAST {
            self.0[family].iter_mut().for_each(|(_, place)| *place = step(*place));
        }
    }
}
