//! Sessions over real sockets: what a client and a server can count on.

use std::time::{Duration, Instant};

use ipc::{Client, ClientId, Event, Protocol, Server, Site, wait_for_any};
use oper::Node;
use oper::process::ProcessName;
use tempfile::TempDir;

struct Numbers;

impl Protocol for Numbers {
    const SERVER: ProcessName = ProcessName::Rib;
    type Request = u32;
    type Reply = (u32, String);
}

fn deadline() -> Instant {
    Instant::now() + Duration::from_secs(30)
}

/// In a folder whose path is longer than a socket's may be.
fn site() -> (TempDir, Site) {
    let root = tempfile::tempdir().unwrap();
    let state_dir = root.path().join("long".repeat(40));
    std::fs::create_dir_all(state_dir.join(Site::SOCKET_DIR)).unwrap();
    (root, Site::open(&state_dir).unwrap())
}

fn next_request(server: &mut Server<Numbers>) -> (ClientId, u32) {
    let deadline = deadline();
    loop {
        if let Some(request) = server.try_recv() {
            return request;
        }
        wait_for_any(&[server.fd()], deadline).expect("no request came");
    }
}

#[test]
fn a_restarted_server_means_a_new_session_and_no_old_message() {
    let (_root, site) = site();
    let mut client = Client::<Numbers>::connect(&site, Node::Rp0).unwrap();
    for round in 0..20 {
        client.send(&u32::MAX);
        let mut server = Server::<Numbers>::bind(&site, Node::Rp0).unwrap();
        assert_eq!(client.recv_until(deadline()), Some(Event::Connected));
        client.send(&round);
        let (id, request) = next_request(&mut server);
        assert!(server.send(id, &(request, String::new())));
        assert_eq!(client.recv_until(deadline()), Some(Event::Message((round, String::new()))));
        drop(server);
        assert_eq!(client.recv_until(deadline()), Some(Event::Disconnected));
    }
}

#[test]
fn a_client_that_does_not_read_loses_its_session_but_sees_no_gap() {
    let (_root, site) = site();
    let mut server = Server::<Numbers>::bind(&site, Node::Rp0).unwrap();
    let mut client = Client::<Numbers>::connect(&site, Node::Rp0).unwrap();
    assert_eq!(client.recv_until(deadline()), Some(Event::Connected));
    client.send(&0);
    let (id, _) = next_request(&mut server);
    let sent = (0..100_000).take_while(|&n| server.send(id, &(n, " ".repeat(1000)))).count() as u32;
    assert!(sent < 100_000 && !server.send(id, &(0, String::new())));

    let (deadline, mut events) = (deadline(), Vec::new());
    while events.last() != Some(&Event::Connected) {
        assert!(server.try_recv().is_none());
        match client.try_recv() {
            Some(Event::Message((n, _))) => events.push(Event::Message(n)),
            Some(Event::Connected) => events.push(Event::Connected),
            Some(Event::Disconnected) => events.push(Event::Disconnected),
            None => wait_for_any(&[&client.fds()[..], &[server.fd()]].concat(), deadline).unwrap(),
        }
    }
    assert!(
        events
            .into_iter()
            .eq((0..sent).map(Event::Message).chain([Event::Disconnected, Event::Connected]))
    );
}
