//! Keeps the speakers' counters from going back at a switchover.
//!
//! Prometheus takes any drop for a restart from zero. So a standby that had not quite heard of the
//! last message would show as a burst of all the messages ever counted.

use std::collections::HashMap;

use super::{Kind, Labels, Metric};

#[derive(Default)]
pub struct Continuity {
    epoch: u64,
    /// For each series of the last sample: what the speaker said, and what was added to that.
    last: HashMap<(&'static str, Labels), (f64, f64)>,
}

impl Continuity {
    pub(super) fn carry_on(&mut self, epoch: u64, metrics: &mut [Metric]) {
        let has_switched = std::mem::replace(&mut self.epoch, epoch) != epoch;
        let last = std::mem::take(&mut self.last);
        let is_speaker_s = |kind| matches!(kind, Kind::ReplicatedCounter | Kind::SpeakerCounter);
        for Metric { name, kind, series, .. } in
            metrics.iter_mut().filter(|it| is_speaker_s(it.kind))
        {
            for (labels, value) in series {
                let key = (*name, labels.clone());
                let (before, added) = last.get(&key).copied().unwrap_or_default();
                let added = match *kind {
                    Kind::SpeakerCounter if has_switched => added + before,
                    _ if has_switched => added + (before - *value).max(0.0),
                    // It has truly started again, as for a neighbour that was removed and added.
                    _ if *value < before => 0.0,
                    _ => added,
                };
                self.last.insert(key, (*value, added));
                *value += added;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown<const N: usize>(kind: Kind, readings: [(u64, u8); N]) -> [u8; N] {
        let mut continuity = Continuity::default();
        readings.map(|(epoch, value)| {
            let series = vec![(Vec::new(), value.into())];
            let mut metrics = [Metric { name: "", help: "", kind, series }];
            continuity.carry_on(epoch, &mut metrics);
            metrics[0].series[0].1 as u8
        })
    }

    #[test]
    fn a_switchover_takes_no_counter_back() {
        let readings = [(1, 10), (2, 9), (2, 12), (3, 20), (3, 1)];
        assert_eq!(shown(Kind::ReplicatedCounter, readings), [10, 10, 13, 21, 1]);
        assert_eq!(shown(Kind::SpeakerCounter, [(1, 1), (2, 1), (2, 2), (3, 0)]), [1, 2, 3, 3]);
    }
}
