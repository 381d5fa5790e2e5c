//! Every metric. The names and labels are promises, and docs/metrics.md lists them.

use bgp_wire::Family;
use oper::Node;
use oper::bgp::{IdleReason, Neighbor, NeighborFamily};
use oper::monitoring::{BmpServer, BmpState};
use oper::nsr::SwitchoverCause;
use oper::route::Protocol;
use oper::rpki::ServerState;
use oper::speaker::Process;

use super::Kind::{self, Counter, Gauge, ReplicatedCounter, SpeakerCounter};
use super::{Labels, Metric};
use crate::{Sample, SpeakerSample};

/// A metric of some `T`, which may have no value.
type Row<T> = (&'static str, Kind, &'static str, fn(&T) -> Option<f64>);

fn count(value: u64) -> Option<f64> {
    Some(value as f64)
}

fn flag(value: bool) -> Option<f64> {
    Some(value.into())
}

#[rustfmt::skip]
const ROUTER: &[Row<Sample>] = &[
    ("speaker_up", Gauge, "Whether an active speaker answers.", |it| flag(it.speaker.is_some())),
    ("store_quorum", Gauge, "Whether sysdb has a quorum.", |it| flag(it.has_quorum)),
    ("nsr_ready", Gauge, "Whether the standby could take every session over.", |it| flag(it.is_nsr_ready())),
    ("fib_lag_versions", Gauge, "Changes of the RIB that the kernel may lack.",
        |it| it.rib.first().and_then(|(_, it)| count(it.table_version.saturating_sub(it.installed_version)))),
    ("fib_operations", Counter, "Requests to the kernel about routes and next hops.",
        |it| it.fib.first().and_then(|(_, it)| count(it.route_operations + it.next_hop_operations))),
    ("fib_failures", Counter, "Requests that the kernel has refused.",
        |it| count(it.fib.first()?.1.refused_operations)),
];

#[rustfmt::skip]
const SPEAKER: &[Row<SpeakerSample>] = &[
    ("nsr_enabled", Gauge, "Whether NSR is configured.", |it| flag(it.nsr.configured)),
    ("nsr_lag_seconds", Gauge, "Work that the standby has yet to replay.", |it| Some(it.nsr.lag_us as f64 / 1e6)),
    ("nsr_journal_bytes", SpeakerCounter, "Bytes of journal sent to the standby.",
        |it| count(it.nsr.statistics.journal_bytes)),
    ("nsr_standby_losses", SpeakerCounter, "Times that the active has dropped its standby.",
        |it| count(it.nsr.statistics.standbys_lost)),
    ("nsr_audit_failures", SpeakerCounter, "Times that the standby has differed from the active.",
        |it| count(it.nsr.statistics.audit_failures)),
    ("switchovers", ReplicatedCounter, "Switchovers that kept the sessions.", |it| count(it.recent.switchovers)),
    ("last_switchover_duration_seconds", Gauge, "How long the last switchover took.", |it| {
        let last = it.nsr.switchovers.last().filter(|it| it.cause != SwitchoverCause::ColdStart)?;
        Some(last.duration_ms as f64 / 1e3)
    }),
    ("cold_start_epoch", Gauge, "The epoch in which the sessions last started from cold.",
        |it| count(it.recent.events.first()?.id.start)),
];

#[rustfmt::skip]
const BGP: &[Row<Process>] = &[
    ("bgp_memory_used_bytes", Gauge, "The memory that counts towards the limit.", |it| count(it.memory.used_bytes)),
    ("bgp_memory_limit_bytes", Gauge, "The limit on the speaker's memory.", |it| count(it.memory.limit_bytes)),
];

#[rustfmt::skip]
const TABLE: &[Row<oper::speaker::TableSize>] = &[
    ("bgp_prefixes", Gauge, "Prefixes in the BGP table.", |it| count(it.prefixes)),
    ("bgp_paths", Gauge, "Paths in the BGP table.", |it| count(it.paths)),
    ("bgp_best_path_changes", ReplicatedCounter, "Changes of a best path.",
        |it| count(it.table_version.saturating_sub(1))),
];

#[rustfmt::skip]
const NEIGHBOR: &[Row<Neighbor>] = &[
    ("bgp_neighbor_up", Gauge, "Whether the session is established.", |it| flag(it.session.is_some())),
    ("bgp_neighbor_shutdown", Gauge, "Whether the neighbor is configured down.",
        |it| flag(it.idle_reason == Some(IdleReason::Shutdown))),
    ("bgp_neighbor_bfd_up", Gauge, "Whether the neighbor's BFD session is up.", |it| flag(it.bfd.as_ref()?.up)),
    ("bgp_neighbor_session_drops", ReplicatedCounter, "Established sessions that have ended.",
        |it| count(it.connections_dropped)),
    ("bgp_neighbor_messages_received", ReplicatedCounter, "Messages received.", |it| count(it.received.total)),
    ("bgp_neighbor_messages_sent", ReplicatedCounter, "Messages sent.", |it| count(it.sent.total)),
    ("bgp_neighbor_updates_received", ReplicatedCounter, "UPDATEs received.", |it| count(it.received.updates)),
    ("bgp_neighbor_updates_sent", ReplicatedCounter, "UPDATEs sent.", |it| count(it.sent.updates)),
    ("bgp_neighbor_input_queue_bytes", Gauge, "Bytes received and not yet handled.",
        |it| count(it.session.as_ref()?.input_queue_bytes)),
    ("bgp_neighbor_output_queue_bytes", Gauge, "Bytes that wait for room in the socket.",
        |it| count(it.session.as_ref()?.output_queue_bytes)),
];

#[rustfmt::skip]
const NEIGHBOR_FAMILY: &[Row<NeighborFamily>] = &[
    ("bgp_neighbor_accepted_prefixes", Gauge, "Prefixes that policy has accepted.", |it| count(it.prefixes_accepted)),
    ("bgp_neighbor_best_prefixes", Gauge, "Prefixes whose best path is the neighbor's.", |it| count(it.prefixes_best)),
    ("bgp_neighbor_maximum_prefixes", Gauge, "The configured maximum-prefix.",
        |it| count(it.maximum_prefix?.maximum.into())),
];

#[rustfmt::skip]
const RPKI_SERVER: &[Row<oper::rpki::Server>] = &[
    ("rpki_server_up", Gauge, "Whether the cache is connected, and has answered.",
        |it| flag(it.state == ServerState::Established).filter(|_| it.state != ServerState::Shutdown)),
    ("rpki_server_roas", Gauge, "ROAs held from the cache.", |it| count(it.records.ipv4_roas + it.records.ipv6_roas)),
];

#[rustfmt::skip]
const BMP_SERVER: &[Row<BmpServer>] = &[
    ("bmp_server_up", Gauge, "Whether the BMP server is connected.",
        |it| flag(it.state == BmpState::Established).filter(|_| it.state != BmpState::Shutdown)),
];

#[rustfmt::skip]
const PROCESS: &[Row<oper::process::Process>] = &[
    ("process_up", Gauge, "Whether the process is running.", |it| flag(it.pid.is_some())),
    ("process_restarts", Counter, "Times that the process has been started again.", |it| count(it.restarts.into())),
];

pub(super) fn of(sample: &Sample) -> Vec<Metric> {
    let bare = Labels::new;
    let speaker = sample.speaker.iter();
    let bgp = speaker.clone().flat_map(|it| &it.bgp);
    let tables = bgp.clone().flat_map(|it| &it.families).map(|it| (vec![family(it.family)], it));
    let neighbors = speaker.clone().flat_map(|it| &it.neighbors);
    let families = neighbors.clone().flat_map(|neighbor| {
        neighbor.families.iter().map(|it| (of_neighbor(neighbor, [family(it.family)]), it))
    });
    let caches = speaker.clone().flat_map(|it| &it.caches);
    let stations = speaker.clone().flat_map(|it| &it.stations);
    let processes = sample.processes.iter();
    let processes = processes.map(|it| (vec![node(it.node), ("process", it.name.to_string())], it));

    let mut metrics = identities(sample, neighbors.clone());
    metrics.extend(rows(ROUTER, [(bare(), sample)]));
    metrics.extend(rows(SPEAKER, speaker.map(|it| (bare(), it))));
    metrics.extend(rows(BGP, bgp.map(|it| (bare(), it))));
    metrics.extend(rows(TABLE, tables));
    metrics.extend(rows(NEIGHBOR, neighbors.map(|it| (of_neighbor(it, []), it))));
    metrics.extend(rows(NEIGHBOR_FAMILY, families));
    metrics.extend(rows(RPKI_SERVER, caches.map(|it| (vec![server(it.address)], it))));
    metrics.extend(rows(BMP_SERVER, stations.map(|it| (vec![server(it.id)], it))));
    metrics.extend(rows(PROCESS, processes));
    metrics.extend(routes(sample));
    metrics
}

fn rows<'a, T: 'a>(table: &[Row<T>], of: impl IntoIterator<Item = (Labels, &'a T)>) -> Vec<Metric> {
    let subjects: Vec<_> = of.into_iter().collect();
    let metric = |&(name, kind, help, read): &Row<T>| {
        let series = subjects.iter().filter_map(|(labels, it)| Some((labels.clone(), read(it)?)));
        Metric { name, help, kind, series: series.collect() }
    };
    table.iter().map(metric).collect()
}

fn identities<'a>(sample: &Sample, neighbors: impl Iterator<Item = &'a Neighbor>) -> Vec<Metric> {
    let version = (vec![("version", env!("CARGO_PKG_VERSION").to_owned())], 1.0);
    let neighbors = neighbors.map(|it| {
        let description = ("description", it.description.clone().unwrap_or_default());
        (of_neighbor(it, [("remote_as", it.remote_as.to_string()), description]), 1.0)
    });
    let is_active = |it| (vec![node(it)], f64::from(sample.roles.active_node() == Some(it)));
    let is_up = |it| (vec![node(it)], f64::from(sample.processes.iter().any(|own| own.node == it)));
    vec![
        gauge("build_info", "The version of this process.", [version]),
        gauge("bgp_neighbor_info", "Who the neighbor is.", neighbors),
        gauge(
            "rp_active",
            "Whether the RP is the active one.",
            [Node::Rp0, Node::Rp1].map(is_active),
        ),
        gauge("node_up", "Whether the node's sysmgr answers.", Node::ALL.map(is_up)),
    ]
}

fn routes(sample: &Sample) -> [Metric; 2] {
    let rib = sample.rib.iter().flat_map(|(of, summary)| {
        summary
            .sources
            .iter()
            .map(|it| (vec![family(*of), protocol(it.protocol)], it.routes as f64))
    });
    let fib = sample.fib.iter().map(|(of, it)| (vec![family(*of)], it.routes as f64));
    [
        gauge("rib_routes", "Routes that have won in the RIB.", rib),
        gauge("fib_routes", "Our routes in this host's kernel.", fib),
    ]
}

fn gauge(
    name: &'static str,
    help: &'static str,
    series: impl IntoIterator<Item = (Labels, f64)>,
) -> Metric {
    Metric { name, help, kind: Gauge, series: series.into_iter().collect() }
}

fn of_neighbor<const N: usize>(neighbor: &Neighbor, more: [(&'static str, String); N]) -> Labels {
    let vrf = (!neighbor.vrf.is_default()).then(|| ("vrf", neighbor.vrf.to_string()));
    [("neighbor", neighbor.name())].into_iter().chain(vrf).chain(more).collect()
}

fn server(name: impl ToString) -> (&'static str, String) {
    ("server", name.to_string())
}

fn node(node: Node) -> (&'static str, String) {
    ("node", node.to_string())
}

fn family(family: Family) -> (&'static str, String) {
    ("family", family.keywords().replace(' ', "-"))
}

fn protocol(protocol: Protocol) -> (&'static str, String) {
    ("protocol", format!("{protocol:?}").to_lowercase())
}

#[test]
fn the_manual_lists_every_metric_and_the_alerts_use_no_other() {
    let names: Vec<_> = (of(&Sample::default()).iter())
        .map(|it| format!("holdfast_{}{}", it.name, if it.kind == Gauge { "" } else { "_total" }))
        .collect();
    let manual = include_str!("../../../docs/metrics.md");
    names.iter().for_each(|name| assert!(manual.contains(&format!("`{name}`")), "{name}"));
    let rules = include_str!("../../../packaging/prometheus/alerts.yml");
    let words = [manual, rules].map(|it| it.split(|it: char| !it.is_alphanumeric() && it != '_'));
    for word in words.into_iter().flatten().filter(|word| word.starts_with("holdfast_")) {
        assert!(names.iter().any(|name| name == word), "{word}");
    }
}
