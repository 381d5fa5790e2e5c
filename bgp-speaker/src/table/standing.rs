//! For `show bgp`: how each path of a prefix stands among the others.

use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::Nlri;
use config::Bgp;
use oper::bgp::{self, Step};
use smallvec::SmallVec;

use super::prefixes::PrefixId;
use super::routes::{PathId, Routes};
use crate::Time;

pub(super) struct Standing<'a, N> {
    routes: &'a Routes<N>,
    id: PrefixId,
    now: Time,
    multipaths: SmallVec<[PathId; 4]>,
    backup: Option<PathId>,
    group_best: BTreeSet<PathId>,
    losses: BTreeMap<PathId, Step>,
}

impl<'a, N: Nlri> Standing<'a, N> {
    pub fn new(routes: &'a Routes<N>, id: PrefixId, bgp: &Bgp, now: Time) -> Self {
        let selection = routes.path_selection(id, bgp);
        let has_backup = selection.install_backup || selection.advertise_backup;
        Self {
            routes,
            id,
            now,
            multipaths: routes.multipaths(id),
            backup: has_backup.then(|| routes.backup(id)).flatten(),
            group_best: routes.group_best(id).collect(),
            losses: routes.losses(id).into_iter().collect(),
        }
    }

    pub fn mark(&self, path: PathId, shown: bgp::Path) -> bgp::Path {
        bgp::Path {
            multipath: self.multipaths.len() > 1 && self.multipaths.contains(&path),
            backup: self.backup == Some(path),
            group_best: self.group_best.contains(&path),
            suppressed: self.routes.is_suppressed(self.id),
            lost_at: self.losses.get(&path).copied(),
            flaps: self.routes.flaps_of(self.id, path).map(|it| it.describe(self.now)),
            ..shown
        }
    }
}
