//! One family of a neighbour.

use rpl::AttachPoint;

use crate::check::Checker;
use crate::document::Block;
use crate::{DefaultOriginate, NeighborFamily};

impl Checker {
    pub(super) fn neighbor_family(&mut self, block: &Block, external: bool) -> NeighborFamily {
        if let Some(entry) = block.get("route-reflector-client").filter(|_| external) {
            self.error(entry, "only an iBGP neighbor can be a route-reflector-client");
        }
        NeighborFamily {
            policy_in: self.policy(block.get("route-policy in"), AttachPoint::NeighborIn),
            policy_out: self.policy(block.get("route-policy out"), AttachPoint::NeighborOut),
            default_originate: block.get("default-originate").map(|entry| DefaultOriginate {
                policy: self.policy(Some(entry), AttachPoint::DefaultOriginate),
            }),
            next_hop_self: block.has("next-hop-self"),
            route_reflector_client: block.has("route-reflector-client"),
            send_community_ebgp: block.has("send-community-ebgp"),
            send_extended_community_ebgp: block.has("send-extended-community-ebgp"),
            keep_received: block.has_with("soft-reconfiguration inbound", "always"),
        }
    }
}
