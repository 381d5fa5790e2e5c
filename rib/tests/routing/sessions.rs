//! Epochs, resynchronisation, flow control and paging.

use bgp_wire::Family;
use ipc::fib;
use ipc::rib::{Query, Reply, Request};
use ipc::roles::{ProcessId, Roles, SpeakerId};
use oper::Node;
use oper::route::{Lookup, Protocol};

use crate::bench::{Bench, bgp, fixed, gateway, interfaces, routes, table};

fn roles(epoch: u64, node: Node) -> Roles {
    let active = Some(SpeakerId { node, process: ProcessId::current().unwrap() });
    Roles { epoch, active, ..Roles::default() }
}

fn source_of(bench: &mut Bench, address: &str) -> Option<Protocol> {
    match bench.show(Query::Route(Lookup::LongestMatch(address.parse().unwrap()))) {
        Reply::Route(entry) => entry.map(|entry| entry.protocol),
        other => panic!("{other:?}"),
    }
}

#[test]
fn nothing_is_said_until_the_table_the_config_and_the_interfaces_are_known() {
    let steps: [fn(&mut Bench); 3] = [
        |bench| _ = bench.rib.handle_request(Request::TableSent),
        |bench| bench.rib.set_static_routes(Vec::new()),
        |bench| bench.set_interfaces(&interfaces()),
    ];
    for last in 0..steps.len() {
        let mut bench = Bench::blank();
        bench.send(Request::Hello { epoch: 1 });
        bench.send(Request::Track(vec![gateway("10.1.0.2")]));
        for step in 1..=steps.len() {
            assert!(!bench.step() && bench.heard.is_empty());
            steps[(last + step) % steps.len()](&mut bench);
        }
        assert!(bench.step());
        use Reply::{DataPlane, Gateways, Interfaces, LocalRoutes};
        assert!(matches!(
            bench.heard[..],
            [DataPlane(_), Interfaces(_), LocalRoutes(_), Gateways(_)]
        ));
    }
}

#[test]
fn after_a_cold_start_the_fib_keeps_its_routes_until_bgp_has_converged() {
    let mut bench = Bench::converged(&[]);
    bench.send(routes(table(10_000, "10.1.0.2")));
    let writes = bench.agent.writes;
    bench.start_session(2, Vec::new());
    assert_eq!(source_of(&mut bench, "20.0.0.1"), None);
    assert_eq!(bench.agent.kernel().len(), 10_000);

    bench.rib.handle_request(routes(table(9_999, "10.1.0.2")));
    bench.send(Request::Converged);
    assert_eq!((bench.agent.kernel().len(), bench.agent.writes), (9_999, writes + 1));
}

#[test]
fn an_old_epoch_is_refused_and_a_new_one_believed() {
    let mut bench = Bench::converged(&[]);
    bench.rib.set_roles(roles(3, Node::Rp1));
    bench.start_session(2, table(1, "10.1.0.2"));
    assert_eq!(bench.installed("20.0.0.0/24"), None);
    bench.start_session(5, table(1, "10.1.0.2"));
    bench.rib.set_roles(roles(4, Node::Rp1));
    assert_eq!(source_of(&mut bench, "20.0.0.1"), Some(Protocol::Bgp));
    assert!(bench.installed("20.0.0.0/24").is_some());
}

#[test]
fn losing_the_role_frees_bgp_routes_and_leaves_the_fib_alone() {
    let mut bench = Bench::converged(&[fixed("192.0.2.0/24", "Null0", 250)]);
    bench.send(routes(vec![bgp("192.0.2.0/24", "10.1.0.2")]));
    bench.rib.set_roles(roles(2, Node::Rp1));
    assert_eq!(source_of(&mut bench, "192.0.2.1"), Some(Protocol::Static));
    assert!(!bench.step());
}

#[test]
fn a_slow_agent_gets_a_few_batches_and_then_only_the_latest_state() {
    let mut bench = Bench::converged(&[]);
    bench.rib.handle_request(routes(table(20_000, "10.1.0.2")));
    let under_way = std::iter::from_fn(|| bench.rib.poll_fib()).count();
    assert_eq!(under_way, 4);

    bench.rib.handle_request(routes(table(20_000, "10.1.0.3")));
    bench.rib.handle_request(routes(table(20_000, "10.1.0.4")));
    let rest = std::iter::from_fn(|| {
        bench.rib.handle_fib_reply(fib::Reply::BatchTaken);
        let Some(fib::Request::Batch(batch)) = bench.rib.poll_fib() else { return None };
        Some(batch.routes.iter().map(|(_, changes)| changes.len()).sum::<usize>())
    });
    assert_eq!(rest.sum::<usize>(), 20_000);
}

#[test]
fn the_table_does_not_count_as_installed_while_the_agent_is_away() {
    let versions = |bench: &mut Bench| match bench.show(Query::Summary(Family::Ipv4Unicast)) {
        Reply::Summary(summary) => (summary.installed_version, summary.table_version),
        other => panic!("{other:?}"),
    };
    let mut bench = Bench::converged(&[]);
    let (_, version) = versions(&mut bench);
    bench.rib.handle_fib_reply(fib::Reply::Installed(version));
    assert_eq!(versions(&mut bench), (version, version));
    bench.rib.handle_fib_lost();
    assert!(versions(&mut bench).1 > version);
}

#[test]
fn pages_hold_every_route_once_and_in_order() {
    let mut bench = Bench::converged(&[fixed("20.9.9.0/24", "Null0", 1)]);
    bench.send(routes(table(10_000, "10.1.0.2")));
    let mut seen = Vec::new();
    loop {
        let query = Query::Routes { family: Family::Ipv4Unicast, after: seen.last().copied() };
        let Reply::Routes(page) = bench.show(query) else { panic!("not a page") };
        seen.extend(page.items.iter().map(|entry| entry.prefix));
        if !page.more {
            break;
        }
    }
    assert!(seen.is_sorted_by(|one, next| one < next));
    assert_eq!(seen.len(), 10_000 + 4);
}
