//! All of a process's links share one I/O thread, which a client that is dropped must not stall.

use std::time::{Duration, Instant};

use ipc::rib::Rib;
use ipc::{Client, Event, Server, Site};
use oper::Node;

#[test]
fn a_client_dropped_while_it_connects_does_not_stall_the_others() {
    let state_dir = tempfile::tempdir().unwrap();
    std::fs::create_dir(state_dir.path().join(Site::SOCKET_DIR)).unwrap();
    let site = Site::open(state_dir.path()).unwrap();
    let mut server = Server::<Rib>::bind(&site, Node::Rp0).unwrap();
    for round in 0..2000 {
        let dropped = Client::<Rib>::connect(&site, Node::Rp0).unwrap();
        // Each round drops it at another moment of its handshake.
        let moment = Instant::now() + Duration::from_micros(round % 400);
        while Instant::now() < moment {}
        drop(dropped);

        let mut client = Client::<Rib>::connect(&site, Node::Rp0).unwrap();
        let event = client.recv_until(Instant::now() + Duration::from_secs(20));
        if !matches!(event, Some(Event::Connected)) {
            // Closing a stalled context would hang the test.
            std::mem::forget(site);
            panic!("stalled in round {round}");
        }
        server.try_recv();
    }
}
