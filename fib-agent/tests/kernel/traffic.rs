//! Real packets between two hosts on either side of the router.

use std::net::UdpSocket;
use std::sync::mpsc::{self, TryRecvError};
use std::thread;

use nix::sched::{CloneFlags, unshare};
use oper::Node;

use crate::harness::*;

/// Moves `farN` to a new namespace, and returns an IPv4 and an IPv6 socket there. Their addresses
/// are on no subnet of the router's.
pub fn host(n: u8) -> [UdpSocket; 2] {
    host_with(n, || {})
}

/// `prepare` runs in the host's namespace, once that has its addresses.
pub fn host_with(n: u8, prepare: fn()) -> [UdpSocket; 2] {
    let (ask_for_link, asked) = mpsc::channel();
    let (link_moved, moved) = mpsc::channel();
    let host = thread::spawn(move || {
        unshare(CloneFlags::CLONE_NEWNET).unwrap();
        ask_for_link.send(nix::unistd::gettid()).unwrap();
        moved.recv().unwrap();
        ip(&format!("link set far{n} up"));
        for address in [format!("10.{n}.0.2/24"), format!("20.0.{n}.1/32")] {
            ip(&format!("address add {address} dev far{n}"));
        }
        for address in [format!("2001:db8:{n}::2/64"), format!("3fff:0:{n}::1/128")] {
            ip(&format!("address add {address} dev far{n} nodad"));
        }
        ip(&format!("route add default via 10.{n}.0.1"));
        ip(&format!("route add default via 2001:db8:{n}::1"));
        prepare();
        expect_no("address show scope global", "tentative");
        [format!("20.0.{n}.1:0"), format!("[3fff:0:{n}::1]:0")]
            .map(|at| UdpSocket::bind(at).unwrap())
    });
    ip(&format!("link set far{n} netns {}", asked.recv().unwrap()));
    link_moved.send(()).unwrap();
    host.join().unwrap()
}

/// Sends a packet of each family each way, and fails unless all arrive.
pub fn exchange(left: &[UdpSocket], right: &[UdpSocket]) {
    for (from, to) in left.iter().zip(right).chain(right.iter().zip(left)) {
        from.send_to(b"ping", to.local_addr().unwrap()).unwrap();
        to.set_read_timeout(Some(PATIENCE)).unwrap();
        to.recv(&mut [0; 4]).expect("a packet was lost");
    }
}

/// Fails if a packet is lost during `action`.
pub fn under_traffic(left: &[UdpSocket], right: &[UdpSocket], action: impl FnOnce()) {
    thread::scope(|scope| {
        let (_running, stopped) = mpsc::channel::<()>();
        scope.spawn(move || {
            while stopped.try_recv() == Err(TryRecvError::Empty) {
                exchange(left, right);
            }
        });
        action();
    });
}

#[test]
fn no_packet_is_lost_in_restarts_and_switchovers() {
    in_namespace(|router| {
        let (left, right) = (host(1), host(2));
        let gateways =
            [(1, "10.1.0.2"), (2, "10.2.0.2"), (1, "2001:db8:1::2"), (2, "2001:db8:2::2")];
        let routes = gateways.map(|(n, via)| table(n..n + 1, via)).concat();
        router.start(CONFIG, &routes);
        expect_route_count(4);
        exchange(&left, &right);

        under_traffic(&left, &right, || {
            for epoch in 2..8 {
                router.restart(Node::ALL[epoch % 3]);
                router.become_active(Node::ALL[epoch % 2], epoch as u64, &routes);
                router.converge();
            }
        });
    });
}
