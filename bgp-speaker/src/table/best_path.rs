//! XR's best-path selection.
//!
//! MED is compared only between paths from one neighbouring AS, so paths have no total order.
//! Selection is therefore an elimination in three rounds: by preference, by MED within each
//! group that may compare it, and by tiebreak.

mod candidate;
mod summary;

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use config::BestPath;
use oper::bgp::Step;
use smallvec::SmallVec;

pub(crate) use self::candidate::Candidate;
pub(crate) use self::summary::Summary;
use super::routes::PathId;

pub(crate) fn select<'a>(
    candidates: impl Iterator<Item = Candidate<'a>>,
    incumbent: Option<PathId>,
    options: &BestPath,
) -> Option<PathId> {
    let mut finalists = most_preferred(candidates, options);
    if let [only] = &finalists[..] {
        return Some(only.path);
    }
    keep_lowest_meds(&mut finalists, options);
    let winner = finalists.iter().min_by_key(|finalist| finalist.tiebreak(options))?;
    let incumbent = finalists.iter().find(|finalist| Some(finalist.path) == incumbent);
    let stays = incumbent.filter(|old| old.outlasts(winner, options));
    Some(stays.unwrap_or(winner).path)
}

/// What a new path comes to against the best one, without a look at the others.
pub(crate) enum Duel {
    Won,
    Lost,
    /// It depends on the others, since one of them may have a lower MED.
    Open,
}

#[inline]
pub(crate) fn duel(newcomer: &Candidate<'_>, best: &Candidate<'_>, options: &BestPath) -> Duel {
    let group = newcomer.med_group(options);
    let is_comparable = group.is_some() && group == best.med_group(options);
    let by_med = || {
        if is_comparable { newcomer.med(options).cmp(&best.med(options)) } else { Ordering::Equal }
    };
    match newcomer.preference(options).cmp(&best.preference(options)) {
        Ordering::Less => Duel::Won,
        Ordering::Greater => Duel::Lost,
        Ordering::Equal => match by_med() {
            Ordering::Greater => Duel::Lost,
            Ordering::Equal if best.tiebreak(options) < newcomer.tiebreak(options) => Duel::Lost,
            Ordering::Equal if best.outlasts(newcomer, options) => Duel::Lost,
            _ => Duel::Open,
        },
    }
}

/// Each path in turn that [`select`] would choose among those left.
///
/// Sorted, the paths of one preference and MED group form a queue with its best at the head, and
/// the next winner is the best of the heads.
pub(crate) fn rank<'a>(
    candidates: impl Iterator<Item = Candidate<'a>>,
    options: &BestPath,
) -> Vec<PathId> {
    let keyed = candidates.map(|it| {
        let group = it.med_group(options);
        let queue = (it.preference(options), group);
        (queue, group.map(|_| it.med(options)), it.tiebreak(options), it.path)
    });
    let mut sorted: Vec<_> = keyed.collect();
    sorted.sort_unstable();
    let head = |at: usize| Reverse((sorted[at].0.0, &sorted[at].2, at));
    let continues = |at: usize| at > 0 && sorted.get(at).is_some_and(|it| it.0 == sorted[at - 1].0);
    let mut heads: BinaryHeap<_> =
        (0..sorted.len()).filter(|&at| !continues(at)).map(head).collect();
    let mut ranking = Vec::with_capacity(sorted.len());
    while let Some(Reverse((_, _, at))) = heads.pop() {
        ranking.push(sorted[at].3);
        heads.extend(continues(at + 1).then(|| head(at + 1)));
    }
    ranking
}

/// The step at which each path but `best` drops out.
pub(crate) fn losses<'a>(
    candidates: &[Candidate<'a>],
    best: &Candidate<'a>,
    options: &BestPath,
) -> Vec<(PathId, Step)> {
    let mut finalists = most_preferred(candidates.iter().copied(), options);
    keep_lowest_meds(&mut finalists, options);
    finalists.sort_unstable_by_key(|it| it.path);
    let step = |loser: &Candidate<'_>| {
        let is_finalist = finalists.binary_search_by_key(&loser.path, |it| it.path).is_ok();
        let [own, winning] = [loser, best].map(|it| it.tiebreak(options));
        loser.preference(options).first_difference(&best.preference(options)).or_else(|| {
            match is_finalist {
                true if own < winning => Some(Step::Age),
                true => own.first_difference(&winning),
                false if loser.med_group(options) == best.med_group(options) => Some(Step::Med),
                false => Some(Step::MedWithinAs),
            }
        })
    };
    candidates.iter().filter_map(|it| Some((it.path, step(it)?))).collect()
}

type Finalists<'a> = SmallVec<[Candidate<'a>; 16]>;

fn most_preferred<'a>(
    candidates: impl Iterator<Item = Candidate<'a>>,
    options: &BestPath,
) -> Finalists<'a> {
    let mut finalists = Finalists::new();
    let mut best = None;
    for candidate in candidates {
        let preference = candidate.preference(options);
        if best.is_none_or(|best| preference < best) {
            best = Some(preference);
            finalists.clear();
        }
        if best == Some(preference) {
            finalists.push(candidate);
        }
    }
    finalists
}

fn keep_lowest_meds(finalists: &mut Finalists<'_>, options: &BestPath) {
    finalists.sort_unstable_by_key(|path| (path.med_group(options), path.med(options)));
    let mut leader = None;
    finalists.retain(|path| {
        let Some(group) = path.med_group(options) else { return true };
        leader.take_if(|(leading_group, _)| *leading_group != group);
        leader.get_or_insert((group, path.med(options))).1 == path.med(options)
    });
}
