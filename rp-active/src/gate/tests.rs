use std::net::SocketAddr;
use std::process::Command;
use std::{env, thread};

use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::unistd::Pid;
use socket2::{Domain, Socket, Type};

use super::*;

const IN_NAMESPACE: &str = "HOLDFAST_TEST_IN_NAMESPACE";

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn shell(script: &str) -> String {
    run(Command::new("sh").arg("-ec").arg(format!("PATH=$PATH:/usr/sbin:/sbin\n{script}")))
}

/// Runs the calling test again, in a network namespace of its own, where this calls `test`.
fn in_namespace(test: fn()) {
    if env::var_os(IN_NAMESPACE).is_some() {
        return test();
    }
    let mut unshare = Command::new("unshare");
    unshare.arg("-Urn").arg(env::current_exe().unwrap()).env(IN_NAMESPACE, "");
    let printed = run(unshare.args(["--exact", thread::current().name().unwrap()]));
    assert!(printed.contains("1 passed"), "{printed}");
}

#[test]
fn an_ipv6_segment_outlasts_a_change_of_routes_and_keeps_its_mark() {
    in_namespace(|| {
        // The kernel keeps what it has looked up for each core.
        let mut this_core = CpuSet::new();
        this_core.set(sched_getcpu().unwrap()).unwrap();
        sched_setaffinity(Pid::from_raw(0), &this_core).unwrap();
        shell(
            "ip link set lo up
             ip link add near up type veth peer name far
             ip link set far up
             ip address add 2001:db8::1/64 dev near nodad
             ip -6 nexthop add id 1 dev near
             ip route add 2001:db8:1::/64 nhid 1
             nft 'table ip6 seen { chain out {
                 type filter hook postrouting priority 0; tcp sport 179 meta mark 7 counter; }; }'",
        );
        let mut gate = ShutGate::install([].into_iter()).unwrap().open().unwrap();
        let address = |text: &str| text.parse::<SocketAddr>().unwrap().into();
        let socket = Socket::new(Domain::IPV6, Type::STREAM.nonblocking(), None).unwrap();
        socket.set_mark(7).unwrap();
        socket.set_freebind_v6(true).unwrap();
        socket.bind(&address("[2001:db8::1]:179")).unwrap();
        let dialled = socket.connect(&address("[2001:db8:1::2]:1790"));
        assert_eq!(dialled.unwrap_err().raw_os_error(), Some(libc::EINPROGRESS));
        gate.read(&Scopes::default()).unwrap();
        gate.cover(1);

        shell("ip route add 2001:db8:2::/64 nhid 1; ip route get 2001:db8:1::2");
        assert!(shell("nft list table ip6 seen").contains("packets 0 "));
        gate.release(1).unwrap();
        assert!(shell("nft list table ip6 seen").contains("packets 1 "));
    });
}
