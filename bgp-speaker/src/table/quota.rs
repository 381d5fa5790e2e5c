//! `maximum-prefix`: how many paths a session may have accepted into one table.
//!
//! Unless the limit only warns, a path beyond it never enters the table, so no other peer hears of
//! it. What else follows is decided afterwards, once for each slice of work.

use std::time::Duration;

use bgp_wire::Nlri;
use config::{Excess, PrefixLimit};
use serde::{Deserialize, Serialize};

use super::Table;
use super::routes::{Routes, Sender, Versions};
use super::source::{Peer, Source};
use crate::notice::Level;
use crate::output::Port;
use crate::session::{Offence, Outlet};
use crate::settings::Env;
use crate::{ConnectionId, LimitNotice, Time};

/// A peer that stays at its limit is asked for what was discarded no more often than this.
const RECOVERY_INTERVAL: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Quota {
    limit: Option<PrefixLimit>,
    /// Paths turned away since the session came up.
    pub discarded: u64,
    /// Some have been since the routes were last asked for.
    is_owed: bool,
    recover_at: Time,
    /// What the log has been told, and until when it is told nothing of the kind again.
    has_warned: bool,
    has_exceeded: bool,
    quiet_until: [Time; 2],
}

/// A session that must end, and for how long.
pub(crate) type Breach = (ConnectionId, Offence, Option<Duration>);

impl Quota {
    pub fn new(peer: &Peer, env: Env<'_>) -> Self {
        let config = env.neighbor(peer).and_then(|it| it.families[peer.family].as_ref());
        Self { limit: config.and_then(|it| it.prefix_limit), ..Self::default() }
    }

    pub fn is_limited(&self) -> bool {
        self.limit.is_some()
    }

    /// What to keep of a path, which is not accepted if it would be one too many.
    #[inline]
    pub fn ration<N: Nlri>(
        &mut self,
        versions: Versions,
        (prefix, sender): (N, Sender),
        routes: &Routes<N>,
    ) -> Versions {
        let Some(limit) = self.limit.filter(|it| it.excess != Excess::Warn) else {
            return versions;
        };
        let (count, maximum) =
            (counted(&routes.sources[sender.source], limit.maximum), u64::from(limit.maximum));
        let replaces_one = || {
            let path = routes.prefixes.find(prefix).and_then(|id| routes.path_from(sender, id));
            path.is_some_and(|path| routes.paths[path].versions.accepted.is_some())
        };
        if versions.accepted.is_none() || count < maximum || (count == maximum && replaces_one()) {
            return versions;
        }
        self.is_owed = true;
        self.discarded += 1;
        Versions { accepted: None, ..versions }
    }

    /// Follows a commit. Returns whether the routes must pass the limit again.
    fn change(&mut self, limit: Option<PrefixLimit>, count: u64) -> bool {
        if self.limit == limit {
            return false;
        }
        let was_owed = self.is_owed;
        *self = Self { discarded: self.discarded, limit, ..Self::default() };
        was_owed
            || limit.is_some_and(|it| it.excess == Excess::Discard && count > it.maximum.into())
    }

    fn log(&mut self, count: u64, notice: impl Fn(u64, Level) -> LimitNotice, port: &mut Port) {
        let Some(PrefixLimit { maximum, threshold, excess }) = self.limit else { return };
        let is_near = count * 100 >= u64::from(maximum) * u64::from(threshold);
        let is_over = self.is_owed || count > maximum.into();
        let [near, over] = &mut self.quiet_until;
        if !std::mem::replace(&mut self.has_warned, is_near) && is_near {
            port.log_sparingly(near, notice(count, Level::Threshold).into());
        }
        if !std::mem::replace(&mut self.has_exceeded, is_over) && is_over {
            let level = if excess == Excess::Discard { Level::Discarding } else { Level::Exceeded };
            port.log_sparingly(over, notice(count.max(u64::from(maximum) + 1), level).into());
        }
    }

    /// Whether it is time to ask for what was discarded, now that there is room.
    fn should_recover(&mut self, count: u64, port: &mut Port) -> bool {
        let has_room = self.limit.is_some_and(|it| count < it.maximum.into());
        let is_due = self.is_owed && has_room && port.is_due(self.recover_at);
        if is_due {
            (self.is_owed, self.recover_at) = (false, port.now + RECOVERY_INTERVAL);
        }
        is_due
    }
}

impl<N: Nlri> Table<N> {
    pub(super) fn reconfigure_quotas(&mut self, env: Env<'_>, outlet: &mut Outlet<'_>) {
        let mut changed = Vec::new();
        for (&connection, import) in &mut self.imports {
            let count = self.routes.sources[import.source].accepted;
            let limit = Quota::new(&import.peer, env).limit;
            changed.extend(import.quota.change(limit, count).then_some(connection));
        }
        changed.into_iter().for_each(|connection| self.import_again(connection, outlet));
        self.recount_all();
    }

    pub(super) fn recount_all(&mut self) {
        let limited = self.imports.iter().filter(|(_, import)| import.quota.is_limited());
        self.to_recount.extend(limited.map(|(&connection, _)| connection));
    }

    /// Looks at the limits of the sessions whose routes have changed.
    pub fn enforce_quotas(&mut self, outlet: &mut Outlet<'_>) -> Vec<Breach> {
        let due = std::mem::take(&mut self.to_recount).into_iter();
        due.filter_map(|connection| self.enforce_quota(connection, outlet)).collect()
    }

    fn enforce_quota(&mut self, id: ConnectionId, outlet: &mut Outlet<'_>) -> Option<Breach> {
        let import = self.imports.get_mut(&id)?;
        let (neighbor, family, quota) = (import.peer.id, import.peer.family, &mut import.quota);
        let PrefixLimit { maximum, excess, .. } = quota.limit?;
        let count = counted(&self.routes.sources[import.source], maximum);
        let notice =
            |count, level| LimitNotice::Prefixes { neighbor, family, count, maximum, level };
        quota.log(count, notice, outlet.port);
        match excess {
            Excess::Disconnect { restart } if quota.has_exceeded => {
                return Some((id, Offence::Prefixes { family, maximum }, restart));
            }
            Excess::Discard if quota.should_recover(count, outlet.port) => {
                self.import_again(id, outlet)
            }
            _ => {}
        }
        None
    }
}

/// Stale paths are about to be replaced, perhaps by others. They count only beyond the limit.
fn counted(source: &Source, maximum: u32) -> u64 {
    source.accepted.saturating_sub(source.stale_paths().min(maximum.into()))
}
