//! The `show` commands, but for those of BGP.

use super::Declaration;
use crate::show::rpl::with_kind;
use crate::show::{self, Show};
use crate::{debug, history, probe};

pub(super) const SHOW: &[Declaration<Show>] = &[
    (
        "show configuration commit list [<count:1-100>] [detail]",
        "The commits that are kept",
        history::list,
    ),
    (
        "show configuration commit changes (last <count:1-100>|since <since:name>|all|<commit:name>) [diff]",
        "What commits have changed",
        history::commit_changes,
    ),
    (
        "show configuration rollback changes (last <count:1-100>|to <since:name>) [diff]",
        "What a rollback would change",
        history::rollback_changes,
    ),
    ("show configuration lock", "Who keeps others from committing", history::lock),
    (
        "show [ip] bgp (af-group|neighbor-group|session-group) <name:name> (configuration|inheritance|users)",
        "A group's commands, the groups that it uses, or who uses it",
        show::bgp::groups::of_group,
    ),
    (
        "show bfd [ipv4|ipv6] session [destination <address:address>] [detail]",
        "The BFD sessions",
        show::bfd::sessions,
    ),
    ("show bfd summary", "How many BFD sessions are up", show::bfd::summary),
    (
        "show bfd counters [packet]",
        "The BFD packets sent, received and discarded",
        show::bfd::counters,
    ),
    (
        "show flowspec (ipv4|ipv6|afi-all) [detail]",
        "The best flowspec rules, and what the kernel has counted",
        show::flowspec::rules,
    ),
    ("show key chain [<name:name>]", "The keys that neighbours use", show::bgp::groups::key_chains),
    (
        "show [ip] route [vrf <vrf:vrf>] [(ipv4|ipv6) [unicast]]",
        "The routing table",
        show::route::table,
    ),
    (
        "show [ip] route [vrf <vrf:vrf>] [(ipv4|ipv6) [unicast]] (<prefix:prefix>|<address:address>)",
        "One route",
        show::route::route,
    ),
    (
        "show [ip] route [vrf <vrf:vrf>] [(ipv4|ipv6) [unicast]] summary",
        "The number of routes from each source",
        show::route::summary,
    ),
    (
        "show [ip] route [vrf <vrf:vrf>] [(ipv4|ipv6) [unicast]] (bgp|connected|kernel|local|static)",
        "The routes from one source",
        show::route::of_protocol,
    ),
    (
        "show [ip] cef [vrf <vrf:vrf>] [ipv4|ipv6]",
        "The kernel's forwarding table",
        show::cef::table,
    ),
    (
        "show [ip] cef [vrf <vrf:vrf>] [ipv4|ipv6] summary",
        "Counts of routes and of kernel operations",
        show::cef::summary,
    ),
    (
        "show [ip] cef [vrf <vrf:vrf>] [ipv4|ipv6] (<prefix:prefix>|<address:address>)",
        "One entry of the kernel's forwarding table",
        show::cef::route,
    ),
    (
        "show mpls forwarding [vrf <vrf:vrf>] [labels <first:16-1048575> [<last:16-1048575>]|prefix <prefix:prefix>]",
        "What becomes of the packets with each of our labels",
        show::mpls::forwarding,
    ),
    ("show vrf <vrf:vrf> [detail]", "One VRF, or all", show::vrf::vrfs),
    (
        "show interfaces [<name:interface>] [brief]",
        "The interfaces' state and counters",
        show::interfaces::interfaces,
    ),
    (
        "show (ip|ipv4|ipv6) [vrf <vrf:vrf>] interface [<name:interface>] brief",
        "The interfaces' addresses",
        show::interfaces::addresses,
    ),
    ("show logging [last <count:1-1000000>]", "The log of all processes", show::logging::logging),
    (
        "show tech-support",
        "A report of the whole router, without secrets",
        show::tech_support::report,
    ),
    ("show version", "The software and its uptime", show::version::version),
    (probe::PING, "Send ICMP echoes", probe::ping),
    (probe::TRACEROUTE, "Find the routers on the way to an address", probe::traceroute),
    (
        "show redundancy [summary]",
        "Which RP is active, and whether the other is ready",
        show::system::redundancy,
    ),
    ("show [ip] bgp nsr", "The state of non-stop routing", show::nsr::nsr),
    (
        "show [ip] bgp sessions [standby]",
        "Each session, and whether it is protected",
        show::nsr::sessions,
    ),
    ("show tcp nsr brief [standby]", "The replicated TCP connections", show::nsr::tcp),
    (
        "show [ip] bgp rpki server [summary|<address:address>] [standby]",
        "The RPKI caches",
        show::bgp::rpki::servers,
    ),
    ("show [ip] bgp rpki summary [standby]", "Counts of RPKI records", show::bgp::rpki::summary),
    (
        "show [ip] bgp rpki table [(ipv4|ipv6) [unicast]] [<prefix:prefix>] [standby]",
        "The ROAs in use",
        show::bgp::rpki::table,
    ),
    ("show [ip] bgp rpki aspa [<as:asn>] [standby]", "The ASPAs in use", show::bgp::rpki::aspas),
    ("show [ip] bgp bmp summary", "One line for each BMP server", show::monitoring::bmp_summary),
    ("show [ip] bgp bmp server <id:1-8>", "A BMP server in detail", show::monitoring::bmp_server),
    ("show [ip] bgp dump", "The periodic MRT dumps", show::monitoring::dumps),
    ("show rpl [policy-global]", "Policies, sets and variables", show::rpl::definitions),
    (
        with_kind!("show rpl ", " [<name:name> [detail]]"),
        "Policies or sets",
        show::rpl::definitions,
    ),
    (
        with_kind!("show rpl ", " <name:name> attachpoints"),
        "Where it is in force",
        show::rpl::attach_points,
    ),
    (
        with_kind!("show rpl ", " <name:name> references"),
        "The policies that use it",
        show::rpl::references,
    ),
    (
        "show rpl route-policy <name:name> uses [all|policies|sets] [direct]",
        "What it uses",
        show::rpl::uses,
    ),
    (
        with_kind!("show rpl (active|inactive|unused) [", "]"),
        "Policies and sets by how they are used",
        show::rpl::in_state,
    ),
    ("show debug", "What is being debugged", debug::show),
    ("show processes", "The processes of every node", show::system::processes),
];
