//! The declarations for how BGP is spoken: for all neighbours, for one family, and for one
//! neighbour.

use crate::schema::{Command, Mode};

pub(super) fn of_speaker() -> impl Iterator<Item = Command> {
    let member = Command::new("<as:asn>", "A member AS").named("member").keyed(&["as"]);
    [
        Command::new("bgp confederation peers", "List the other member ASes of the confederation")
            .opens(Mode::new("config-bgp-confed-peers", [member])),
        Command::new(
            "bgp confederation identifier <as:asn>",
            "The AS as which the confederation appears outside",
        ),
        Command::new("bgp graceful-restart", "Offer graceful restart, from the next session on"),
        Command::new(
            "bgp graceful-restart restart-time <seconds:1-4095>",
            "How long peers are to wait for our return (120 s)",
        ),
        Command::new(
            "bgp graceful-restart stalepath-time <seconds:1-4095>",
            "How long a peer that has returned may take to replace its routes (360 s)",
        ),
        Command::new(
            "bgp graceful-restart graceful-reset",
            "Let both ends keep their routes when a commit resets a session",
        ),
        Command::new(
            "bgp graceful-maintenance activate [all-neighbors]",
            "Drain the neighbours that have graceful-maintenance, or all",
        ),
        Command::new(
            "bgp update-delay <seconds:0-3600> [always]",
            "At the start, wait so long for all tables before advertising (120 s with graceful restart)",
        ),
        Command::new("bgp reject-as-sets", "Refuse paths that hold a set (RFC 9774)"),
        Command::new(
            "ibgp policy out enforce-modifications",
            "Apply next-hop-self to reflected routes too",
        ),
        Command::new("attribute-filter group <name:name>", "Define an attribute filter")
            .keyed(&["name"])
            .opens(attribute_filter()),
    ]
    .into_iter()
}

fn attribute_filter() -> Mode {
    let commands = [
        Command::new(
            "attribute <first:0-255> (discard|treat-as-withdraw)",
            "Drop the attribute with this type code, or the routes that carry it",
        )
        .keyed(&["first"]),
        Command::new(
            "attribute range <first:0-255> <last:0-255> (discard|treat-as-withdraw)",
            "The same for a range of codes",
        )
        .keyed(&["first", "last"]),
    ];
    Mode::new("config-bgp-attrfg", commands).protective(&["attribute"])
}

pub(super) fn of_family() -> impl Iterator<Item = Command> {
    [
        Command::new("additional-paths receive", "Take several paths from iBGP neighbours"),
        Command::new("additional-paths send", "Offer several paths to iBGP neighbours"),
        Command::new(
            "advertise best-external",
            "Send iBGP neighbours the best external path where the best one cannot go to them",
        ),
        Command::new(
            "bgp client-to-client reflection [cluster-id (<id:ipv4>|<number:1-4294967295>)] disable",
            "Do not reflect between clients, or between those of one cluster",
        )
        .keyed(&["id", "number"]),
    ]
    .into_iter()
}

pub(super) fn of_neighbor() -> impl Iterator<Item = Command> {
    let filter = Command::new("attribute-filter group <name:name>", "Apply an attribute filter");
    [
        Command::new(
            "local-as <as:asn> [no-prepend [replace-as [dual-as]]]",
            "Appear to this neighbour as another AS",
        ),
        Command::new(
            "local-role (provider|customer|peer|rs-server|rs-client) [strict]",
            "What we are to this neighbour (RFC 9234); strict needs it to state its role",
        ),
        Command::new(
            "cluster-id (<id:ipv4>|<number:1-4294967295>)",
            "The cluster of this client (as in bgp cluster-id)",
        ),
        Command::new(
            "capability extended-optional-parameters",
            "Send the OPEN in its extended form, though it is short (RFC 9072)",
        ),
        Command::new("graceful-restart [disable]", "Offer graceful restart, or do not"),
        Command::new(
            "graceful-restart helper-only",
            "Keep its routes through its restarts, but ask it to keep none of ours",
        ),
        Command::new(
            "graceful-restart restart-time <seconds:1-4095>",
            "As in bgp graceful-restart",
        ),
        Command::new(
            "graceful-restart stalepath-time <seconds:1-4095>",
            "As in bgp graceful-restart",
        ),
        Command::new(
            "capability additional-paths receive [disable]",
            "Take several paths, or do not",
        ),
        Command::new(
            "capability additional-paths send [disable]",
            "Offer several paths, or do not",
        ),
        Command::new("capability suppress extended-message", "Keep messages to 4,096 bytes"),
        Command::new(
            "capability suppress extended-nexthop-encoding",
            "On an IPv6 session, use no IPv6 next hops for IPv4 routes",
        ),
        Command::new("dmz-link-bandwidth", "Mark its routes with the bandwidth of its interface"),
        Command::new("ebgp-recv-extcommunity-dmz", "Keep link bandwidth that comes over eBGP"),
        Command::new(
            "ebgp-send-extcommunity-dmz [cumulative]",
            "Send link bandwidth over eBGP: the best path's, or the sum of the multipaths",
        ),
        Command::new("reject-as-sets [disable]", "Refuse paths that hold a set, or do not"),
        Command::new("graceful-maintenance", "Configure draining (RFC 8326)").opens(maintenance()),
        Command::new("update in filtering", "Configure the filtering of attributes").opens(
            Mode::new("config-bgp-nbr-updfilter", [filter]).protective(&["attribute-filter"]),
        ),
    ]
    .into_iter()
}

fn maintenance() -> Mode {
    let commands = [
        Command::new("activate", "Drain this neighbour now"),
        Command::new(
            "local-preference <preference:0-4294967295>",
            "The local preference of its routes, and of those sent to it (0)",
        ),
        Command::new("as-prepends <count:0-6>", "Lengthen the paths sent to an eBGP neighbour"),
    ];
    Mode::new("config-bgp-nbr-gshut", commands)
}
