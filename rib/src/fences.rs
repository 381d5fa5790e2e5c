//! The speaker's fences, as they follow its routes through the download.

use std::collections::BTreeMap;

use bgp_wire::{Family, VrfName};
use ipc::rib::Reply;
use oper::route::Fence;

use crate::bgp_table::Mark;
use crate::download::has_reached;
use crate::routes::Routes;

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Outside,
    Queued(Mark),
    /// Behind so many batches that the FIB agent has yet to take.
    Sent(usize),
}

/// The latest of each VRF and family.
#[derive(Default)]
pub struct Fences(BTreeMap<(VrfName, Family), (Fence, Place)>);

impl Fences {
    pub fn add(&mut self, vrf: VrfName, fence: Fence) {
        self.0.insert((vrf, fence.family), (fence, Place::Outside));
    }

    /// The download has ended, and the next one sends everything again.
    pub fn start_over(&mut self) {
        self.0.values_mut().for_each(|(_, place)| *place = Place::Outside);
    }

    /// The download has taken what it can, and so many batches are under way.
    pub fn follow_download(&mut self, routes: &Routes, under_way: usize) {
        for (&(vrf, _), (_, place)) in &mut self.0 {
            let mark = match *place {
                Place::Outside => routes.tables.get(&vrf).map(|table| table.bgp.end_of_queue()),
                Place::Queued(mark) => Some(mark),
                Place::Sent(_) => continue,
            };
            let ahead = mark.filter(|&mark| !has_reached(routes, vrf, mark));
            *place = ahead.map_or(Place::Sent(under_way), Place::Queued);
        }
    }

    pub fn note_batch_taken(&mut self) {
        for (_, place) in self.0.values_mut() {
            if let Place::Sent(ahead) = place {
                *ahead = ahead.saturating_sub(1);
            }
        }
    }

    pub fn take_passed(&mut self) -> impl Iterator<Item = Reply> {
        let passed = self.0.extract_if(.., |_, (_, place)| *place == Place::Sent(0));
        passed.map(|((vrf, _), (fence, _))| Reply::Confirmed(fence).in_vrf(vrf))
    }
}
