//! An eBGP session ends as soon as its link does, unless `bgp fast-external-fallover disable`
//! leaves that to the hold timer.

use oper::bgp::IdleReason;

use super::Sessions;
use super::terms::Terms;
use crate::settings::{Env, Settings};

impl Sessions {
    /// Marks the sessions that are to ride out a change of the interfaces. Call it before
    /// [`reconfigure`](Self::reconfigure).
    pub fn note_lost_links(&mut self, settings: &Settings) {
        let Some(env) = Env::of(settings).filter(|env| !env.bgp.fast_external_fallover) else {
            return;
        };
        for connection in self.connections.values() {
            let who = connection.neighbor();
            if let Some((neighbor, config)) =
                self.neighbors.get_mut(&who).zip(env.bgp.neighbor(who))
                && connection.established().is_some()
                && config.remote_as != env.bgp.asn
            {
                neighbor.cut_off = Terms::of(who, config, env).err();
            }
        }
    }
}

/// Whether a session that has been cut off may still stay, under these new terms.
pub(super) fn may_ride_out(terms: &Result<Terms, IdleReason>, env: Env<'_>) -> bool {
    !env.bgp.fast_external_fallover && is_cut_off(terms)
}

pub(super) fn is_cut_off(terms: &Result<Terms, IdleReason>) -> bool {
    use IdleReason::{InterfaceDown, NoLinkLocalAddress, NoUpdateSource, NotConnected};
    matches!(terms, Err(NotConnected | NoUpdateSource | InterfaceDown | NoLinkLocalAddress))
}
