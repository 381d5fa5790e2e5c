//! Static routes that BFD watches.

use config::{BfdTimers, StaticBfd, StaticRoute};
use oper::bfd::{News, Verdict};

use crate::bench::{Bench, fixed, via};

#[test]
fn only_a_failure_takes_a_route_out() {
    let bfd = Some(StaticBfd { timers: BfdTimers::default(), source: None });
    let watched = StaticRoute { bfd, ..fixed("192.0.2.0/24", "10.1.0.2", 1) };
    let mut bench = Bench::converged(&[watched, fixed("192.0.2.0/24", "10.2.0.2", 250)]);
    let (first, floating) = (via(&[(1, "10.1.0.2")]), via(&[(2, "10.2.0.2")]));
    assert_eq!(bench.installed("192.0.2.0/24"), first);

    let path = bench.rib.bfd_wishes().unwrap().keys().next().unwrap().clone();
    assert_eq!((path.local.to_string(), path.link.is_some()), ("10.1.0.1".to_owned(), true));
    let failed = Verdict::Failed { is_independent: false };
    for (verdict, expected) in [
        (failed, &floating),
        (Verdict::Up, &first),
        (failed, &floating),
        (Verdict::Unknown, &first),
    ] {
        bench.rib.hear_bfd(&News { is_whole: false, verdicts: vec![(path.clone(), verdict)] });
        bench.run();
        assert_eq!(&bench.installed("192.0.2.0/24"), expected, "{verdict:?}");
    }
}
