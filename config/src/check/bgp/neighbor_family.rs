//! One family of a neighbour.

use std::time::Duration;

use bgp_wire::{ExtendedCommunity, Ways};
use rpl::AttachPoint;

use super::conduct::switch;
use super::prefix_limit::prefix_limit;
use crate::check::Checker;
use crate::document::Block;
use crate::{DefaultOriginate, NeighborFamily, RemovePrivateAs, Retention, StaleTimes, WaysGiven};

const DEFAULT_ALLOWAS_IN: u8 = 3;
const ONLY_FOR_EBGP: [&str; 4] =
    ["as-override", "remove-private-AS", "remove-private-AS inbound", "route-server-client"];

impl Checker {
    pub(super) fn neighbor_family(&mut self, block: &Block, external: bool) -> NeighborFamily {
        if let Some(entry) = block.get("route-reflector-client").filter(|_| external) {
            self.error(entry, "only an iBGP neighbor can be a route-reflector-client");
        }
        if let Some(entry) = block.get("accept-own").filter(|_| external) {
            self.error(entry, "accept-own is only for an iBGP neighbor");
        }
        self.only_for_ebgp(block, &ONLY_FOR_EBGP, external);
        if let Some(entry) = block.get("next-hop-unchanged").filter(|_| block.has("next-hop-self"))
        {
            self.error(entry, "next-hop-unchanged and next-hop-self exclude each other");
        }
        NeighborFamily {
            policy_in: self.policy(block.get("route-policy in"), AttachPoint::NeighborIn),
            policy_out: self.policy(block.get("route-policy out"), AttachPoint::NeighborOut),
            prefix_limit: block.get("maximum-prefix").and_then(|it| prefix_limit(it)),
            default_originate: block.get("default-originate").map(|entry| DefaultOriginate {
                policy: self.policy(Some(entry), AttachPoint::DefaultOriginate),
            }),
            next_hop_self: block.has("next-hop-self"),
            route_reflector_client: block.has("route-reflector-client"),
            send_community_ebgp: block.has("send-community-ebgp"),
            send_extended_community_ebgp: block.has("send-extended-community-ebgp"),
            keep_received: block.has_with("soft-reconfiguration inbound", "always"),
            validates: !block.has("origin-as validation disable"),
            send_graceful_shutdown_ebgp: block.has("send-community-gshut-ebgp"),
            next_hop_unchanged: block.has("next-hop-unchanged"),
            route_server_client: block.has("route-server-client"),
            weight: block.get("weight").and_then(|it| it.number("weight")).unwrap_or(0),
            allowas_in: (block.get("allowas-in"))
                .map_or(0, |it| it.number("count").unwrap_or(DEFAULT_ALLOWAS_IN)),
            as_override: block.has("as-override"),
            remove_private_as: remove_private_as(block, "remove-private-AS"),
            remove_private_as_in: remove_private_as(block, "remove-private-AS inbound"),
            site_of_origin: (block.get("site-of-origin"))
                .and_then(|it| ExtendedCommunity::site_of_origin(it.text("site")?)),
            prefix_limit_out: block.get("maximum-prefix-out").and_then(|it| it.number("limit")),
            add_path: WaysGiven {
                send: switch(block, "additional-paths send"),
                receive: switch(block, "additional-paths receive"),
            },
            best_external: switch(block, "advertise best-external"),
            aigp: switch(block, "aigp"),
            aigp_as_med: switch(block, "aigp send med") == Some(true),
            prefix_orf: prefix_orf(block),
            orf_policy: self.policy(block.get("orf route-policy"), AttachPoint::NeighborOrf),
            takes_stale_routes: block.has("long-lived-graceful-restart capable"),
            long_lived: stale_times(block),
            retention: self.retention(block),
            validates_flows: !block.has("validation disable"),
            accept_own: block.has("accept-own"),
        }
    }

    fn retention(&mut self, block: &Block) -> Option<Retention> {
        let entry = block.get("route-policy retention retention-time")?;
        if !block.has("soft-reconfiguration inbound") {
            self.error(entry, "retention needs 'soft-reconfiguration inbound'");
        } else if stale_times(block).is_some() {
            self.error(entry, "retention and long-lived-graceful-restart exclude each other");
        }
        let policy = self.policy(Some(entry), AttachPoint::Retention)?;
        Some(Retention { policy, time: Duration::from_secs(entry.number("seconds")?) })
    }
}

fn remove_private_as(block: &Block, command: &str) -> Option<RemovePrivateAs> {
    let entry = block.get(command)?;
    Some(RemovePrivateAs {
        entire_path: entry.has("entire-aspath"),
        replace: entry.has("replace-as"),
    })
}

fn stale_times(block: &Block) -> Option<StaleTimes> {
    let entry = block.get("long-lived-graceful-restart stale-time send accept")?;
    Some(StaleTimes {
        send: entry.number("send")?,
        accept: entry.number("accept").unwrap_or(u32::MAX),
    })
}

fn prefix_orf(block: &Block) -> Ways {
    match block.get("capability orf prefix") {
        Some(entry) => Ways {
            send: entry.has("send") || entry.has("both"),
            receive: entry.has("receive") || entry.has("both"),
        },
        None => Ways { send: block.has("orf route-policy"), receive: true },
    }
}
